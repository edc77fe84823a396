"""`stdroute import`."""

from pathlib import Path
from typing import Annotated

import typer

from stdroute.cli.flags import Columns, Decimal, Encoding, IgnoreTurns, flag, reading_options


def import_network(
    files: Annotated[
        list[str],
        typer.Argument(help="Readings and their link table, a road network, or a tidy table."),
    ],
    out: Annotated[Path, flag("The network to write.", metavar="NETWORK.zarr")],
    link_table: Annotated[str | None, flag("The table of links, if it is not recognised.")] = None,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: Annotated[str | None, flag("dmy or mdy, for dates such as 03/04/2014.")] = None,
    time_unit: Annotated[str | None, flag("Of travel times: s, min or h.")] = None,
    length_unit: Annotated[str | None, flag("Of link lengths: m, km, mi or ft.")] = None,
    speed_unit: Annotated[str | None, flag("Of speeds: km/h, mph or m/s.")] = None,
    timezone: Annotated[str | None, flag("The zone of the window and the days, such as Europe/Copenhagen.")] = None,
    file_timezone: Annotated[str | None, flag("The zone of timestamps that name none, if it is another.")] = None,
    window: Annotated[str | None, flag("The hours to keep, or whose road rules apply, such as 06:00-09:00.")] = None,
    weekdays: Annotated[str | None, flag("Such as mon-fri.")] = None,
    period_seconds: Annotated[
        int | None, flag("The period; by default the readings' usual spacing, or 60 for roads.")
    ] = None,
    step_seconds: Annotated[float | None, flag("The clock step; by default chosen from the data.")] = None,
    min_day_coverage: Annotated[
        float | None, flag("Drop days below this share of a usual day's readings (0.5).")
    ] = None,
    max_filled: Annotated[float | None, flag("Refuse readings with a larger share of gaps (0.5).")] = None,
    stuck_run: Annotated[
        int | None, flag("In a run of this many equal readings, take all but the first as gaps.")
    ] = None,
    node_names: Annotated[
        str | None, flag("Where nodes have no ids: numbers (the default), or links for names such as start-of-7.")
    ] = None,
    snap_metres: Annotated[
        float | None, flag("Join link ends this close, where nodes have no ids (25 with readings; 1 in a layer).")
    ] = None,
    layer: Annotated[str | None, flag("The layer of links, in a GeoPackage that has several.")] = None,
    centroids: Annotated[
        str | None, flag("Roads: the nodes that no route passes through, such as 1-387 or a,b; or none.")
    ] = None,
    ignore_turns: IgnoreTurns = None,
    periods: Annotated[int | None, flag("Roads: periods in a day (40).")] = None,
    steps_per_period: Annotated[
        int | None, flag("Roads: clock steps in a period. Alone, it makes the step 10 s.")
    ] = None,
    days: Annotated[int | None, flag("Roads: days to draw (50).")] = None,
    demand: Annotated[
        str | None, flag("Roads: an hour's trips. Usual times and incidents then follow the traffic.", metavar="FILE")
    ] = None,
    incidents: Annotated[float | None, flag("Roads: incidents a day (4; with --demand, by the rate).")] = None,
    incident_rate: Annotated[float | None, flag("With --demand: incidents for each million vehicle-km (4.9).")] = None,
    seed: Annotated[int | None, flag("Roads: the seed of the days (0).", min=0)] = None,
) -> None:
    """Turn your files into a network, and say what was found in them."""
    options = reading_options(**{name: value for name, value in locals().items() if name not in ("files", "out")})
    from stdroute.readers.account import with_parts
    from stdroute.readers.detect import import_files
    from stdroute.store.network_file import require_replaceable, save_network

    require_replaceable(out)
    imported = import_files(files, options)
    network, quality = imported.network, with_parts(imported).as_dict()
    save_network(out, network, quality=quality)
    for what, count in quality["counts"]:
        print(f"{count:>12,}  {what}")
    for note in quality["notes"]:
        print(note)
    nodes, links = len(network.node_ids), len(network.link_ids)
    print(f"{out}: {nodes:,} nodes, {links:,} links, {network.periods:,} periods, {network.days:,} days")
