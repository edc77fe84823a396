"""What a format of readings gives."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from stdroute.model.network import Array
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import Measures


class ReadingRows(NamedTuple):
    """Some readings. `link` is a position in the link table, or -1; `stamp` is one in `stamps`."""

    link: Array
    stamps: Array
    stamp: Array
    measures: Measures


class ReadingFile(NamedTuple):
    table: Table
    quantity: str  # time or speed
    unit: str | None  # as the file states it
    rows: Callable[[LinkTable, Timestamps], Iterator[ReadingRows]]
