"""The gap in three parts: the heuristic's proven error, the information's proven value, and what is open."""

import math
from collections import defaultdict
from itertools import chain
from typing import cast

import numpy as np

from stdroute.analyses.certify.settings import BOUNDS, TripFacts, TripOptions
from stdroute.model.network import Array
from stdroute.statistics.intervals import mean
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import LongRows, Results, Solved
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import by_destination, cell_columns
from stdroute.sweep.study.tasks import Replicate

# Each part is the distance between two bounds, as a percentage of the time with perfect information.
PARTS = {
    "gap_percent": ("heuristic", "perfect"),
    "information_percent": ("lower", "perfect"),
    "open_percent": ("upper", "lower"),
    "heuristic_error_percent": ("heuristic", "upper"),
}
#: For each setting: the `PARTS` of each trip that can be made, and whether it was closed.
TripSums = list[tuple[int, list[list[float]]]]


def _names(study: Study, cell: int, setting: int) -> Record:
    return cell_columns(study)[cell] | study.settings[setting].columns | {"sample": "in-sample"}


def network_sums(study: Study, network: Replicate, solved: Solved[TripOptions]) -> tuple[TripSums, LongRows]:
    trips, rows = defaultdict[int, list[list[float]]](list), []
    for task, solve in chain.from_iterable(by_destination(solved, "certify").values()):
        facts, options = cast(TripFacts, solve.facts), task.options
        bounds = facts["bounds"] or dict.fromkeys(BOUNDS, math.inf)
        if facts["bounds"]:
            parts = [100 * (bounds[high] - bounds[low]) / bounds["perfect"] for high, low in PARTS.values()]
            trips[task.setting].append([*parts, facts["closed"]])
        row = {"solve": task.id, "network": network.id} | _names(study, network.cell, task.setting)
        row |= {"origin": options["origin"], "destination": task.destination, "departure": options["departure"]}
        rows.append(
            row | {name: bounds[name] for name in BOUNDS} | {"closed": facts["closed"], "seconds": facts["seconds"]}
        )
    return list(trips.items()), {"certificates": rows}


def write_tables(results: Results[TripSums]) -> None:
    samples: dict[tuple[int, int], list[Array]] = defaultdict(list)
    for cell, values in results.sums():
        for setting, trips in values:
            samples[cell, setting].append(np.array(trips))
    results.write("gap_split", (_split(results.study, *key, found) for key, found in sorted(samples.items())))


def _split(study: Study, cell: int, setting: int, networks: list[Array]) -> Record:
    every = np.concatenate(networks)
    # Several networks are the replicates; with one, its trips are.
    replicates = np.array([np.mean(trips, axis=0) for trips in networks]) if len(networks) > 1 else every
    row = _names(study, cell, setting) | {"trips": len(every), "closed": int(every[:, -1].sum())}
    row["interval_over"] = "networks" if len(networks) > 1 else "trips"
    for column, name in enumerate(PARTS):
        row |= mean(replicates[:, column]).columns(name)
    return row
