"""Columns and files that change routes or times in the programs that write them, and that cannot be applied here."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from stdroute.errors import InputError, some_of
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.text import open_bytes
from stdroute.readers.tabular.units import plain

TOLLS = "holds tolls, which a single traveller's route takes no notice of. At equilibrium, give --toll-factor."
_EMPTY = {"", "nan", "na", "n/a", "null", "none"}


def _other_than(*idle: str) -> Callable[[str], bool]:
    return lambda cell: re.sub(r"[.,]0*$", "", cell) not in idle


# A pattern for the column's plain name; whether a cell has any effect; and what the column holds, with the remedy.
Known = tuple[str, Callable[[str], bool], str]
ON_TIMES: tuple[Known, ...] = (
    (r"(vdf)?penalty\d*", _other_than("0"), "holds penalties, which are not applied. Add them to the links' times."),
    (r"cyclelength", _other_than("0", "-1"), "holds signal timings, which add no delay here. Add it to the times."),
    (r"toll", _other_than("0"), TOLLS),
    (r"vdftoll\w*|toll(auto|sov|car|ab|ba)", _other_than("0"), "holds tolls, which are not applied. Name it toll."),
    (
        r"access|motorvehicle|motorcar",
        lambda cell: cell in ("no", "private"),
        "closes links to cars, which stay open here. Leave them out, or mark them in allowed_uses.",
    ),
    (
        r"lanes",
        lambda cell: not _other_than("0")(cell),
        "is 0 for links that stay open to cars here. If they are closed, leave them out.",
    ),
)
ON_SPEEDS: Known = (
    r"vdffreespeed(mph)?|vdflength(mi)?",
    _other_than("0"),
    "is not applied, and times follow length and free_speed. If they differ, give the minutes as vdf_fftt.",
)
ON_TRAFFIC: tuple[Known, ...] = (
    (
        r"(vdf)?preload\d*|(base|basedemand|background)volume",
        _other_than("0"),
        "holds traffic that is on the road already, which is not applied. Add it to the demand.",
    ),
    (
        r"vdf(plf|phf)\d*",
        _other_than("1", "0", "-1"),
        "holds peak factors, which are not applied. Give the peak hour's volumes and capacities.",
    ),
    (r"vdfpce\w*", _other_than("1"), "holds car equivalents, which are not applied. Give the volumes in cars."),
    (r"vdftype|vdfa", _other_than("0", "bpr"), "asks for another curve than BPR's, which is the only one here."),
)
_AS_LISTED = "is not followed, since each row of such a table is one way, for cars. Make the rows so, or give GMNS."
ON_PLAIN_ROWS: tuple[Known, ...] = (
    (r"direction|dir", lambda cell: not _other_than("0", "-1", "both")(cell), _AS_LISTED),
    (r"directed", lambda cell: cell in ("0", "false", "no"), _AS_LISTED),
    (r"modes|alloweduses?", lambda cell: not re.search(r"all|auto|car|^[twb]*c[twb]*$", cell), _AS_LISTED),
)
_SIGNALS = "holds signal timings, which add no delay here. Add the delays to movement.csv as penalties."
_BY_TIME = "holds time-of-day rules, which are not applied. Give those of whole links in link_tod.csv."
_EVENTS = "holds changes to capacities or lanes, which are not applied. Put those that you need in the table of links."
_SETTINGS = "may set periods, modes, link types and demand factors, which are not applied. Check the links and trips."
_FILES = {
    "segment": "may give parts of links other speeds, lanes or uses, which are not applied. Split those links.",
    "movement": "holds turns, which are applied only in a GMNS folder. Here every turn is allowed.",
    "link_tod": "holds time-of-day rules, which are not applied. For GMNS, give --window, such as 07:00-09:00.",
    **dict.fromkeys(("lane_tod", "segment_tod", "segment_lane_tod", "movement_tod"), _BY_TIME),
    **dict.fromkeys(("signal_timing_plan", "signal_timing_phase", "timing", "service_arc"), _SIGNALS),
    **dict.fromkeys(("scenario", "supply_side_scenario", "dynamic_traffic_management"), _EVENTS),
    **dict.fromkeys(("settings", "link_type", "mode_type"), _SETTINGS),
}


def doubt_columns(table: Table, known: tuple[Known, ...], kept: Sequence[bool] = ()) -> None:
    """A warning for each that has an effect on a `kept` row, or any row, unless the column is used after all."""
    found = {
        at: (matters, holds)
        for at, name in enumerate(table.header)
        for pattern, matters, holds in known
        if re.fullmatch(pattern, plain(name)) and name not in table.used
    }
    for at, cells in table.glance(list(found)).items():
        matters, holds = found[at]
        shown = (
            {cell for cell, keep in zip(cells, kept, strict=False) if keep} if len(cells) == len(kept) else set(cells)
        )
        if any(map(matters, shown - _EMPTY)):
            table.doubts[table.header[at]] = f"{table.path.name}: column {table.header[at]} {holds}"


def doubt_periods(table: Table, chosen: int, periods: dict[int, str]) -> None:
    """`periods` has the name of a column of each."""
    if others := [name for period, name in periods.items() if period != chosen]:
        table.quality.warn(
            f"{table.path.name} has VDF columns for periods {some_of(sorted(periods))}, and those of period {chosen} "
            f"were taken. To take another's, give --column vdf_period={others[0]}."
        )


def file_doubt(path: Path) -> str | None:
    """The warning for a file beside a table of links, should it not be read."""
    holds = _FILES.get(path.stem.lower()) if path.suffix.lower() in (".csv", ".yml") else None
    with suppress(InputError):
        if holds:
            with open_bytes(path) as file:
                return f"{path.name} {holds}" if len(file.read(2**16).strip().splitlines()) > 1 else None
    return None
