"""Times against the informed share, the share that is best for everybody, and the flows that move."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stdroute.analyses.equilibrium.findings import CHANCE, ERROR, GAIN, LOSS, UNCONVERGED
from stdroute.analyses.equilibrium.study_inputs import roads_and_demand
from stdroute.model.network import Array
from stdroute.statistics.intervals import percent
from stdroute.statistics.tables import Record
from stdroute.store.batches import Solve
from stdroute.sweep.run.aggregation import Results, Solved, Sums, cell_columns
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate

GROUPS = ("uninformed", "informed", "everybody")


class Times(NamedTuple):
    """One group's minutes at one share, with an entry for each network."""

    minutes: Array
    error: Array
    converged: bool


def _names(study: Study, cell: int, setting: int, factor: float) -> Record:
    own = study.settings[setting]
    names = {"scheme": own.scheme, "parameter": own.parameter, "demand_factor": factor}
    return cell_columns(study)[cell] | names | {"loading": study.config.equilibrium.loading, "sample": "in-sample"}


def _by_group(values: list[float], share: float) -> list[float]:
    return [*values, (1 - share) * values[0] + share * values[1]]


def sums(study: Study, network: Replicate, solved: Solved) -> Sums:
    """For each setting and demand factor: its curve over the shares, and the flows that move. Draws are averaged."""
    curves: dict[tuple[int, float], dict[float, list[Solve]]] = defaultdict(lambda: defaultdict(list))
    rows = []
    for task, solve in solved:
        facts, factor, share = solve.facts, task.options["demand_factor"], task.options["share"]
        curves[task.setting, factor][share].append(solve)
        row = {"solve": task.id, "network": network.id} | _names(study, network.cell, task.setting, factor)
        row |= {"draw": task.draw, "share": share}
        for name in ("minutes", "error"):
            row |= {f"{group}_{name}": own for group, own in zip(GROUPS, _by_group(facts[name], share), strict=True)}
        rows.append(
            row | {name: facts[name] for name in ("gap", "converged", "gap_is_lower_bound", "iterations", "seconds")}
        )
    values = [
        [
            *key,
            [point_of(share, [solve.facts for solve in own]) for share, own in curve.items()],
            _moved(curve[0], curve[max(curve)]),
        ]
        for key, curve in curves.items()
    ]
    return Sums(values, {"equilibria": rows})


def point_of(share: float, facts: list[Record]) -> Record:
    """One network at one share, from the facts of its draws."""
    means = {name: np.mean([_by_group(own[name], share) for own in facts], axis=0) for name in ("minutes", "error")}
    worst = {name: max(own[name] for own in facts) for name in ("gap", "gap_is_lower_bound")}
    converged = all(own["converged"] for own in facts)
    return {"share": share, "converged": converged} | worst | {name: own.tolist() for name, own in means.items()}


def _moved(without: list[Solve], informed: list[Solve]) -> list[list[float]]:
    """For each link, the means over days of its flow without news, of the change, and of the change's size."""
    before, after = (np.array([solve.details()["vehicles"].values for solve in own]) for own in (without, informed))
    return [own.mean(axis=(0, 2)).tolist() for own in (before, after - before, np.abs(after - before))]


def write(results: Results) -> None:
    study = results.study
    curves: dict[tuple[int, int, float], list[list[Record]]] = defaultdict(list)
    moved: dict[tuple[int, int, float], Any] = defaultdict(float)
    for cell, values in results.sums():
        for setting, factor, points, flows in values:
            curves[cell, setting, factor].append(points)
            moved[cell, setting, factor] += np.array(flows)
    rows, best, links = [], [], []
    for key, networks in curves.items():
        names = _names(study, *key) | {"networks": len(networks)}
        own, found = curve_of(list(zip(*networks, strict=True)))
        rows += [names | row for row in own]
        best.append(names | found)
        state = {"share": own[-1]["share"], "converged": own[0]["converged"] and own[-1]["converged"]}
        links.append(_links(study, key[0], names | state, moved[key] / len(networks)))
    results.write("equilibrium", rows)
    results.write("best_shares", best)
    results.write("moved_flows", (row for own in links for row in own))


def curve_of(points: Sequence[Sequence[Record]]) -> tuple[list[Record], Record]:
    """A row for each share, and the row on the best share. `points` is by share, from 0, and by network."""
    rows = [_row(point, points[0]) for point in points]
    return rows, _best_share(rows, [_times(point, "everybody") for point in points])


def _times(point: Sequence[Record], group: str) -> Times:
    minutes, error = (np.array([own[name][GROUPS.index(group)] for own in point]) for name in ("minutes", "error"))
    return Times(minutes, error, all(own["converged"] for own in point))


def _saving(name: str, before: Times, after: Times) -> Record:
    """The per cent of `before` that is saved, and whether that is a finding."""
    saved = percent(before.minutes - after.minutes, before.minutes)
    error = 100 * float((before.error + after.error).sum() / (before.minutes.sum() or 1))
    if not (before.converged and after.converged):
        finding = UNCONVERGED
    elif not abs(saved.value) > error:
        finding = ERROR
    elif saved.low <= 0 <= saved.high:
        finding = CHANCE
    else:
        finding = GAIN if saved.value > 0 else LOSS
    return saved.columns(f"{name}_percent") | {f"{name}_error_percent": error, f"{name}_finding": finding}


def _row(point: Sequence[Record], nobody_informed: Sequence[Record]) -> Record:
    times = {group: _times(point, group) for group in GROUPS}
    row = {"share": point[0]["share"], "converged": times["everybody"].converged}
    row |= {name: max(own[name] for own in point) for name in ("gap", "gap_is_lower_bound")}
    for group, own in times.items():
        row |= {f"{group}_minutes": float(own.minutes.mean()), f"{group}_error": float(own.error.mean())}
    for group, own in times.items():
        row |= _saving(f"{group}_saved", _times(nobody_informed, "everybody"), own)
    return row | _saving("advantage", times["uninformed"], times["informed"])


def _best_share(rows: list[Record], everybody: list[Times]) -> Record:
    """The least share that no other beats beyond the runs' error, and what informing the largest share adds to it."""
    converged = all(own.converged for own in everybody)

    def beaten(at: int) -> bool:
        least = (everybody[at].minutes - everybody[at].error).sum()
        return any((other.minutes + other.error).sum() < least for other in everybody)

    best = next(at for at in range(len(rows)) if not beaten(at))
    found = {"converged": converged, "gap": max(row["gap"] for row in rows), "best_share": rows[best]["share"]}
    found |= _saving("best_saved", everybody[0], everybody[best]) | {"largest_share": rows[-1]["share"]}
    found |= _saving("largest_saved", everybody[0], everybody[-1]) | _saving(
        "beyond_best", everybody[best], everybody[-1]
    )
    if not converged:  # the missing share could be the best
        for name in found:
            if name.startswith(("best", "beyond")):
                found[name] = UNCONVERGED if name.endswith("finding") else math.nan
    return found


def _links(study: Study, cell: int, names: Record, flows: Array) -> Iterator[Record]:
    supply = roads_and_demand(study, study.cells[cell])[0]
    columns = ("link", "from", "to", "vehicles_without_news", "net_change", "moved")
    ids = supply.link_ids, supply.node_ids[supply.tails], supply.node_ids[supply.heads]
    for values in zip(*(own.tolist() for own in (*ids, *flows)), strict=True):
        yield names | dict(zip(columns, values, strict=True))
