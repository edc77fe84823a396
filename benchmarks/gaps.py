"""The bias of held-out savings on simulated readings with gaps, against the best rule on the complete days."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from stdroute.analyses.held_out.splits import Split
from stdroute.schemes import Delayed

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from simulation import World, reported_saving

DAYS, STUDIES = 60, {"parallel": 20, "grid": 3}
GAPS = [(0, False), (0.2, False), (0.5, False), (0.2, True), (0.5, True)]


def bias(world: World, lag: int) -> tuple[float, float]:
    found = []
    for seed in range(STUDIES[world.layout]):
        complete, observed, scores = world.draw(np.random.default_rng(seed), DAYS, seed * DAYS)
        best = world.best_saving(complete, observed, scores, lag)
        found.append((best, reported_saving(observed, Split(), [Delayed(lag)]).value - best))
    best, difference = np.mean(found, axis=0)
    return best, difference


if __name__ == "__main__":
    print(f"News one period late: the best saving in per cent, and the bias in points. (missing, in runs): {GAPS}")
    for heavy, layout, memory in product((False, True), STUDIES, (0, 0.5, 0.9)):
        cells = [bias(World(layout, memory, *gaps, heavy), 1) for gaps in GAPS]
        shown = "  ".join(f"{best:5.2f} {difference:+.2f}" for best, difference in cells)
        print(f"{'lognormal' if heavy else 'normal':9} {layout:8} memory {memory:3}: {shown}", flush=True)
