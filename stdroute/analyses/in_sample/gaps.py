"""Gaps to perfect information and values over none, one network at a time."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from stdroute.analyses.in_sample.blocks import blocks_of
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.statistics.intervals import mean, percent
from stdroute.statistics.tables import Record
from stdroute.store.batches import Solve
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tabulating import (
    RELIABILITY,
    by_destination,
    cell_columns,
    marked_columns,
    origin_weights,
    pooled_counts,
)
from stdroute.sweep.study.tasks import Replicate, Task

_MOST_VALUES = 2**20  # of the solves that are summed at once


class GapMeans(NamedTuple):
    """Over a network's trips. Each has an entry for every solve or setting."""

    time: Array
    none: Array
    perfect: Array
    gap: Array
    first_gap: Array  # at departure 0
    step_seconds: Array
    standard_deviation: Array
    percentile_95: Array


_WIDTH = len(GapMeans._fields)


class GapSums(TypedDict):
    means: list[list[float]]  # for each setting: its `GapMeans`, and then its time at each departure
    settings: NotRequired[list[tuple[int, int | None, int | None]]]  # from a cell's first: index, lag, links covered


def gap_sums(study: Study, network: Replicate, solved: Solved[SolveOptions]) -> tuple[GapSums, list[Record]]:
    """One network's sums, and its rows of solves.csv."""
    cell, rows, total = study.cells[network.cell], [], 0.0
    sums: dict[int, Array] = defaultdict(lambda: np.zeros(_WIDTH + cell.outline.periods))
    traits: dict[int, tuple[int, int | None, int | None]] = {}
    place = {"network": network.id, **cell_columns(study)[network.cell]}
    place |= {"replicate": network.replicate, "seed": network.seed}
    groups, measured = by_destination(solved, "solve"), dict[str, tuple[float, Array]]()
    for block in blocks_of(groups):
        measured |= _of_block(study, cell, {node: groups[node] for node in block})
    for destination, pairs in groups.items():
        weight, found = measured[destination]
        total += weight
        means = GapMeans(*found.T[:_WIDTH])
        shown = np.array([means.time, means.gap, means.first_gap, means.none - means.time]).T
        for (task, solve), measures, figures in zip(pairs, found, shown * (1 if weight else math.nan), strict=True):
            sums[task.setting] += measures * (weight / study.settings[task.setting].draws)
            traits.setdefault(task.setting, (task.setting, task.lag, task.covered))
            rows.append(_row(study, task, place, figures.tolist(), solve.facts["seconds"]))
    if not total:
        raise InputError(
            f"{study.document.name}: no origin has a route to a destination in network {network.id}. Change `trips`."
        )
    result = GapSums(means=(np.array(list(sums.values())) / total).tolist())
    if not network.replicate:
        result["settings"] = list(traits.values())
    return result, rows


def _of_block(
    study: Study, cell: Cell, groups: Mapping[str, Solved[SolveOptions]]
) -> Iterator[tuple[str, tuple[float, Array]]]:
    """Each destination's weight and `_measures`. They are read scheme by scheme, which is how a block is stored."""
    labels = [study.settings[task.setting].label for task, _ in next(iter(groups.values()))]
    none, perfect = (
        {node: pairs[labels.index(name)][1].grid("expected_time").copy() for node, pairs in groups.items()}
        for name in ("none", "perfect")
    )
    weights = {node: origin_weights(study, cell, node, grid) for node, grid in perfect.items()}
    # With one period, NumPy would add up a stack in another order than a single grid.
    size = max(1, _MOST_VALUES // sum(grid.size for grid in perfect.values())) if cell.outline.periods > 1 else 1
    found = defaultdict(list)
    for start, node in product(range(0, len(labels), size), groups):
        solves = [solve for _, solve in groups[node][start : start + size]]
        found[node].append(_measures(study, cell, solves, none[node], perfect[node], weights[node]))
    return ((node, (float(weights[node].sum()), np.concatenate(parts))) for node, parts in found.items())


def _measures(study: Study, cell: Cell, solves: Sequence[Solve], none: Array, perfect: Array, weights: Array) -> Array:
    """For each solve to one destination, its `GapMeans` and then its mean time at each departure."""
    origins, weight, chosen = np.flatnonzero(weights), float(weights.sum()) or 1, study.departures
    shares, found = weights[origins] / weight, np.full((len(solves), _WIDTH + len(none)), np.nan)
    expected, perfect = np.array([solve.grid("expected_time") for solve in solves])[:, :, origins], perfect[:, origins]
    curves = np.ascontiguousarray((expected * shares).sum(axis=2))
    gaps = np.ascontiguousarray(100 * ((expected - perfect) / perfect * shares).sum(axis=2))
    means = GapMeans(*found.T[:_WIDTH])
    means.time[:], means.gap[:] = curves[:, chosen].mean(axis=1), gaps[:, chosen].mean(axis=1)
    means.first_gap[:], means.step_seconds[:] = gaps[:, 0], cell.outline.step_seconds or math.nan
    means.none[:], means.perfect[:] = (
        (grid * shares).sum(axis=1)[chosen].mean() for grid in (none[:, origins], perfect)
    )
    for name in (name for name in RELIABILITY if name in solves[0].grids):
        trips = np.array([solve.grid(name)[chosen] for solve in solves])[:, :, origins].mean(axis=1)
        getattr(means, name)[:] = np.ascontiguousarray(trips * weights[origins]).sum(axis=1) / weight
    found[:, _WIDTH:] = curves
    return found


def _row(study: Study, task: Task[SolveOptions], place: Record, figures: list[float], seconds: float) -> Record:
    return {
        "solve": task.id,
        **place,
        "destination": task.destination,
        **_names(study, task.setting),
        "draw": task.draw,
        "resolved": task.resolved,
        **dict(zip(("expected_time", "gap_percent", "gap_departure0_percent", "value_steps"), figures, strict=True)),
        "seconds": seconds,
    }


def _names(study: Study, setting: int) -> Record:
    return study.settings[setting].columns | {"sample": "in-sample"}


class Tally:
    """Takes in each network's `gap_sums`, in order."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._settings: dict[int, list[tuple[int, int | None, int | None]]] = {}  # by cell
        self._measures: dict[int, array[float]] = defaultdict(lambda: array("d"))
        self._curves: dict[int, Array] = {}

    def add(self, cell: int, sums: GapSums) -> None:
        if "settings" in sums:
            self._settings[cell] = sums["settings"]
        means = np.array(sums["means"])
        self._measures[cell].frombytes(means[:, :_WIDTH].tobytes())
        if not self.study.config.design:
            self._curves[cell] = self._curves.get(cell, 0) + means[:, _WIDTH:]

    def _of(self, cell: int, at: int | slice) -> Array:
        """(network, measure) of one setting, or (network, setting, measure)."""
        return np.frombuffer(self._measures[cell]).reshape(-1, len(self._settings[cell]), _WIDTH)[:, at]

    def summary(self) -> Iterator[Record]:
        for cell, settings in self._settings.items():
            for at, (setting, lag, covered) in enumerate(settings):
                names = marked_columns(self.study, cell) | _names(self.study, setting)
                yield names | {"lag_periods": lag, "links_covered": covered} | _statistics(self._of(cell, at))

    def overall(self) -> Iterator[Record]:
        """In a design the cells are the replicates, each with the mean of its networks."""
        study, counts = self.study, pooled_counts(self.study)
        by_cell = (self._of(cell, slice(None)) for cell in self._settings)
        if study.config.design:
            units, counts = (
                np.array([found.mean(axis=0) for found in by_cell]),
                [cell.replicates for cell in study.cells],
            )
        else:
            units = np.concatenate([found[:count] for found, count in zip(by_cell, counts, strict=True)])
        for at, (setting, *_) in enumerate(self._settings[0]):
            yield _names(study, setting) | _statistics(units[:, at]) | {"networks": sum(counts)}

    def departures(self) -> Iterator[Record]:
        for cell, settings in self._settings.items():
            for (setting, *_), curve in zip(settings, self._curves[cell] / len(self._of(cell, 0)), strict=True):
                names = cell_columns(self.study)[cell] | _names(self.study, setting)
                for departure, time in enumerate(curve.tolist()):
                    yield names | {"departure": departure, "expected_time": time}


def _statistics(measures: Array) -> Record:
    time, none, perfect, gap, first_gap, step_seconds, *reliability = np.array(measures).T
    return {
        "networks": len(time),
        **mean(time).columns("expected_time"),
        **mean(gap).columns("gap_percent"),
        **mean(first_gap).columns("gap_departure0_percent"),
        **percent(time - perfect, perfect).columns("gap_of_sums_percent"),
        **mean(none - time).columns("value_steps"),
        **mean((none - time) * step_seconds).columns("value_seconds"),
        **percent(none - time, none).columns("value_percent"),
        **percent(none - time, none - perfect).columns("share_of_perfect_percent"),
        **{name: mean(values).value for name, values in zip(RELIABILITY, reliability, strict=True)},
    }
