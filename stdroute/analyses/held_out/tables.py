"""The value of each scheme on held-out days."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from stdroute.analyses.held_out.settings import DriveOptions, HeldOut
from stdroute.analyses.held_out.splits import BASELINE, CLAIRVOYANT, Split
from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.analyses.in_sample.leaving import Punctuality, leaving_columns
from stdroute.analyses.in_sample.vehicle_hours import Hours, HourSums, pack_hours
from stdroute.model.network import Array
from stdroute.solver.leaving import Journeys, outcomes_of
from stdroute.statistics.intervals import Sampling
from stdroute.statistics.tables import Record
from stdroute.store.batches import Solve
from stdroute.sweep.study.analysis import LongRows, Results, Solved
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import RELIABILITY, marked_columns, origin_weights, pooled_counts, trip_sum
from stdroute.sweep.study.tasks import Replicate, Task, objective_of


class Key(NamedTuple):
    train_days: int | None
    objective: str
    setting: int
    method: str


class Means(NamedTuple):
    """Over one network's trips. `daily` is (measure, draw, day), weighted by the days' chances.

    Its measures are the time and, for an objective, its value, the share of late trips and the steps waited.
    """

    daily: Array
    reliability: Array
    gap_share: float
    lag: int | None
    covered: int | None


class MeanSums(TypedDict):
    """`Means` under their key, as JSON holds them."""

    key: tuple[int | None, str, int, str]
    daily: list[list[list[float]]]
    reliability: list[float]
    traits: tuple[float, int | None, int | None]


class HeldOutSums(TypedDict):
    means: list[MeanSums]
    hours: NotRequired[HourSums]


class _ByOrigin:
    """A trip table's trips from each node, and their steps (draw, day, node) under the leading method."""

    def __init__(self, study: Study, network: Replicate) -> None:
        self._study, self._cell, settings = study, study.cells[network.cell], study.section(HeldOut)
        self._split, self._ends = settings.splits[0], endpoints_of(study, self._cell)
        self._baseline = Key(self._split.train_days, "", study.plain_none, BASELINE)
        self._leading = [
            self._baseline._replace(setting=at, method=settings.methods[0]) for at in range(len(study.settings))
        ]
        self._trips, self._steps = np.zeros(self._ends.width), dict[Key, Array]()

    def add(self, key: Key, draw: int, origins: Array, trips: Array, steps: Array) -> None:
        """One destination's. `steps` is those of one trip: (origin, day)."""
        if key == self._baseline:
            self._trips[origins] += trips
        if key == self._baseline or key in self._leading:
            if key not in self._steps:
                self._steps[key] = np.zeros((self._study.settings[key.setting].draws, steps.shape[1], len(self._trips)))
            self._steps[key][draw].T[origins] += steps * trips[:, None]

    def sums(self, gap_share: float) -> HourSums:
        several = self._cell.replicates > 1
        kept = {key: steps.mean(axis=(0, 1), keepdims=True) if several else steps for key, steps in self._steps.items()}
        sampling = Sampling() if several else sampling_of(self._split, gap_share)
        by_setting = {key.setting: kept[key] for key in self._leading}
        return pack_hours(self._ends, self._trips, by_setting, kept[self._baseline], sampling.widening)


def network_sums(study: Study, network: Replicate, solved: Solved[DriveOptions]) -> tuple[HeldOutSums, LongRows]:
    """Where networks are the replicates, the mean over the days and draws is all that is needed."""
    several, found = study.cells[network.cell].replicates > 1, HeldOutSums(means=[])
    by_origin = _ByOrigin(study, network) if counts_vehicles(study) else None
    for key, means in _means(study, network, solved, by_origin).items():
        daily = means.daily.mean(axis=(1, 2), keepdims=True) if several else means.daily
        found["means"].append(
            MeanSums(key=key, daily=daily.tolist(), reliability=means.reliability.tolist(), traits=means[2:])
        )
    if by_origin:
        found["hours"] = by_origin.sums(means.gap_share)
    return found, {}


def _unpacked(network: list[MeanSums]) -> dict[Key, Means]:
    return {
        Key(*sums["key"]): Means(np.array(sums["daily"]), np.array(sums["reliability"]), *sums["traits"])
        for sums in network
    }


def savings(study: Study, sums: HeldOutSums) -> list[tuple[float, float]]:
    times = {Key(*means["key"]): means["daily"][0][0][0] for means in sums["means"]}
    methods = study.section(HeldOut).methods
    return [
        ((baseline := times[key._replace(setting=study.plain_none, method=BASELINE)]) - time, baseline)
        for key, time in times.items()
        if not key.objective and key.method in methods
    ]


def _averaged(networks: list[dict[Key, Means]]) -> dict[Key, Means]:
    """As one network with one day, which has no lag or coverage of its own: those may vary with the point."""
    found = {}
    for key in networks[0]:
        daily = sum((network[key].daily.mean(axis=(1, 2), keepdims=True) for network in networks), np.zeros(1))
        reliability = sum((network[key].reliability for network in networks), np.zeros(1))
        found[key] = Means(daily / len(networks), reliability / len(networks), 0, None, None)
    return found


def write_tables(results: Results[HeldOutSums]) -> None:
    """In a design the cells are the replicates of the overall table, each with the mean of its networks."""
    study, counts = results.study, pooled_counts(results.study)
    coming, by_cell = defaultdict[int, list[dict[Key, Means]]](list), dict[int, list[Record]]()
    pooled: dict[int, list[dict[Key, Means]]] = {}
    for cell, sums in results.sums():
        coming[cell].append(_unpacked(sums["means"]))
        if len(coming[cell]) == study.cells[cell].replicates:
            networks, columns = coming.pop(cell), marked_columns(study, cell)
            by_cell[cell] = [columns | row for row in _rows(study, [(cell, means) for means in networks])]
            pooled[cell] = [_averaged(networks)] if study.config.design else networks[: counts[cell]]
    rows = [row for cell in sorted(by_cell) for row in by_cell[cell]]
    overall = _rows(study, [(cell, means) for cell in sorted(pooled) for means in pooled[cell]])
    over = {"interval_over": "points"} if study.config.design else {}
    results.write("held_out", (row for row in rows if "objective" not in row))
    results.write("held_out_overall", (row | over for row in overall if "objective" not in row))
    if study.objectives:
        results.write("held_out_objectives", (row for row in rows if "objective" in row))
    if counts_vehicles(study):
        hours = Hours(study, ((cell, sums["hours"]) for cell, sums in results.sums()), "held-out")
        results.write("held_out_vehicle_hours", hours.totals())
        results.write("held_out_zones", hours.zones())


def sampling_of(split: Split, gap_share: float) -> Sampling:
    """For one network. The spread between its days misses the errors that they share.

    Where each day both trains and is scored, a pair of days counts twice: the true variance is up to
    two times the apparent one, and near that where routes without news are almost tied. The model that
    draws the gaps errs alike on all days, too. `benchmarks/intervals.py` checks both allowances.
    """
    return Sampling((1.75 if split.split in ("k-fold", "leave-one-out") else 1) + gap_share)


def _rows(study: Study, networks: list[tuple[int, dict[Key, Means]]]) -> Iterator[Record]:
    """Several networks are the replicates. With one, its days are, and the draws of its random links."""
    splits, (_, first) = {split.train_days: split for split in study.section(HeldOut).splits}, networks[0]
    outlines, several = [study.cells[index].outline for index, _ in networks], len(networks) > 1
    seconds = np.array([outline.step_seconds or math.nan for outline in outlines])
    values = {
        key: np.array([network[key].daily.mean(axis=(1, 2)) for _, network in networks]).T[:, None]
        if several
        else means.daily
        for key, means in first.items()
    }
    days = frozenset(outline.days for outline in outlines)
    trained = study.once((_train_days, days), lambda: {at: _train_days(split, days) for at, split in splits.items()})
    for key, (time, *aimed) in values.items():
        setting = study.settings[key.setting]
        sampling = Sampling() if several else sampling_of(splits[key.train_days], first[key].gap_share)
        over = "networks" if several else "days and draws" if setting.draws > 1 else "days"
        row = {"objective": key.objective} if key.objective else {}
        row |= setting.columns | {"method": key.method, "sample": "held-out"}
        traits = {
            "lag_periods": first[key].lag,
            "links_covered": first[key].covered,
            "interval_over": over,
            "replicates": time.shape[1],
        }
        plain = {
            name: values[key._replace(setting=study.plain_none, method=name)]
            for name in (key.method, "mean", CLAIRVOYANT, BASELINE)
        }
        if key.objective:
            objective = aimed[0]
            figures = sampling.mean(objective).columns("objective_value") | sampling.mean(time).columns("expected_time")
            figures |= sampling.mean(objective - plain[key.method][1]).columns("change_from_none")
            figures |= sampling.mean(objective - plain[BASELINE][1]).columns("change_from_baseline")
            both = Punctuality(*aimed), Punctuality(*plain[BASELINE][1:])
            figures |= leaving_columns(study, key.objective, *both, sampling.mean, sampling.percent)
        else:
            rival = values.get(key._replace(method="persistence"), [np.full(time.shape, np.nan)])[0]
            references = {name: pair[0] for name, pair in plain.items()} | {
                "none": plain[key.method][0],
                "rival": rival,
            }
            figures = compare(time, references, seconds, sampling)
        spread = sum((network[key].reliability for _, network in networks), np.zeros(1)) / len(networks)
        reliability = dict(zip(RELIABILITY, spread.tolist(), strict=True))
        yield row | traits | {"train_days": trained[key.train_days]} | figures | reliability


def _train_days(split: Split, days: frozenset[int]) -> float:
    """The fewest that any fold trains on; NaN where networks differ."""
    counts = {min(len(train) for train, _ in split.divide(count)) for count in days}
    return counts.pop() if len(counts) == 1 else math.nan


def _runs(study: Study, solved: Solved[DriveOptions]) -> dict[tuple[Key, int], Solved[DriveOptions]]:
    """By key and draw, in the order of the settings. A city's destinations are in the order of the store."""
    runs = defaultdict[tuple[Key, int], list[tuple[Task[DriveOptions], Solve]]](list)
    for task, solve in sorted(solved, key=lambda pair: (pair[0].setting, pair[0].draw)):
        key = Key(task.options["split"].get("train_days"), task.written_objective, task.setting, task.options["method"])
        runs[key, task.draw].append((task, solve))
    for run in runs.values() if study.config.trips.is_citywide else ():
        run.sort(key=lambda pair: pair[0].destination)
    return dict(runs)


def _means(
    study: Study, network: Replicate, solved: Solved[DriveOptions], by_origin: _ByOrigin | None
) -> dict[Key, Means]:
    cell, examples = study.cells[network.cell], dict[Key, tuple[int | None, int | None]]()
    daily: dict[Key, Array] = {}
    totals: dict[Key, Array] = defaultdict(lambda: np.zeros(len(RELIABILITY)))
    steps = cell.outline.steps_per_period
    for (key, draw), run in _runs(study, solved).items():
        draws, total = study.settings[key.setting].draws, 0.0
        for task, solve in run:
            details = solve.details(skip=("node", "day"))
            taken, probability = details["travel_time"].values, details["probability"].values
            weights = origin_weights(study, cell, task.destination, solve.grid("expected_time"))
            reliability = [trip_sum(study, solve.grid(name), weights) for name in RELIABILITY]
            origins = columns = np.flatnonzero(weights)
            if "nodes" in task.options:
                columns = np.searchsorted(np.asarray(endpoints_of(study, cell).stored), origins)
            values = [times := taken[study.departures].mean(axis=0, dtype=float)[columns]]
            if task.written_objective:
                objective = objective_of(study, cell, task)
                stored = (details[name].values for name in ("travel_time", "waited") if name in details)
                made = Journeys(*(each[:, columns].transpose(2, 0, 1) for each in stored))
                outcomes = list(outcomes_of(objective, made, steps, study.departures))
                cost, *others = np.mean(outcomes, axis=0).transpose(0, 2, 1)
                values += [objective.value(cost), *others]
            scale = probability * len(probability)
            sums = daily.setdefault(key, np.zeros((len(values), draws, len(scale))))
            sums[:, draw] += (np.array(values) * weights[origins, None]).sum(axis=1) * scale
            totals[key] += np.array(reliability) / draws
            total += weights.sum()
            examples.setdefault(key, (task.lag, task.covered))
            if by_origin:
                by_origin.add(key, draw, origins, weights[origins], times * scale)
    order = [split.train_days for split in study.section(HeldOut).splits]
    aims = ["", *(objective.label for objective in study.objectives)]
    return {
        key: Means(daily[key] / total, totals[key] / total, solve.facts.get("gap_share", 0), *examples[key])
        for key in sorted(daily, key=lambda key: (order.index(key.train_days), aims.index(key.objective)))
    }


def compare(time: Array, references: Mapping[str, Array], step_seconds: Array | float, sampling: Sampling) -> Record:
    """Paired comparisons of trip times. Every array is (draw, replicate), and those without news have one draw."""
    none, means, baseline = references["none"], references["mean"], references[BASELINE]
    lead = (
        sampling.percent(references["rival"] - time, means).columns("lead_over_persistence_percent")
        if "rival" in references
        else {}
    )
    return {
        **sampling.percent(baseline - time, baseline).columns("saving_percent"),
        **sampling.mean((baseline - time) * step_seconds).columns("saving_seconds"),
        **sampling.mean(time).columns("expected_time"),
        **sampling.mean((none - time) * step_seconds).columns("value_seconds"),
        **sampling.percent(none - time, none).columns("value_percent"),
        **sampling.percent(means - time, means).columns("saved_against_means_percent"),
        **sampling.percent(means - time, means - references[CLAIRVOYANT]).columns("share_of_clairvoyant_percent"),
        **lead,
    }
