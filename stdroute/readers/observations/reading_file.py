"""What a format of readings gives."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.quality import Quality
from stdroute.readers.tabular.table import Chunk, Table, distinct
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import Measures


class ReadingRows(NamedTuple):
    """Some readings. `link` is a position in the link table, or -1; `stamp` is one in `stamps`."""

    link: Array
    stamps: Array
    stamp: Array
    measures: Measures


RowReader = Callable[[LinkTable, Timestamps], Iterator[ReadingRows]]


class ReadingFile(NamedTuple):
    path: Path
    quality: Quality
    quantity: str  # time or speed
    unit: str | None  # as the file states it
    rows: RowReader
    table: Table | None = None
    #: Set for one run of a simulation, which is a day with no date: its stamps count from that day's midnight.
    run_interval: int | None = None


def listed_rows(table: Table, measure: str) -> RowReader:
    """For a table with one reading in each row."""
    ends = ("from", "to") if table.has("from", "to") else ()

    def rows(links: LinkTable, timestamps: Timestamps) -> Iterator[ReadingRows]:
        for chunk in table.chunks("link", *Timestamps.roles(table), "direction", *ends, numeric=[measure]):
            names, codes = table.ids(chunk, "link")
            if table.has("direction"):
                sides, codes = _combined(codes, chunk, "direction")
                link = links.positions([names[at] for at, _ in sides], table.path, [side for _, side in sides])[codes]
            else:
                link = links.positions(names, table.path).take(codes)
            if ends:
                _require_same_way(table, chunk, link, links)
            (measures,) = table.measures(chunk, measure)
            yield ReadingRows(link, *timestamps.seconds(table, chunk), measures)

    return rows


def _combined(codes: Array, chunk: Chunk, role: str) -> tuple[list[tuple[int, str]], Array]:
    """The distinct pairs of a code and that column's text, and each row's place among them."""
    texts, other = distinct(chunk[role])
    pairs, places = np.unique(codes * len(texts) + other, return_inverse=True)
    return [(pair // len(texts), texts[pair % len(texts)]) for pair in pairs.tolist()], places


def _require_same_way(table: Table, chunk: Chunk, link: Array, links: LinkTable) -> None:
    """The readings' own from and to may be all that tells two directions apart."""
    against = (link >= 0) & (not links.snapped)
    for role, right, wrong in (("from", links.tails, links.heads), ("to", links.heads, links.tails)):
        pairs, places = _combined(link, chunk, role)
        against &= np.array([right[at] != node == wrong[at] for at, node in pairs])[places]
    problem = f"Its from and to are the reverse of those in {links.path.name}. Give each direction its own id."
    table.check(chunk, "link", ~against, problem)
