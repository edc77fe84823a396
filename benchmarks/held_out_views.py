"""The cost of a held-out trip with views, against `perfect` on the same street grid. Fitting is left out."""

import sys
import time

from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.news import schedules
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.parsing import as_scheme
from stdroute.sweep.study.tasks import seeded

DAYS, PERIODS = 10, 20

for nodes in map(int, sys.argv[1:] or (25, 100, 400)):
    network = IncidentNetwork(nodes=nodes, periods=PERIODS, days=3 * DAYS, incidents=nodes / 8).draw(seeded(0))
    train, test = network.select_days(range(2 * DAYS)), network.select_days(range(2 * DAYS, 3 * DAYS))
    fold, signs = Fold(train, test, RoadGraphs(network)), "+".join(map(str, seeded(1).permutation(nodes)[:10]))
    seconds = {}
    for name in ("perfect", "ahead:hops=1", "ahead:hops=2", "ahead:hops=4", f"signs:hops=2,nodes={signs}"):
        scheme = as_scheme(name, network)
        fold.trips(scheme, schedules(scheme, network, slice(-1, None)), "regression", [0])
        start = time.process_time()
        fold.trips(scheme, schedules(scheme, network), "regression", [0])
        seconds[name] = time.process_time() - start
        each, ratio = 1e6 * seconds[name] / (DAYS * PERIODS * nodes), seconds[name] / seconds["perfect"]
        print(f"{nodes} nodes, {name[:12]}: {each:.1f} microseconds a trip, {ratio:.0f} x perfect", flush=True)
