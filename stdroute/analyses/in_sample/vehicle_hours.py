"""The hours that a trip table's vehicles spend and save: in all, and by the zone in which they start."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypedDict

import numpy as np

from stdroute.analyses.in_sample.blocks import blocks_of
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.model.network import Array
from stdroute.statistics.intervals import Sampling, mean
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.endpoints import Endpoints, endpoints_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import by_destination, marked_columns, origin_weights
from stdroute.sweep.study.tasks import Replicate


class HourSums(TypedDict):
    """For each node that the trip table names: the trips that start there, and the steps that they take.

    Steps are (draw, day, node), with one draw and one day where only their mean is needed.
    """

    trips: list[float]
    settings: list[int]
    steps: list[list[list[list[float]]]]
    without_news: list[list[list[float]]]
    widening: float  # as in `Sampling`


def pack_hours(
    ends: Endpoints, trips: Array, steps: Mapping[int, Array], without_news: Array, widening: float = 1
) -> HourSums:
    """The arrays end in every node, or in those up to the last that is stored."""
    listed = np.sort(ends.listed)
    return {
        "trips": trips[listed].tolist(),
        "settings": list(steps),
        "steps": [total[..., listed].tolist() for total in steps.values()],
        "without_news": without_news[..., listed].tolist(),
        "widening": widening,
    }


def hour_sums(study: Study, network: Replicate, solved: Solved[SolveOptions]) -> HourSums:
    cell = study.cells[network.cell]
    ends = endpoints_of(study, cell)
    trips, steps = np.zeros(ends.width), defaultdict[int, Array](lambda: np.zeros((1, 1, ends.width)))
    groups = by_destination(solved, "solve")
    for block in blocks_of(groups):
        weights = [origin_weights(study, cell, node, groups[node][0][1].grid("expected_time")) for node in block]
        trips += np.sum(weights, axis=0)
        for pairs in zip(*(groups[node] for node in block), strict=True):  # scheme by scheme, as they are stored
            for (task, solve), volumes in zip(pairs, weights, strict=True):
                times = np.where(volumes > 0, solve.grid("expected_time")[study.departures].mean(axis=0), 0)
                steps[task.setting] += times * volumes / study.settings[task.setting].draws
    return pack_hours(ends, trips, steps, steps[study.plain_none])


class _Line(NamedTuple):
    """One cell and setting. Hours are (draw, replicate, zone): the replicates are networks, or one network's days."""

    names: Record
    trips: Array  # (network, zone)
    hours: Array
    without_news: Array
    sampling: Sampling


class Hours:
    """Takes each network's cell and sums."""

    def __init__(self, study: Study, networks: Iterable[tuple[int, HourSums]], sample: str) -> None:
        self.study, self._sample, self._networks = study, sample, defaultdict[int, list[HourSums]](list)
        for cell, sums in networks:
            self._networks[cell].append(sums)

    def _lines(self) -> Iterator[_Line]:
        for cell, networks in self._networks.items():
            trips, sampling = np.array([sums["trips"] for sums in networks]), Sampling(networks[0]["widening"])
            step_hours = (self.study.cells[cell].outline.step_seconds or math.nan) / 3600
            without_news = np.concatenate([sums["without_news"] for sums in networks], axis=1) * step_hours
            for at, index in enumerate(networks[0]["settings"]):
                names = marked_columns(self.study, cell) | self.study.settings[index].columns | {"sample": self._sample}
                hours = np.concatenate([sums["steps"][at] for sums in networks], axis=1) * step_hours
                yield _Line(names, trips, hours, without_news, sampling)

    def totals(self) -> Iterator[Record]:
        table = self.study.trip_table
        assert table
        between = math.fsum(table.pairs["weight"])
        for names, *by_zone, sampling in self._lines():
            trips, hours, none = (values.sum(axis=-1) for values in by_zone)
            left_out = between - mean(trips).value
            yield names | {
                "networks": len(trips),
                "trips": mean(trips).value,
                "trips_within_zones": table.within,
                "trips_left_out": left_out if left_out > 1e-9 * between else 0.0,
                **sampling.mean(hours).columns("vehicle_hours"),
                **sampling.mean(none - hours).columns("vehicle_hours_saved"),
                **sampling.percent(none - hours, none).columns("value_percent"),
            }

    def zones(self) -> Iterator[Record]:
        for names, trips, hours, none, sampling in self._lines():
            cell = self.study.cells[names["cell"]]
            zones = {nodes[0]: zone for zone, nodes in cell.outline.zones.items() if len(nodes) == 1}
            for at, position in enumerate(np.sort(endpoints_of(self.study, cell).listed)):
                if count := mean(trips[:, at]).value:
                    node, saved = str(cell.outline.node_ids[position]), sampling.mean(none[..., at] - hours[..., at])
                    zone = zones.get(node, node)
                    row = names | {"zone": node if zone == node.lower() else zone, "origin": node, "trips": count}
                    yield row | saved.columns("vehicle_hours_saved") | {"value_seconds": 3600 * saved.value / count}
