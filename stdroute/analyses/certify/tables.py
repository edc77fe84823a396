"""The gap in three parts: the heuristic's proven error, the information's proven value, and what is open."""

import math
from collections import defaultdict

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.intervals import mean
from stdroute.statistics.tables import Record
from stdroute.sweep.run.aggregation import Results, Solved, Sums, by_destination, cell_columns
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate

# Each part is the distance between two bounds, as a percentage of the time with perfect information.
PARTS = {
    "gap_percent": ("heuristic", "perfect"),
    "information_percent": ("lower", "perfect"),
    "open_percent": ("upper", "lower"),
    "heuristic_error_percent": ("heuristic", "upper"),
}
_BOUNDS = ("perfect", "lower", "upper", "heuristic")


def _names(study: Study, cell: int, setting: int) -> Record:
    own = study.settings[setting]
    return cell_columns(study)[cell] | {"scheme": own.scheme, "parameter": own.parameter, "sample": "in-sample"}


def sums(study: Study, network: Replicate, solved: Solved) -> Sums:
    """For each setting, the `PARTS` of each trip that can be made, and whether it was closed."""
    trips, rows = defaultdict[int, list[list[float]]](list), []
    for task, solve in (pair for own in by_destination(solved, "certify").values() for pair in own):
        facts, options = solve.facts, task.options
        bounds = facts["bounds"] or dict.fromkeys(_BOUNDS, math.inf)
        if facts["bounds"]:
            parts = [100 * (bounds[high] - bounds[low]) / bounds["perfect"] for high, low in PARTS.values()]
            trips[task.setting].append([*parts, facts["closed"]])
        row = {"solve": task.id, "network": network.id} | _names(study, network.cell, task.setting)
        row |= {"origin": options["origin"], "destination": task.destination, "departure": options["departure"]}
        rows.append(
            row | {name: bounds[name] for name in _BOUNDS} | {name: facts[name] for name in ("closed", "seconds")}
        )
    return Sums(list(trips.items()), {"certificates": rows})


def write(results: Results) -> None:
    samples: dict[tuple[int, int], list[Array]] = defaultdict(list)
    for cell, values in results.sums():
        for setting, trips in values:
            samples[cell, setting].append(np.array(trips))
    results.write("gap_split", (_split(results.study, *key, own) for key, own in sorted(samples.items())))


def _split(study: Study, cell: int, setting: int, networks: list[Array]) -> Record:
    every = np.concatenate(networks)
    # Several networks are the replicates; with one, its trips are.
    replicates = np.array([np.mean(trips, axis=0) for trips in networks]) if len(networks) > 1 else every
    row = _names(study, cell, setting) | {"trips": len(every), "closed": int(every[:, -1].sum())}
    row["interval_over"] = "networks" if len(networks) > 1 else "trips"
    for column, name in enumerate(PARTS):
        row |= mean(replicates[:, column]).columns(name)
    return row
