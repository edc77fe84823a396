"""Whether a study adds up a city's trips, and how it writes their hours."""

from stdroute.report.parts import with_interval
from stdroute.statistics.tables import Record
from stdroute.sweep.study.study import Study

HOURS_SAVED = "vehicle-hours saved a day"


def counts_vehicles(study: Study) -> bool:
    """With a list of destinations, weights need only be in proportion, and may count nothing."""
    return study.config.trips.is_citywide and study.inputs.weights is not None


def hours_saved(row: Record) -> str:
    return with_interval(row, "vehicle_hours_saved", hour_digits(row))


def hour_digits(row: Record) -> int:
    return 0 if row["vehicle_hours"] >= 10_000 else 1 if row["vehicle_hours"] >= 100 else 3
