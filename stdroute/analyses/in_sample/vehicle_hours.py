"""The hours that a trip table's vehicles spend and save: in all, and by the zone in which they start."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TypedDict

import numpy as np

from stdroute.analyses.in_sample.blocks import blocks_of
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.model.network import Array
from stdroute.statistics.intervals import mean, percent
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import by_destination, cell_columns, origin_weights
from stdroute.sweep.study.tasks import Replicate


class HourSums(TypedDict):
    """For each node that the trip table names: the trips that start there, and their steps under each setting."""

    trips: list[float]
    settings: list[int]
    steps: list[list[float]]


def hour_sums(study: Study, network: Replicate, solved: Solved[SolveOptions]) -> HourSums:
    cell = study.cells[network.cell]
    ends = endpoints_of(study, cell)
    trips, steps = np.zeros(ends.width), defaultdict[int, Array](lambda: np.zeros(ends.width))
    groups = by_destination(solved, "solve")
    for block in blocks_of(groups):
        weights = [origin_weights(study, cell, node, groups[node][0][1].grid("expected_time")) for node in block]
        trips += np.sum(weights, axis=0)
        for pairs in zip(*(groups[node] for node in block), strict=True):  # scheme by scheme, as they are stored
            for (task, solve), volumes in zip(pairs, weights, strict=True):
                times = np.where(volumes > 0, solve.grid("expected_time")[study.departures].mean(axis=0), 0)
                steps[task.setting] += times * volumes / study.settings[task.setting].draws
    listed = np.sort(ends.listed)
    return {
        "trips": trips[listed].tolist(),
        "settings": list(steps),
        "steps": [total[listed].tolist() for total in steps.values()],
    }


class Hours:
    """Takes each network's cell and `hour_sums`."""

    def __init__(self, study: Study, networks: Iterable[tuple[int, HourSums]]) -> None:
        self.study, self._networks = study, defaultdict[int, list[HourSums]](list)
        for cell, sums in networks:
            self._networks[cell].append(sums)

    def _each(self) -> Iterator[tuple[Record, Array, Array, Array]]:
        """For each cell and setting: its columns, and (network, zone) trips, hours, and hours with no information."""
        for cell, networks in self._networks.items():
            settings, trips = networks[0]["settings"], np.array([sums["trips"] for sums in networks])
            step_hours = (self.study.cells[cell].outline.step_seconds or math.nan) / 3600
            hours = np.array([sums["steps"] for sums in networks]) * step_hours
            for at, setting in enumerate(self.study.settings[index] for index in settings):
                names = setting.columns | {"sample": "in-sample"}
                none = hours[:, settings.index(self.study.plain_none)]
                yield cell_columns(self.study)[cell] | names, trips, hours[:, at], none

    def totals(self) -> Iterator[Record]:
        table = self.study.trip_table
        assert table
        between = math.fsum(table.pairs["weight"])
        for names, *by_zone in self._each():
            trips, hours, none = (values.sum(axis=1) for values in by_zone)
            left_out = between - mean(trips).value
            yield names | {
                "networks": len(trips),
                "trips": mean(trips).value,
                "trips_within_zones": table.within,
                "trips_left_out": left_out if left_out > 1e-9 * between else 0.0,
                **mean(hours).columns("vehicle_hours"),
                **mean(none - hours).columns("vehicle_hours_saved"),
                **percent(none - hours, none).columns("value_percent"),
            }

    def zones(self) -> Iterator[Record]:
        for names, trips, hours, none in self._each():
            cell = self.study.cells[names["cell"]]
            zones = {nodes[0]: zone for zone, nodes in cell.outline.zones.items() if len(nodes) == 1}
            for at, position in enumerate(np.sort(endpoints_of(self.study, cell).listed)):
                if count := mean(trips[:, at]).value:
                    node, saved = str(cell.outline.node_ids[position]), mean(none[:, at] - hours[:, at])
                    zone = zones.get(node, node)
                    row = names | {"zone": node if zone == node.lower() else zone, "origin": node, "trips": count}
                    yield row | saved.columns("vehicle_hours_saved") | {"value_seconds": 3600 * saved.value / count}
