"""A study's schemes as a planner names them: services, with their lags in minutes."""

from fractions import Fraction
from pathlib import Path
from typing import Any

from stdroute.errors import counted
from stdroute.report.parts import duration, scheme_label
from stdroute.schemes.builtin import SCHEMES
from stdroute.statistics.tables import Record
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.config.ranges import Factor
from stdroute.sweep.study.design import examined, examined_cells
from stdroute.sweep.study.study import Cell, Study

_MOST_IDS = 6


def service_name(study: Study, row: Record) -> str:
    """For a table's row. Times and ranges are those of its point or `cell`, or else those that all cells share."""
    setting = next(setting for setting in study.settings if scheme_label(setting.columns) == scheme_label(row))
    if "point" in row and study.config.design:
        cells = [study.cells[row["cell"]]]
        setting = setting.at(cells[0])
    else:
        cells = examined(study, study.series[study.series_of(row["cell"])]) if "cell" in row else examined_cells(study)
    values: Parameters = setting.values | {name: Path(path) for name, path in setting.files.items()}
    built_in = not study.version(SCHEMES, setting.scheme)
    if not built_in:
        name = setting.scheme.replace("_", " ")
    elif setting.scheme == "predictive":
        name = f"an exact forecast, {periods_in_words(cells, values.pop('horizon'))} ahead"
    elif setting.scheme == "sign":
        name = f"a sign at node {_shown(values.pop('node'))} for {ids_in_words(values.pop('links'))}"
    elif setting.scheme in ("ahead", "signs"):
        reach, lag = values.pop("hops"), values.pop("lag", 0)
        name = f"signs at {ids_in_words(values.pop('nodes'), 'node')}, showing" if "nodes" in values else "seeing"
        name += f" {_shown(reach)} link{'' if str(reach) == '1' else 's'} ahead"
        name += "" if str(lag) == "0" else f", {periods_in_words(cells, lag)} late"
    elif setting.scheme in ("none", "pretrip"):
        name = "no news" if setting.scheme == "none" else "news at departure only"
    else:
        links, lag = ids_in_words(values.pop("links", "all")), values.pop("lag", 0)
        name = f"live news of {links}" if str(lag) == "0" else f"news of {links}, {periods_in_words(cells, lag)} late"
    if built_in:
        name += f", in {_shown(values.pop('classes'))} classes" if "classes" in values else ""
        name += f", with errors of {_percent(values.pop('noise'))}" if "noise" in values else ""
        name += f", read {_percent(values.pop('probes'))} of the time" if "probes" in values else ""
        name += f", from {_percent(values.pop('probe_share'))} of the vehicles" if "probe_share" in values else ""
    rest = ", ".join(f"{key.replace('_', ' ')} {_shown(value)}" for key, value in values.items())
    return f"{name} ({rest})" if rest else name


def _percent(share: Any) -> str:
    if isinstance(share, Factor):
        return f"{_percent(share.low)} to {_percent(share.high)}"
    return f"{100 * float(share):g}%"


def _shown(value: object) -> str:
    if isinstance(value, Factor):
        return str(value).replace("..", " to ")
    return f"from {value.name}" if isinstance(value, Path) else str(value)


def period_seconds(cell: Cell) -> float | None:
    return cell.outline.step_seconds and cell.outline.step_seconds * cell.outline.steps_per_period


def periods_in_words(cells: list[Cell], periods: object) -> str:
    """Of a number of periods, or a share of the day such as 0.25K."""
    if isinstance(periods, Path):
        return f"the periods in {periods.name}"
    if isinstance(periods, Factor) and periods.unit:
        return f"{_percent(periods)} of the day"
    if isinstance(periods, Factor):
        low, high = (periods_in_words(cells, periods.written(end)) for end in (periods.low, periods.high))
        count, _, unit = low.partition(" ")
        return f"{count if not periods.low or unit.rstrip('s') in high else low} to {high}"
    text = str(periods)
    share = Fraction(text[:-1] or 1) if text.upper().endswith("K") else None
    if not all(cell.is_outlined for cell in cells):  # the process that prints a run's last lines has read no file
        return counted(int(Fraction(text)), "period") if share is None else f"{float(share):.0%} of the day"
    counts = [int(Fraction(text) if share is None else share * cell.outline.periods) for cell in cells]
    clocks = [period_seconds(cell) for cell in cells]
    if all(clocks) and len(spans := {count * (clock or 0) for count, clock in zip(counts, clocks, strict=True)}) == 1:
        return duration(spans.pop())
    return counted(counts[0], "period") if share is None else f"{float(share):.0%} of the day"


def ids_in_words(value: object, noun: str = "link") -> str:
    if isinstance(value, Path):
        return f"the {noun}s in {value.name}"
    if isinstance(value, Factor):
        amount = _shown(value).removeprefix("random ")
        return f"a random {amount} of the {noun}s" if value.unit else f"{amount} random {noun}s"
    text = "+".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if text.startswith("random"):
        amount = text.removeprefix("random").strip()
        return f"a random {amount} of the {noun}s" if "%" in amount else counted(int(amount), f"random {noun}")
    *ids, last = text.split("+")
    if len(ids) >= _MOST_IDS:
        return f"{noun}s {', '.join(ids[:3])} and {len(ids) - 2} more"
    return f"every {noun}" if text == "all" else f"{noun}s {', '.join(ids)} and {last}" if ids else f"{noun} {last}"
