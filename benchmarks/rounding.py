"""Least trip times of imported networks, beside SciPy's Dijkstra on the file's own times.

Usage: rounding.py PATH..., each a TNTP network, a GMNS folder, or the folder of the Aarhus readings. The files are
parsed again here, with pandas. The step and the days are the defaults; the peak and the incidents are off.
"""

import resource
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from stdroute import Network, read_network, solve

DESTINATIONS = 30
HOURS = {"EMA_net.tntp"}  # the other TNTP files are in minutes


def road_links(path: Path) -> pd.DataFrame:
    if path.is_dir():  # in feet and mph, as GMNS's own examples are
        links = pd.read_csv(path / "link.csv").rename(columns={"from_node_id": "tail", "to_node_id": "head"})
        return links.assign(seconds=3600 * links.length / 5280 / links.free_speed)
    rows = [line.split()[:5] for line in path.read_text().splitlines() if line.strip()[:1].isdigit()]
    links = pd.DataFrame(np.array(rows, float), columns=["tail", "head", "capacity", "length", "time"])
    return links.assign(seconds=links.time * (3600 if path.name in HOURS else 60))


def roads(path: Path) -> tuple[Network, pd.DataFrame]:
    return read_network(path, peak=0, incidents=0), road_links(path)


def aarhus(path: Path) -> tuple[Network, pd.DataFrame]:
    """The readings of 07:00 on one day, as a network of one period."""
    whole, readings = read_network(path), pd.read_csv(path / "mornings.csv.gz")
    readings = readings[(readings.TIMESTAMP == "2014-09-10T07:00:00") & (readings.avgMeasuredTime > 0)]
    seconds = readings.groupby("REPORT_ID").avgMeasuredTime.mean()
    at, ids = whole.link_positions(seconds.index), whole.node_ids
    times = whole.travel_time[24, at, whole.day_position("2014-09-10")]
    tails, heads = ids[whole.tails[at]], ids[whole.heads[at]]
    network = Network.from_arrays(tails, heads, times[None, :, None], step_seconds=whole.step_seconds)
    return network, pd.DataFrame({"tail": tails, "head": heads, "seconds": seconds.to_numpy()})


def exact_times(network: Network, links: pd.DataFrame, destination: int) -> np.ndarray:
    best = links.groupby(["tail", "head"]).seconds.min().reset_index()
    tails, heads = (np.searchsorted(network.node_ids, best[end]) for end in ("tail", "head"))
    used = ~network.centroids[heads] | (heads == destination)
    graph = csr_array((best.seconds[used] + 1e-12, (heads[used], tails[used])), (network.nodes,) * 2)
    return dijkstra(graph, indices=destination)


if __name__ == "__main__":
    print("network, step, bias of the mean, worst destination's bias, mean size of a trip's error")
    for path in map(Path, sys.argv[1:]):
        network, links = (aarhus if (path / "mornings.csv.gz").exists() else roads)(path)
        errors, exact = [], []
        for end in np.random.default_rng(0).permutation(network.nodes)[:DESTINATIONS]:
            ours = solve(network, network.node_ids[end], "perfect").expected_time.values[0] * network.step_seconds
            theirs = exact_times(network, links, end)
            routed = np.isfinite(theirs)
            assert (np.isfinite(ours) == routed).all()
            if theirs[routed].any():
                errors.append(ours[routed] - theirs[routed])
                exact.append(theirs[routed].sum())
        worst = max((error.sum() / total for error, total in zip(errors, exact, strict=True)), key=abs)
        shares = np.concatenate(errors) / sum(exact)
        print(f"{path.name}, {network.step_seconds:g} s, {shares.sum():+.2%}, {worst:+.2%}, {abs(shares).sum():.2%}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB")
