"""Times against the informed share, the share that is best for everybody, and the flows that move."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from stdroute.analyses.equilibrium.findings import CHANCE, ERROR, GAIN, LOSS, UNCONVERGED
from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import fresh_split, roads_and_demand
from stdroute.analyses.equilibrium.study_keys import ShareFacts, ShareOptions
from stdroute.model.network import Array
from stdroute.statistics.intervals import Sampling, mean, percent
from stdroute.statistics.tables import Record
from stdroute.store.batches import Solve
from stdroute.sweep.study.analysis import LongRows, Results, Solved
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns, marked_columns, series_columns
from stdroute.sweep.study.tasks import Replicate

GROUPS = ("uninformed", "informed", "everybody")
TABLES = ("equilibrium", "best_shares", "moved_flows")  # each has a held-out namesake
OVERALL = ("equilibrium_overall", "best_shares_overall")  # likewise; in a design, averages over the points


class GroupTimes(NamedTuple):
    """One group's minutes at one share, by network; or (draw, trial), for the days to come of a lone network."""

    minutes: Array
    error: Array
    converged: bool


class Point(TypedDict):
    """One network at one share. The lists are by group."""

    share: float
    converged: bool
    gap: float
    gap_is_lower_bound: bool
    minutes: list[float]
    error: list[float]
    by_trial: NotRequired[list[list[list[float]]]]  # for a lone network: the minutes by group, draw and trial


class CurveSums(TypedDict):
    held_out: bool
    setting: int
    demand_factor: float
    points: list[Point]  # by share
    moved: list[list[float]]


def _names(study: Study, columns: Record, setting: int, factor: float, held_out: bool = False) -> Record:
    names = study.settings[setting].columns | {"demand_factor": factor}
    return (
        columns
        | names
        | {"loading": study.section(EquilibriumSection).loading, "sample": "held-out" if held_out else "in-sample"}
    )


def _by_group(values: list[float], share: float) -> list[float]:
    return [*values, (1 - share) * values[0] + share * values[1]]


def network_sums(study: Study, network: Replicate, solved: Solved[ShareOptions]) -> tuple[list[CurveSums], LongRows]:
    """For each setting and demand factor: its curve over the shares, and the flows that move. Draws are averaged."""
    curves: dict[tuple[int, float, bool], dict[float, list[Solve]]] = defaultdict(lambda: defaultdict(list))
    rows = []
    for task, solve in solved:
        facts, factor, share = solve.facts, task.options["demand_factor"], task.options["share"]
        curves[task.setting, factor, "held_out" in task.options][share].append(solve)
        if "held_out" in task.options:
            continue
        row = {"solve": task.id, "network": network.id} | _names(
            study, cell_columns(study)[network.cell], task.setting, factor
        )
        row |= {"draw": task.draw, "share": share}
        for name in ("minutes", "error"):
            row |= {
                f"{group}_{name}": value for group, value in zip(GROUPS, _by_group(facts[name], share), strict=True)
            }
        rows.append(
            row | {name: facts[name] for name in ("gap", "converged", "gap_is_lower_bound", "iterations", "seconds")}
        )
    sums = [
        CurveSums(
            held_out=held_out,
            setting=setting,
            demand_factor=factor,
            points=[
                point_of(share, [cast(ShareFacts, solve.facts) for solve in draws]) for share, draws in curve.items()
            ],
            moved=_moved(curve[0], curve[max(curve)]),
        )
        for (setting, factor, held_out), curve in curves.items()
    ]
    return sums, {"equilibria": rows}


def point_of(share: float, draws: list[ShareFacts]) -> Point:
    point: Point = {
        "share": share,
        "converged": all(facts["converged"] for facts in draws),
        "gap": max(facts["gap"] for facts in draws),
        "gap_is_lower_bound": any(facts["gap_is_lower_bound"] for facts in draws),
        "minutes": np.mean([_by_group(facts["minutes"], share) for facts in draws], axis=0).tolist(),
        "error": np.mean([_by_group(facts["error"], share) for facts in draws], axis=0).tolist(),
    }
    if len(draws[0].get("by_trial", [[]])[0]) > 1:
        by_class = np.array([facts["by_trial"] for facts in draws]).swapaxes(0, 1)
        point["by_trial"] = np.array(_by_group(list(by_class), share)).tolist()
    return point


def _moved(without: list[Solve], informed: list[Solve]) -> list[list[float]]:
    """For each link, the means over days of its flow without news, of the change, and of the change's size."""
    before, after = (np.array([solve.details()["vehicles"].values for solve in draws]) for draws in (without, informed))
    return [flows.mean(axis=(0, 2)).tolist() for flows in (before, after - before, np.abs(after - before))]


def savings(study: Study, sums: list[CurveSums]) -> list[tuple[float, float]]:
    """Everybody's, at each share."""
    at, held_out = GROUPS.index("everybody"), fresh_split(study) is not None
    times = ([point["minutes"][at] for point in curve["points"]] for curve in sums if curve["held_out"] == held_out)
    return [(before - after, before) for before, *shares in times for after in shares]


def write_tables(results: Results[list[CurveSums]]) -> None:
    _write_sample(results, held_out=False)
    if fresh_split(results.study):
        _write_sample(results, held_out=True)


def _write_sample(results: Results[list[CurveSums]], held_out: bool) -> None:
    study = results.study
    curves: dict[tuple[int, int, float], list[list[Point]]] = defaultdict(list)
    moved: dict[tuple[int, int, float], Any] = defaultdict(float)
    for cell, network in results.sums():
        for sums in (sums for sums in network if sums["held_out"] == held_out):
            curves[key := (cell, sums["setting"], sums["demand_factor"])].append(sums["points"])
            moved[key] += np.array(sums["moved"])
    rows, best, links = [], [], []
    for key, networks in curves.items():
        names = _names(study, marked_columns(study, key[0]), *key[1:], held_out) | {"networks": len(networks)}
        points = list(zip(*networks, strict=True))
        curve, found = curve_of(points)
        if held_out:
            trips = key[2] * float(roads_and_demand(study, study.cells[key[0]])[1].volumes.sum())
            curve = [
                row | {"trips": trips} | _minutes_saved(points[0], at) for row, at in zip(curve, points, strict=True)
            ]
        rows += [names | row for row in curve]
        best.append(names | found)
        state = {"share": curve[-1]["share"], "converged": curve[0]["converged"] and curve[-1]["converged"]}
        links.append(_links(study, key[0], names | state, moved[key] / len(networks)))
    for name, table in zip(TABLES, (rows, best, chain.from_iterable(links)), strict=True):
        results.write("held_out_" * held_out + name, table)
    if study.config.design:
        _write_overall(results, curves, held_out)


def _write_overall(
    results: Results[list[CurveSums]], curves: dict[tuple[int, int, float], list[list[Point]]], held_out: bool
) -> None:
    """For each series. Its cells are the replicates, each with the mean of its networks."""
    study, rows, best = results.study, [], []
    pooled, networks = defaultdict[tuple[int, int, float], list[list[Point]]](list), Counter[tuple[int, int, float]]()
    for (cell, setting, factor), found in curves.items():
        pooled[key := (study.series_of(cell), setting, factor)].append(list(map(_averaged, zip(*found, strict=True))))
        networks[key] += len(found)
    for key, cells in pooled.items():
        names = _names(study, series_columns(study, key[0]), *key[1:], held_out) | {"networks": networks[key]}
        curve, chosen = curve_of(list(zip(*cells, strict=True)))
        rows += [names | row for row in curve]
        best.append(names | chosen)
    for name, table in zip(OVERALL, (rows, best), strict=True):
        results.write("held_out_" * held_out + name, table)


def _averaged(point: Sequence[Point]) -> Point:
    return {
        "share": point[0]["share"],
        "converged": all(network["converged"] for network in point),
        "gap": max(network["gap"] for network in point),
        "gap_is_lower_bound": any(network["gap_is_lower_bound"] for network in point),
        "minutes": np.mean([network["minutes"] for network in point], axis=0).tolist(),
        "error": np.mean([network["error"] for network in point], axis=0).tolist(),
    }


def curve_of(points: Sequence[Sequence[Point]]) -> tuple[list[Record], Record]:
    """A row for each share, and the row on the best share. `points` is by share, from 0, and by network."""
    rows = [_row(point, points[0]) for point in points]
    return rows, _best_share(rows, [_times(point, "everybody") for point in points])


def _times(point: Sequence[Point], group: str) -> GroupTimes:
    at = GROUPS.index(group)
    minutes, error = np.array([(network["minutes"][at], network["error"][at]) for network in point]).T.copy()
    if "by_trial" in point[0]:
        minutes = np.array(point[0]["by_trial"][at])
        error = np.full(minutes.shape, error[0])
    return GroupTimes(minutes, error, all(network["converged"] for network in point))


def _minutes_saved(nobody_informed: Sequence[Point], point: Sequence[Point]) -> Record:
    saved = _times(nobody_informed, "everybody").minutes - _times(point, "everybody").minutes
    return (mean if saved.ndim == 1 else Sampling().mean)(saved).columns("everybody_saved_minutes")


def _saving(name: str, before: GroupTimes, after: GroupTimes) -> Record:
    """The per cent of `before` that is saved, and whether that is a finding."""
    saved = (percent if before.minutes.ndim == 1 else Sampling().percent)(
        before.minutes - after.minutes, before.minutes
    )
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


def _row(point: Sequence[Point], nobody_informed: Sequence[Point]) -> Record:
    times = {group: _times(point, group) for group in GROUPS}
    row: Record = {"share": point[0]["share"], "converged": times["everybody"].converged}
    row["gap"] = max(network["gap"] for network in point)
    row["gap_is_lower_bound"] = any(network["gap_is_lower_bound"] for network in point)
    for group, taken in times.items():
        row |= {f"{group}_minutes": float(taken.minutes.mean()), f"{group}_error": float(taken.error.mean())}
    for group, taken in times.items():
        row |= _saving(f"{group}_saved", _times(nobody_informed, "everybody"), taken)
    return row | _saving("advantage", times["uninformed"], times["informed"])


def _best_share(rows: list[Record], everybody: list[GroupTimes]) -> Record:
    """The least share that no other beats beyond the runs' error, and what informing the largest share adds to it."""
    converged = all(taken.converged for taken in everybody)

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
    for values in zip(*(column.tolist() for column in (*ids, *flows)), strict=True):
        yield names | dict(zip(columns, values, strict=True))
