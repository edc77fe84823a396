"""Trips as the weights of a study's origins and destinations."""

from pathlib import Path
from typing import Any

from stdroute.model.trip_table import TripTable
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import WARNING
from stdroute.readers.trips.trip_file import read_trips


def read_weights(path: Path, columns: dict[Any, str] | None = None) -> TripTable:
    """The numbers of a TNTP file are taken for nodes."""
    trips = read_trips(path, "weight", TableOptions(columns=columns or {}))
    doubts = [note.removeprefix(WARNING) for note in trips.quality.all_notes()]
    return TripTable.of(trips.names, trips.ends[0], trips.ends[1], trips.amounts, bool(trips.zoned), doubts)
