"""Gaps to perfect information and values over none, one network at a time."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.statistics.intervals import mean, percent
from stdroute.statistics.tables import Record
from stdroute.store.store import Store
from stdroute.sweep.reading import SPREAD, Results, by_network, cell_columns, checked, origin_weights, spread_sums
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task

# What is kept of each (network, setting): means over its trips and draws.
_MEASURES = ("time", "none", "perfect", "gap", "first_gap", "step_seconds", *SPREAD)


def write_gap_tables(results: Results) -> None:
    tally, groups = _Tally(results.study, results.store), by_network(results.tasks, "solve")
    results.write("solves", (row for network in results.networks for row in tally.add(network, groups[network.id])))
    results.write("departures", tally.departures())
    results.write("overall", tally.overall())
    results.write("summary", tally.summary())


class _Tally:
    def __init__(self, study: Study, store: Store) -> None:
        self.study, self.store, self.cells = study, store, cell_columns(study)
        self.measures: dict[tuple[int, int], list[Array]] = defaultdict(list)  # by (cell, setting)
        self.curves: dict[tuple[int, int], Array] = {}
        self.examples: dict[tuple[int, int], Task] = {}

    def _load(self, task: Task) -> tuple[Array, Record]:
        with checked(self.store, task) as record:
            return self.store.grid(record, "expected_time"), record

    def add(self, network: Replicate, groups: dict[str, list[Task]]) -> Iterator[Record]:
        """Take in one network, and give its rows of solves.csv."""
        cell = self.study.cells[network.cell]
        sums: dict[int, Array] = defaultdict(lambda: np.zeros(len(_MEASURES) + cell.outline.periods))
        total, chosen = 0.0, self.study.departures
        for destination, tasks in groups.items():
            labels = {self.study.settings[task.setting].label: task for task in tasks}
            loaded = {labels[name].id: self._load(labels[name]) for name in ("none", "perfect")}
            none, perfect = (grid for grid, _ in loaded.values())
            weights = origin_weights(self.study, cell, destination, perfect)
            origins, weight = np.flatnonzero(weights), float(weights.sum())
            shares, total = weights[origins] / (weight or 1), total + weight
            perfect = perfect[:, origins]
            baselines = [(values * shares).sum(axis=1)[chosen].mean() for values in (none[:, origins], perfect)]
            for task in tasks:
                setting = self.study.settings[task.setting]
                expected, record = loaded.get(task.id) or self._load(task)
                expected = expected[:, origins]
                curve = (expected * shares).sum(axis=1)
                gaps = 100 * ((expected - perfect) / perfect * shares).sum(axis=1)
                measures = [
                    curve[chosen].mean(),
                    *baselines,
                    gaps[chosen].mean(),
                    gaps[0],
                    cell.outline.step_seconds or math.nan,
                ]
                with checked(self.store, task, record):
                    measures += [own / (weight or 1) for own in spread_sums(self.study, self.store, record, weights)]
                sums[task.setting] += np.concatenate([measures, curve]) * (weight / setting.draws)
                self.examples.setdefault((network.cell, task.setting), task)
                shown = {
                    "expected_time": curve[chosen].mean(),
                    "gap_percent": gaps[chosen].mean(),
                    "gap_departure0_percent": gaps[0],
                    "value_steps": baselines[0] - curve[chosen].mean(),
                }
                yield {
                    "solve": task.id,
                    "network": network.id,
                    **self.cells[network.cell],
                    "replicate": network.replicate,
                    "seed": network.seed,
                    "destination": destination,
                    **self._names(task.setting),
                    "draw": task.draw,
                    "resolved": task.resolved,
                    **(shown if weight else dict.fromkeys(shown, math.nan)),
                    "seconds": record["seconds"],
                }
        if not total:
            raise InputError(
                f"{self.study.document.name}: no origin has a route to a destination in network {network.id}. "
                "Change `trips`."
            )
        for index, values in sums.items():
            key = network.cell, index
            self.measures[key].append(values[: len(_MEASURES)] / total)
            self.curves[key] = self.curves.get(key, 0) + values[len(_MEASURES) :] / total

    def _names(self, setting: int) -> Record:
        own = self.study.settings[setting]
        return {"scheme": own.scheme, "parameter": own.parameter, "sample": "in-sample"}

    def summary(self) -> Iterator[Record]:
        for (cell, setting), measures in self.measures.items():
            task = self.examples[cell, setting]
            traits = {"lag_periods": task.lag, "links_covered": task.covered}
            yield self.cells[cell] | self._names(setting) | traits | _statistics(measures)

    def overall(self) -> Iterator[Record]:
        for setting in (setting for cell, setting in list(self.measures) if cell == 0):
            measures = [row for cell in range(len(self.cells)) for row in self.measures[cell, setting]]
            yield self._names(setting) | _statistics(measures)

    def departures(self) -> Iterator[Record]:
        for (cell, setting), curve in self.curves.items():
            names = self.cells[cell] | self._names(setting)
            for departure, time in enumerate((curve / len(self.measures[cell, setting])).tolist()):
                yield names | {"departure": departure, "expected_time": time}


def _statistics(measures: list[Array]) -> Record:
    time, none, perfect, gap, first_gap, step_seconds, *spread = np.array(measures).T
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
        **{name: mean(values).value for name, values in zip(SPREAD, spread, strict=True)},
    }
