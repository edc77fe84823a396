"""The equilibrium's saving on days to come, against the exact one of a network whose every day can be listed.

held_out_equilibrium.py [REPEATS [TEST_DAYS]]     by default 300 and 200; it measures no time, and fails on a miss

Each repeat is a study of one replicate, whose travellers learn from 20 days. On average its saving must be within
0.5 points of the exact one, and its 95% interval must hold that in 92 to 98% of the repeats.
"""

import sys
from collections import Counter
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import stdroute
from stdroute.analyses.equilibrium.incidents import EvenCuts
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import LONE_TRIALS, Method
from stdroute.analyses.equilibrium.tables import Point, curve_of, point_of
from stdroute.analyses.equilibrium.trials import Trials
from stdroute.analyses.held_out.splits import Split
from stdroute.model.incidents import IncidentModel
from stdroute.model.network import Array
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.sweep.study.tasks import seeded

DAYS, LOST, SHARES = 20, 0.5, (0.0, 0.3, 1.0)


class Town(NamedTuple):
    roads: pd.DataFrame
    demand: pd.DataFrame
    incidents: float
    radio: str


def ladder() -> Town:
    """Two parallel roads from 1 to 6, with two rungs between them."""
    links = [(1, 2, 4, 1500), (2, 4, 5, 1200), (4, 6, 3, 1500), (1, 3, 5, 1100), (3, 5, 6, 1000), (5, 6, 4, 1200)]
    links += [(2, 3, 1, 700), (5, 4, 1, 700)]
    roads = pd.DataFrame(links, columns=["from", "to", "free_flow", "capacity"]).rename_axis("link").reset_index()
    demand = pd.DataFrame([(1, 6, 1800), (2, 6, 400), (1, 4, 200)], columns=["from", "to", "volume"])
    return Town(roads, demand, 1.5, "radio:links=1+2+4")


def every_day(town: Town) -> pd.DataFrame:
    links, chances = range(len(town.roads)), Counter[frozenset[int]]()
    whole, part = divmod(town.incidents, 1)
    for count, chance in ((int(whole), 1 - part), (int(whole) + 1, part)):
        for struck in product(links, repeat=count) if chance else ():
            chances[frozenset(struck)] += chance / len(links) ** count  # type: ignore[assignment]
    return pd.concat(
        town.roads.assign(
            day=day, probability=chance, capacity=town.roads.capacity * (1 - LOST * town.roads.link.isin(cut))
        )
        for day, (cut, chance) in enumerate(chances.items())
    )


def exact_savings(town: Town, scheme: str) -> list[float]:
    days = every_day(town)
    found = (stdroute.equilibrate(days, town.demand, {"none": 1 - share, scheme: share}, gap=1e-9) for share in SHARES)
    minutes = [float(run.expected_time.values @ [1 - share, share]) for run, share in zip(found, SHARES, strict=True)]
    return [100 * (1 - taken / minutes[0]) for taken in minutes[1:]]


def savings(town: Town, scheme: str, repeats: int, test_days: int) -> Array:
    """(share, 3, repeat): the saving, and the ends of its interval."""
    file, method = read_supply(town.roads, SupplyOptions()), Method(gap=1e-5)
    demand = read_demand(town.demand, file, SupplyOptions())
    heard, split = Problem(file.supply, demand, method).scheme(scheme), Split(split="fresh", test_days=test_days)
    points, found = list[list[Point]](), []
    for seed in range(repeats):
        cuts = EvenCuts(file.supply, IncidentModel(incidents=town.incidents), LOST, partial(seeded, seed))
        trials = Trials(cuts, method, split, DAYS, LONE_TRIALS, seed)
        points = points[:1]  # with nobody informed, the time does not depend on the days drawn
        points += [[point_of(share, [trials.run(demand, heard, share)[0]])] for share in SHARES[len(points) :]]
        rows = curve_of(points)[0][1:]
        found.append([[row[f"everybody_saved_percent{end}"] for end in ("", "_low", "_high")] for row in rows])
    return np.array(found).transpose(1, 2, 0)


def main(repeats: int = 300, test_days: int = 200) -> bool:
    print("scheme             share  exact, %  found, %  interval holds, %")
    town, passed = ladder(), True
    for scheme in (town.radio, "perfect"):
        found = savings(town, scheme, repeats, test_days)
        for share, truth, (value, low, high) in zip(SHARES[1:], exact_savings(town, scheme), found, strict=True):
            held = 100 * np.mean((low <= truth) & (truth <= high))
            met = bool(abs(value.mean() - truth) <= 0.5 and 92 <= held <= 98)
            print(f"{scheme:<18} {share:5.0%}  {truth:8.2f}  {value.mean():8.2f}  {held:17.1f}{'  MISSED' * (not met)}")
            passed &= met
    return passed


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
