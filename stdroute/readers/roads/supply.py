"""Roads with capacities, from a road file or a table of links by period and day."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from stdroute.errors import InputError, counted, in_file
from stdroute.model.network import Array, checked_probability, index_ids
from stdroute.model.supply import Supply
from stdroute.readers.account import note_neighbours
from stdroute.readers.formats import format_of, gmns, read_roads, require_known_kind, road_file, tidy
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.curves import Curves, curves_in, for_all_lanes, is_per_lane
from stdroute.readers.roads.geometry import map_of
from stdroute.readers.roads.junctions import expanded_junctions
from stdroute.readers.roads.road_file import Roads, named_nodes
from stdroute.readers.roads.time_of_day import note_no_rules
from stdroute.readers.roads.unapplied import ON_PLAIN_ROWS, doubt_columns
from stdroute.readers.tabular.frames import path_of, table_of
from stdroute.readers.tabular.ids import typed_ids
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import plain, unit_size

_REQUIRED = ("from", "to", "free_flow", "capacity")
_ROLES = (*_REQUIRED, "link", "b", "power", "period", "day", "probability", "toll", "length")
_LONGEST_MINUTES = 1e9


class SupplyOptions(RoadOptions):
    toll_factor: float | None = Field(default=None, ge=0, description="Minutes that a unit of toll counts for.")
    distance_factor: float | None = Field(default=None, ge=0, description="Minutes that a unit of length counts for.")


class SupplyFile(NamedTuple):
    path: Path
    supply: Supply
    zones: dict[str, str]  # by node
    quality: Quality


def read_supply(roads: object, options: SupplyOptions) -> SupplyFile:
    """`roads` is a path or a DataFrame."""
    path = path_of(roads, "roads")
    if path and (found := road_format(path, options)):
        return _from_road_file(found[0].path, found[1], options)
    if path:
        require_known_kind(Candidate(path, options), ("from", "to"), RoadOptions)
    table = table_of(roads, "roads", (*_ROLES, "lanes"), options)
    note_neighbours(table.quality, [path] if path else [])
    doubt_columns(table, ON_PLAIN_ROWS)
    note_no_rules(table.path, table.quality, options)
    return _from_table(table, options)


def road_format(path: Path, options: RoadOptions) -> tuple[Candidate, Format] | None:
    """None for a table of free-flow times."""
    file = Candidate(path, options)
    if not path.is_dir() and not format_of(file, RoadOptions):
        return None
    file, kind = road_file(path, options)
    is_table = kind is gmns.FORMAT and file.table.has("free_flow") and not file.table.has("capacity_ab")
    return None if is_table and not path.is_dir() and not file.table.has("free_speed") else (file, kind)


def _from_road_file(path: Path, kind: Format, options: SupplyOptions) -> SupplyFile:
    return supply_of(*roads_with_curves(path, kind, options), options)


def roads_with_curves(path: Path, kind: Format, options: RoadOptions) -> tuple[Roads, Curves]:
    if kind.read_curves is None:
        raise InputError(f"{path} gives no capacities. Give a TNTP or GMNS network, or a table that has them.")
    roads = read_roads(path, kind, options)
    return roads, kind.read_curves(roads, options)


def supply_of(roads: Roads, curves: Curves, options: SupplyOptions) -> SupplyFile:
    path = roads.path
    tails, heads, centroids = roads.links(roads.closed_nodes(options.centroids))
    if not roads.seconds.max() / 60 <= _LONGEST_MINUTES:
        raise InputError(f"{path}: link {roads.link_ids[np.argmax(roads.seconds)]} never ends. Check its speed.")
    free_flow, capacity, b, power = (column[None, :, None] for column in (roads.seconds / 60, *curves[:3]))
    ids = np.array(roads.node_ids), np.array(roads.link_ids), np.arange(1)
    charge = _charge(path, curves, options, roads.quality)
    coordinates = map_of(roads.places, roads.node_ids, tails, heads)
    layout, approaches = (*ids, tails, heads, centroids), expanded_junctions(roads, options)
    supply = Supply(*layout, np.ones(1), free_flow, capacity, b, power, charge, coordinates, approaches)
    return SupplyFile(path, supply, roads.zones, roads.quality)


def _charge(path: Path, curves: Curves, options: SupplyOptions, quality: Quality) -> Array:
    toll = curves.toll_factor if options.toll_factor is None else options.toll_factor
    distance = curves.distance_factor if options.distance_factor is None else options.distance_factor
    if distance and np.isnan(curves.length).any():
        raise InputError(f"{path}: a distance factor needs every link's length, as a bare number. Add a length column.")
    if toll or distance:
        quality.notes.append(f"Times include {toll:g} min for a unit of toll, and {distance:g} for a unit of length.")
    if curves.toll.any() and not toll:
        quality.notes.append(f"{path.name} has tolls, which count for nothing without --toll-factor.")
    return np.asarray(toll * curves.toll + distance * np.nan_to_num(curves.length))


def _from_table(table: Table, options: SupplyOptions) -> SupplyFile:
    table.require(*_REQUIRED)
    if "link" not in options.columns and table.has("link", "day") and plain(table.name("link")) == "id":
        del table.columns["link"]  # here it numbers the rows
    path, rows = table.path, table.whole(*_ROLES, *["lanes"] * is_per_lane(table.name("capacity")))
    (time,), curves = table.measures(rows, "free_flow"), for_all_lanes(table, rows, curves_in(table, rows))
    minutes = time.values * (
        time.size(unit_size("time", options.time_unit or table.stated_unit("free_flow") or "min")) / 60
    )
    table.check(rows, "free_flow", (minutes >= 0) & (minutes <= _LONGEST_MINUTES), "Give minutes, 0 or more.")
    period, first_day = periods_in(table, rows), np.zeros(len(minutes), np.int64)
    day_ids, day = tidy.sorted_if_numbers(*table.ids(rows, "day")) if table.has("day") else ([0], first_day)
    names, tail, head = tidy.end_nodes(table, rows)
    node_ids = sorted(typed_ids(names))
    position = np.array(list(map(index_ids(node_ids).get, names)))
    tail, head = position[tail], position[head]
    link_ids, link = _links(table, rows, tail * len(names) + head, period * len(day_ids) + day)
    first = np.unique(link, return_index=True)[1]
    tails, heads = np.array(node_ids)[[tail[first], head[first]]]
    order = tidy.rows_in_order(table, period, link, day, link_ids, day_ids, tails, heads)
    (chances,) = table.numbers(rows, "probability")
    given = tidy.day_probabilities(table, rows, chances, day) if table.has("probability") else None
    with in_file(path):
        probability = checked_probability(given, len(day_ids))
    charge = _charge(path, curves, options, table.quality)
    if (charge != charge[first][link]).any():
        raise InputError(f"{path}: a link's toll or length differs between its rows. Give each link one.")
    centroids = np.isin(node_ids, named_nodes(path, node_ids, options.centroids or []))
    free_flow, capacity, b, power = (column[order] for column in (minutes, *curves[:3]))
    layout = np.array(node_ids), np.array(link_ids), np.array(day_ids), tail[first], head[first], centroids
    return SupplyFile(
        path, Supply(*layout, probability, free_flow, capacity, b, power, charge[first]), {}, table.quality
    )


def periods_in(table: Table, rows: Chunk) -> Array:
    """All 0 if the table has none."""
    (period,) = table.numbers(rows, "period")
    if table.has("period"):
        whole = (period >= 0) & (period <= 100_000) & (period == np.floor(period))
        table.check(rows, "period", whole, "A period is a whole number from 0 to 100,000.")
    return np.nan_to_num(period).astype(np.int64)


def _links(table: Table, rows: Chunk, pair: Array, layer: Array) -> tuple[list[Any], Array]:
    """The ids in the file's order, and each row's link. `layer` numbers the periods and days."""
    if table.has("link"):
        names, link = tidy.named_links(table, rows, pair)
        return typed_ids(names), link
    # Rows with the same ends in one period and day are parallel links, which keep their order.
    order = np.lexsort((pair, layer))
    starts = np.r_[True, (np.diff(pair[order]) != 0) | (np.diff(layer[order]) != 0)]
    rank = np.empty_like(pair)
    rank[order] = np.arange(len(pair)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    link_ids, link = tidy.numbered_links(pair * (rank.max() + 1) + rank)
    if parallel := len(link_ids) - len(np.unique(pair)):
        table.quality.notes.append(
            f"{table.path.name}: rows with the same ends were taken as parallel links, which adds "
            f"{counted(parallel, 'link')}. A link column tells them apart."
        )
    return link_ids, link
