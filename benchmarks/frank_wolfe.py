"""AequilibraE's bi-conjugate Frank-Wolfe on one core: `frank_wolfe.py PROBLEM.npz ANSWER.npz GAP`.

`equilibrium.py` runs this in an environment that has AequilibraE. Only the assignment itself is timed, without skims.
"""

import sys
import time

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

if __name__ == "__main__":
    problem = np.load(sys.argv[1])
    links = pd.DataFrame({name: problem[name] for name in ("a_node", "b_node", "capacity", "b", "power", "charge")})
    # It refuses a free-flow time of 0.
    links = links.assign(link_id=links.index + 1, direction=1, free_flow=np.maximum(problem["free_flow"], 1e-9))
    zones = np.union1d(problem["origins"], problem["destinations"])
    graph = Graph()
    graph.network = links
    graph.prepare_graph(zones)
    graph.set_graph("free_flow")
    graph.set_blocked_centroid_flows(bool(problem["closed"]))

    demand = AequilibraeMatrix()
    demand.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    demand.index[:], demand.matrices[:] = zones, 0
    pairs = tuple(np.searchsorted(zones, problem[side]) for side in ("origins", "destinations"))
    demand.matrix["trips"][pairs] = problem["volumes"]
    demand.computational_view(["trips"])

    cars, assignment = TrafficClass("cars", graph, demand), TrafficAssignment()
    cars.set_fixed_cost("charge")
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 10_000, float(sys.argv[3])
    start, cpu = time.perf_counter(), time.process_time()
    assignment.execute()
    seconds = time.perf_counter() - start, time.process_time() - cpu
    flow = assignment.results()["PCE_tot"].reindex(links.link_id, fill_value=0).to_numpy()
    np.savez(sys.argv[2], flow=flow, seconds=seconds, gap=assignment.assignment.rgap)
