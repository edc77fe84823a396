"""The gap in three parts: the heuristic's proven error, the information's proven value, and what is open."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stdroute.statistics.intervals import mean
from stdroute.statistics.tables import Record
from stdroute.sweep.reading import Results, by_network, cell_columns, checked

# Each part is the distance between two bounds, as a percentage of the time with perfect information.
PARTS = {
    "gap_percent": ("heuristic", "perfect"),
    "information_percent": ("lower", "perfect"),
    "open_percent": ("upper", "lower"),
    "heuristic_error_percent": ("heuristic", "upper"),
}


def write(results: Results) -> None:
    study, store, networks = results.study, results.store, results.networks
    cells, groups = cell_columns(study), by_network(results.tasks, "certify")
    samples: dict[tuple[int, int], dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))

    def names(cell: int, setting: int) -> Record:
        own = study.settings[setting]
        return cells[cell] | {"scheme": own.scheme, "parameter": own.parameter, "sample": "in-sample"}

    def trips() -> Iterator[Record]:
        for network in networks:
            for task in (task for own in groups[network.id].values() for task in own):
                with checked(store, task) as record:
                    bounds = record["bounds"] or dict.fromkeys(("perfect", "lower", "upper", "heuristic"), math.inf)
                if record["bounds"]:
                    parts = [100 * (bounds[high] - bounds[low]) / bounds["perfect"] for high, low in PARTS.values()]
                    samples[network.cell, task.setting][network.id].append([*parts, record["closed"]])
                trip = {
                    "origin": task.options["origin"],
                    "destination": task.destination,
                    "departure": task.options["departure"],
                }
                found = {name: bounds[name] for name in ("perfect", "lower", "upper", "heuristic")}
                outcome = {"closed": record["closed"], "seconds": record["seconds"]}
                yield (
                    {"solve": task.id, "network": network.id}
                    | names(network.cell, task.setting)
                    | trip
                    | found
                    | outcome
                )

    def summary() -> Iterator[Record]:
        for (cell, setting), own in sorted(samples.items()):
            every = np.concatenate(list(own.values()))
            # Several networks are the replicates; with one, its trips are.
            replicates = np.array([np.mean(rows, axis=0) for rows in own.values()]) if len(own) > 1 else every
            row = names(cell, setting) | {"trips": len(every), "closed": int(every[:, -1].sum())}
            row["interval_over"] = "networks" if len(own) > 1 else "trips"
            for column, name in enumerate(PARTS):
                row |= mean(replicates[:, column]).columns(name)
            yield row

    results.write("certificates", trips())
    results.write("gap_split", summary())
