"""A network as a tidy table: from, to, period, day, travel_time, and optionally link and probability."""

from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError, in_file
from stdroute.model.network import LONGEST_TIME, Array, Network
from stdroute.readers.formats.base import Format
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Imported
from stdroute.readers.roads.unapplied import ON_PLAIN_ROWS, doubt_columns
from stdroute.readers.tabular.ids import node_spellings, typed_ids
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import plain

REQUIRED = ("from", "to", "period", "day", "travel_time")
ROLES = (*REQUIRED, "link", "probability")
Ids = list[Any] | Array


def read(path: Path, options: TableOptions) -> Imported:
    table = Table(path, ROLES, options)
    table.require(*REQUIRED)
    if "link" not in options.columns and table.has("link") and plain(table.name("link")) == "id":
        del table.columns["link"]  # here it numbers the rows
    rows = table.whole(*ROLES)
    doubt_columns(table, ON_PLAIN_ROWS)
    period, time, probability = table.numbers(rows, "period", "travel_time", "probability")
    table.check(rows, "period", (period >= 0) & (period == np.floor(period)), "A period is a whole number from 0.")
    whole = (time >= 1) & (time <= LONGEST_TIME) & (time == np.floor(time))
    table.check(rows, "travel_time", whole, f"A travel time is a whole number of steps from 1 to {LONGEST_TIME:,}.")
    nodes, tail, head = end_nodes(table, rows)
    day_ids, day = sorted_if_numbers(*table.ids(rows, "day"))
    pair = tail * len(nodes) + head
    link_ids, link = sorted_if_numbers(*named_links(table, rows, pair)) if table.has("link") else numbered_links(pair)
    first = np.unique(link, return_index=True)[1]
    ends = typed_ids([nodes[at] for at in (*tail[first], *head[first])])
    tails, heads = ends[: len(first)], ends[len(first) :]
    order = rows_in_order(table, period, link, day, link_ids, day_ids, tails, heads)
    weights = day_probabilities(table, rows, probability, day) if table.has("probability") else None
    with in_file(path):
        network = Network.from_arrays(tails, heads, time[order], weights, link_ids=link_ids, day_ids=day_ids)
    return Imported(network, table.quality)


def end_nodes(table: Table, rows: Chunk) -> tuple[list[str], Array, Array]:
    """The nodes' names, and each row's tail and head among them."""
    (tail_ids, tail), (head_ids, head) = table.ids(rows, "from"), table.ids(rows, "to")
    spelling = node_spellings(tail_ids + head_ids, table.quality)
    names, codes = np.unique([spelling.get(name, name) for name in tail_ids + head_ids], return_inverse=True)
    return names.tolist(), codes[tail], codes[len(tail_ids) + head]


def rows_in_order(
    table: Table, period: Array, link: Array, day: Array, link_ids: Ids, day_ids: Ids, tails: Ids, heads: Ids
) -> Array:
    """The row of each (period, link, day), of which there must be exactly one."""

    def describe(at_period: int, at_link: int, at_day: int) -> str:
        name = f"link {link_ids[at_link]}" if table.has("link") else "the link"
        when = f" in period {at_period}" * table.has("period")
        when += f" {'of' if when else 'on'} day {day_ids[at_day]}" * table.has("day")
        return f"{name} from {tails[at_link]} to {heads[at_link]}{when}"

    # Checked on sorted rows, so that a stray period number allocates nothing.
    order = np.lexsort((day, link, period))
    found = np.column_stack([np.minimum(period, len(order)), link, day])[order].astype(np.int64)
    repeated = np.flatnonzero((found[1:] == found[:-1]).all(axis=1) & (found[1:, 0] < len(order)))
    if len(repeated):
        remedy = "Keep one." if table.has("link") else "Keep one, or tell parallel links apart with a link column."
        raise InputError(f"{table.path} has two rows for {describe(*found[repeated[0]])}. {remedy}")
    layer = len(link_ids), len(day_ids)
    wanted = np.column_stack(np.unravel_index(np.arange(len(order) + 1), (len(order) + 1, *layer)))
    wrong = np.flatnonzero((found != wanted[:-1]).any(axis=1))
    if len(wrong) or wanted[-1, 1:].any():
        missing = describe(*wanted[wrong[0] if len(wrong) else -1])
        raise InputError(
            f"{table.path} has no row for {missing}. Give every link a row in every period, from 0, of every day."
        )
    return order.reshape(-1, *layer)


def named_links(table: Table, rows: Chunk, pair: Array) -> tuple[list[str], Array]:
    """The ids in the file's order, and each row's link. `pair` numbers each row's ends."""
    names, link = table.ids(rows, "link")
    ends = pair[np.unique(link, return_index=True)[1]]
    table.check(rows, "link", pair == ends[link], "It has other ends in a later row. Give each link its own id.")
    return names, link


def numbered_links(keys: Array) -> tuple[list[Any], Array]:
    """The same for rows that name no link: one for each key."""
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    return list(range(len(firsts))), np.argsort(np.argsort(firsts))[codes]


def sorted_if_numbers(names: list[str], codes: Array) -> tuple[list[Any], Array]:
    ids = typed_ids(names)
    if isinstance(ids[0], str):
        return ids, codes
    return sorted(ids), np.argsort(np.argsort(ids))[codes]


def day_probabilities(table: Table, rows: Chunk, probability: Array, day: Array) -> Array:
    table.check(rows, "probability", (probability > 0) & (probability <= 1), "A probability is above 0 and at most 1.")
    by_day = probability[np.unique(day, return_index=True)[1]]
    table.check(
        rows, "probability", probability == by_day[day], "Its day has another in an earlier row. Give each day one."
    )
    return np.asarray(by_day)


FORMAT = Format(lambda file: file.table.has(*REQUIRED), read, TableOptions, name="a tidy table")
