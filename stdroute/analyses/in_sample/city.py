"""Whether a study adds up a city's trips, and how it writes their hours."""

import math
from pathlib import Path

from stdroute.errors import counted
from stdroute.report.parts import Table, with_interval
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.study import Study

HOURS_SAVED = "vehicle-hours saved a day"


def counts_vehicles(study: Study) -> bool:
    """With a list of destinations, weights need only be in proportion, and may count nothing."""
    return study.config.trips.is_citywide and study.inputs.weights is not None


def hours_saved(row: Record) -> str:
    return with_interval(row, "vehicle_hours_saved", hour_digits(row))


def hour_digits(row: Record) -> int:
    return 0 if row["vehicle_hours"] >= 10_000 else 1 if row["vehicle_hours"] >= 100 else 3


def with_hours(table: Table, path: Path) -> Table:
    """A table with a row for each scheme, and beside it their hours, if the study has one cell with a clock."""
    hours = list(read_table(path))
    if len(hours) == len(table.rows) and not math.isnan(hours[0]["vehicle_hours"]):
        table.header.append(f"{HOURS_SAVED}, {hours[0]['sample']}")
        if lost := math.ceil(hours[0]["trips_left_out"]):
            table.caption += f"; without {counted(lost, 'trip')} with no route, or outside the config's `trips`"
        for line, row in zip(table.rows, hours, strict=True):
            line.append(hours_saved(row))
    return table
