"""`stdroute equilibrate`."""

import bz2
import gzip
import json
import lzma
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from stdroute.cli.flags import Columns, Decimal, Encoding, IgnoreTurns, Json, flag, reading_options
from stdroute.errors import InputError

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_NOT_OPTIONS = ("roads", "demand", "share", "flows", "as_json")


def equilibrate(
    roads: Annotated[str, typer.Argument(help="A road network, or a table of from, to, free_flow, capacity.")],
    demand: Annotated[str, typer.Argument(help="TNTP trips, GMNS demand, or a table of from, to, volume.")],
    share: Annotated[
        list[str] | None, flag("A scheme's share of the travellers, such as perfect=0.3.  [default: none=1]")
    ] = None,
    loading: Annotated[str | None, flag("static or queue.  [default: static]")] = None,
    gap: Annotated[float | None, flag("The relative gap at which to stop.  [default: 1e-4]")] = None,
    max_iterations: Annotated[int | None, flag("Stop after so many, converged or not.")] = None,
    minutes: Annotated[float | None, flag("Queues: the time over which the volumes leave (60).")] = None,
    period_minutes: Annotated[float | None, flag("Queues: the length of a period, for tables and lags (1).")] = None,
    step_minutes: Annotated[float | None, flag("Queues: the clock step; by default chosen from the data.")] = None,
    toll_factor: Annotated[float | None, flag("Static: the minutes that a unit of toll counts for.")] = None,
    distance_factor: Annotated[float | None, flag("Static: the minutes that a unit of length counts for.")] = None,
    centroids: Annotated[str | None, flag("The nodes that no route passes through, such as 1-387; or none.")] = None,
    ignore_turns: IgnoreTurns = None,
    window: Annotated[str | None, flag("The hours whose rules in link_tod.csv apply, such as 07:00-09:00.")] = None,
    weekdays: Annotated[str | None, flag("The days whose rules apply (mon-fri).")] = None,
    time_unit: Annotated[str | None, flag("Of free-flow times: s, min or h.")] = None,
    length_unit: Annotated[str | None, flag("Of link lengths: m, km, mi or ft.")] = None,
    speed_unit: Annotated[str | None, flag("Of speeds: km/h, mph or m/s.")] = None,
    layer: Annotated[str | None, flag("The layer of links, in a GeoPackage that has several.")] = None,
    snap_metres: Annotated[float | None, flag("Join line ends this close, in a layer without node ids (1).")] = None,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    flows: Annotated[Path | None, flag("Write each link's flow and time here.", metavar="FILE.csv")] = None,
    as_json: Json = False,
) -> None:
    """Find the traffic when shares of all travellers have information. It fails if the gap is not reached."""
    options = reading_options(**{name: value for name, value in locals().items() if name not in _NOT_OPTIONS})
    shares = _shares(share or ["none=1"])
    if flows and (flows.is_dir() or not flows.parent.is_dir()):
        raise InputError(f"--flows is {flows}. Name a file in a folder that exists.")
    if flows and flows.resolve() in (Path(roads).resolve(), Path(demand).resolve()):
        raise InputError(f"--flows would overwrite {flows}. Name another file.")
    from stdroute.analyses.equilibrium.assignment import find
    from stdroute.statistics.tables import write_rows

    found = find(roads, demand, shares, options)
    for note in found.notes:
        print(note, file=sys.stderr)
    state = {"gap": found.gap, "converged": found.converged, "sample": "in-sample"}
    if flows:
        table = found.flow.to_dataframe().assign(minutes=found.time.to_series(), **state).reset_index()
        with _OPENERS.get(flows.suffix, open)(flows, "wt", newline="", encoding="utf-8") as file:
            write_rows(file, (dict(zip(table.columns, row, strict=True)) for row in table.itertuples(index=False)))
    if as_json:
        by_scheme = {"expected_time": found.expected_time, "error": found.error}
        facts = {"gap_is_lower_bound": found.gap_is_lower_bound, "iterations": found.iterations, "share": shares}
        print(json.dumps({name: array.to_series().to_dict() for name, array in by_scheme.items()} | state | facts))
    else:
        print(found.summary())
    if not found.converged:
        raise InputError(f"The gap stopped at {found.gap:.2g}. Give more --max-iterations, or accept a larger --gap.")


def _shares(items: list[str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    for item in items:
        scheme, _, text = (part.strip() for part in item.rpartition("="))
        try:
            share = float(text if scheme else "")
        except ValueError:
            raise InputError(f"--share is {item}. Write SCHEME=SHARE, such as delayed:lag=5=0.3.") from None
        shares[scheme] = shares.get(scheme, 0) + share
    return shares
