"""The value of each scheme on held-out days, beside its in-sample value."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.intervals import mean, percent
from stdroute.statistics.reading import SPREAD, by_network, cell_columns, checked, origin_weights, spread_sums
from stdroute.statistics.tables import Record
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task

Key = tuple[int, str]  # a setting and a method


def held_out_rows(study: Study, store: Store, networks: Sequence[Replicate], tasks: Sequence[Task]) -> Iterator[Record]:
    groups = by_network(tasks, "evaluate")
    for index, columns in enumerate(cell_columns(study)):
        own = [network for network in networks if network.cell == index]
        samples: dict[Key, list[Array]] = defaultdict(list)
        spreads: dict[Key, list[Array]] = defaultdict(list)
        for network in own:
            times, weights = _daily_means(study, store, network, groups[network.id])
            for key, daily in times.items():
                spreads[key].append(daily[-len(SPREAD) :])
                times[key] = daily[: -len(SPREAD)]
            for key, daily in times.items():
                # Several networks are the replicates; with one, its days are.
                samples[key].append(np.array([daily @ weights]) if len(own) > 1 else daily * weights * len(daily))
        joined = {key: np.concatenate(values) for key, values in samples.items()}
        examples = {task.setting: task for task in next(iter(groups[own[0].id].values()))}
        step_seconds = study.cells[index].outline.step_seconds or math.nan
        for (setting, method), time in joined.items():
            names = {"scheme": study.settings[setting].scheme, "parameter": study.settings[setting].parameter}
            traits = {"lag_periods": examples[setting].lag, "links_covered": examples[setting].covered}
            unit = {"interval_over": "networks" if len(own) > 1 else "days", "replicates": len(time)}
            none, means, clairvoyant = (joined[study.plain_none, name] for name in (method, "mean", "clairvoyant"))
            rival = joined.get((setting, "persistence"))
            figures = compare(time, none, means, clairvoyant, step_seconds, rival)
            figures |= dict(zip(SPREAD, np.mean(spreads[setting, method], axis=0), strict=True))
            yield columns | names | {"method": method, "sample": "held-out"} | traits | unit | figures


def _daily_means(
    study: Study, store: Store, network: Replicate, groups: dict[str, list[Task]]
) -> tuple[dict[Key, Array], Array]:
    """By setting and method: each held-out day's mean time, then the spreads. And the days' probabilities."""
    cell, total = study.cells[network.cell], 0.0
    sums: dict[Key, Array] = defaultdict(lambda: np.zeros(1))
    for destination, tasks in groups.items():
        for task in tasks:
            with checked(store, task) as record:
                details = store.details(record)
                taken = details["travel_time"].values
                weights = origin_weights(study, cell, destination, taken[:, :, 0])
                spread = spread_sums(study, store, record, weights)
            origins = np.flatnonzero(weights)
            daily = (taken[study.departures][:, origins].mean(axis=0) * weights[origins, None]).sum(axis=0)
            key = task.setting, task.options["method"]
            draws = study.settings[task.setting].draws
            sums[key] = sums[key] + np.append(daily, spread) / draws
        total += weights.sum()
    return {key: daily / total for key, daily in sums.items()}, details["probability"].values


def compare(
    time: Array, none: Array, means: Array, clairvoyant: Array, step_seconds: float, rival: Array | None
) -> Record:
    """Paired comparisons of trip times, with one value for each replicate in every array."""
    lead = np.full(len(time), np.nan) if rival is None else rival - time
    return {
        **mean(time).columns("expected_time"),
        **mean((none - time) * step_seconds).columns("value_seconds"),
        **percent(none - time, none).columns("value_percent"),
        **percent(means - time, means).columns("saved_against_means_percent"),
        **percent(means - time, means - clairvoyant).columns("share_of_clairvoyant_percent"),
        **percent(lead, means).columns("lead_over_persistence_percent"),
    }
