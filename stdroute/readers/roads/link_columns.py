"""Roads from a table of links, by the column rules of GMNS. Every format that holds such a table reads it here."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from stdroute.errors import InputError, counted, some_of
from stdroute.model.network import Array
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads import geometry, streets
from stdroute.readers.roads.curves import MOST_IN_A_LANE, NO_CAPACITY, Curves, curves_in
from stdroute.readers.roads.directions import BOTH, LISTED, REVERSE, YES, directed_ids, ways_of
from stdroute.readers.roads.road_file import MOST_LINKS, Roads
from stdroute.readers.roads.speed_limits import measures_or_lists
from stdroute.readers.roads.time_of_day import Rules
from stdroute.readers.roads.unapplied import ON_SPEEDS, ON_TIMES, ON_TRAFFIC, doubt_columns, doubt_periods
from stdroute.readers.roads.uses import UseGroups, open_to_cars
from stdroute.readers.roads.zones import mark_centroids
from stdroute.readers.tabular.ids import node_spellings, typed_ids
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import KMH, Measures, plain, unit_name, unit_size, usual, usual_ratio, within

NODE_ROLES = ("node", "x", "y", "node_type", "centroid", "zone")
_KEYS = ("link", "from", "to")
_STREET_ROLES = (
    *("length", "free_speed", "speed_ab", "speed_ba", "time_ab", "time_ba", "facility_type", "geometry"),
    *("directed", "direction", "dir_flag", "one_way", "allowed_uses", "modes"),
)
_CURVE_ROLES = (
    *("capacity", "road_capacity", "capacity_ab", "capacity_ba", "lanes", "lanes_ab", "lanes_ba"),
    *("b", "power", "toll", "length"),
)
LINK_ROLES = (*_KEYS, *_STREET_ROLES, *_CURVE_ROLES, "free_flow", "vdf_period")
# DTALite's and Path4GMNS's columns for one period, such as VDF_fftt1, by the role that each plays.
_VDF = {"fftt": "free_flow", "cap": "road_capacity", "alpha": "b", "beta": "power", "alloweduses": "period_uses"}
_ROAD_KMH = 5, 160
_SAME_TIME = 0.005  # a time that differs by less from length over speed is that, rounded
_NO_LIMIT = 20_000  # vehicles an hour; connectors are given more than any road carries


@dataclass(kw_only=True)
class TableRoads(Roads):
    table: Table
    #: For each link, its id in the table, and whether it runs from its row's second node to the first.
    listed_ids: list[str]
    reverse: Array
    rules: Rules


@dataclass
class _Nodes:
    listed: set[str] = field(default_factory=set)
    places: geometry.Places = field(default_factory=dict)
    centroids: set[str] = field(default_factory=set)
    zones: dict[str, str] = field(default_factory=dict)


def read_curves(roads: TableRoads, options: RoadOptions) -> Curves:
    """GMNS gives capacity for each lane. A capacity for a period, or for one way, is that of all lanes."""
    table, quality = roads.table, roads.quality
    whole = [role for role in ("road_capacity", "capacity_ab", "capacity_ba") if table.has(role)]
    if not whole:
        table.require("capacity")
    every = table.whole(*_KEYS, *_CURVE_ROLES)
    rows = {role: cells.take(roads.rows) for role, cells in every.items()}
    doubt_columns(table, ON_TRAFFIC, np.isin(np.arange(len(every["from"])), np.asarray(roads.rows)).tolist())
    ruled = {role: roads.rules.column(role, roads.listed_ids).values for role in ("capacity", "lanes", "toll")}

    def by_way(role: str, both: Array) -> Array:
        listed, reverse = table.numbers(rows, f"{role}_ab", f"{role}_ba")
        given = np.where(roads.reverse, reverse, listed)
        return np.where(given > 0, given, both)

    usual_lanes = by_way("lanes", measures_or_lists(table, rows, "lanes")[0].values)
    lanes = np.where(ruled["lanes"] > 0, ruled["lanes"], usual_lanes)
    counted_lanes, total = np.nan_to_num(lanes, nan=1), by_way("capacity", table.numbers(rows, "road_capacity")[0])
    total = np.where(ruled["lanes"] > 0, total * lanes / np.where(usual_lanes > 0, usual_lanes, lanes), total)
    total = np.where(ruled["capacity"] > 0, ruled["capacity"] * counted_lanes, total)
    by_lane = ~(total > 0)
    if not table.has("capacity") and by_lane.any():
        raise InputError(f"{table.path}: link {roads.link_ids[by_lane.argmax()]} has no capacity. {NO_CAPACITY}")
    table.check(
        rows, "lanes", ~(by_lane & (lanes <= 0)), "That leaves no capacity. Give 1 or more, or leave the link out."
    )
    curves = curves_in(table, rows | {"capacity": pc.if_else(by_lane, rows.get("capacity", "1"), "1")})
    if by_lane.any():
        guessed = int(np.isnan(lanes[by_lane]).sum())
        unknown = f" Lanes are not given for {counted(guessed, 'link')}, taken to have one."
        quality.notes.append("Capacities are for each lane, as in GMNS." + unknown * bool(guessed))
    if whole:
        names = " and ".join(map(table.name, whole))
        quality.notes.append(f"Capacities in {names} are for all lanes, and for the span of time that the trips cover.")
    if (wide := usual(curves.capacity[by_lane & (lanes > 1) & (curves.capacity < _NO_LIMIT)])) > MOST_IN_A_LANE:
        quality.warn(
            f"{table.path.name}: a capacity of {wide:,.0f} is too much for one lane in an hour. If it is for all "
            f"lanes, give --column road_capacity={table.name('capacity')}."
        )
    return curves._replace(
        capacity=np.where(by_lane, curves.capacity * counted_lanes, total),
        toll=np.where(np.isnan(ruled["toll"]), curves.toll, ruled["toll"]),
        lanes=np.where(lanes > 0, lanes, np.nan),
    )


def roads_of(
    table: Table,
    options: RoadOptions,
    node_table: Table | None = None,
    units: dict[str, str] | None = None,
    rules: Callable[[set[str]], Rules] = lambda links: Rules(),
    groups: UseGroups | None = None,
) -> TableRoads:
    """`table` is opened with LINK_ROLES, and `node_table` with NODE_ROLES. The format's `read_curves` is the one here.

    `units` are those that the format states, by the keys of GMNS's config: long_length, short_length and speed.
    `rules` gives the time-of-day rules for the table's ids.
    """
    table.require("from", "to")
    _choose_columns(table)
    path, quality = table.path, table.quality
    rows = table.whole(*_KEYS, *_STREET_ROLES, "free_flow", "period_uses", most=MOST_LINKS)
    ids = table.names(rows, "link") if table.has("link") else [str(row + 1) for row in range(len(rows["from"]))]
    tails, heads = table.names(rows, "from"), table.names(rows, "to")
    spelling = node_spellings(tails + heads, quality)
    tails, heads = ([spelling.get(node, node) for node in nodes] for nodes in (tails, heads))
    nodes = _read_nodes(node_table, spelling, quality) if node_table else _Nodes()

    ruled = rules(set(ids))
    motor = _motor(table, rows, ids, ruled, groups or {})
    doubt_columns(table, ON_TIMES if table.has("free_flow") else (*ON_TIMES, ON_SPEEDS), motor.tolist())
    rows = {role: cells.filter(motor) for role, cells in rows.items()}
    ids, tails, heads = (np.array(names, object)[motor].tolist() for names in (ids, tails, heads))
    ways = ways_of(table, rows, tails, heads)

    _place_unlisted(nodes, tails, heads, table.words(rows, "geometry"), quality)
    ends = geometry.link_ends(nodes.places, tails, heads)
    seconds, metres = _free_flow(table, rows, ids, ways, ends, ruled.column("free_speed", ids), units or {}, options)
    order = np.r_[np.arange(len(ids)), np.flatnonzero(ways == BOTH)]
    reverse = np.r_[ways == REVERSE, np.ones(len(order) - len(ids), bool)]
    listed_ids, pairs = [ids[at] for at in order], np.array([tails, heads], object)[:, order]
    tails, heads = np.where(reverse, pairs[::-1], pairs).tolist()
    link_ids, typed = typed_ids(directed_ids(table, listed_ids, tails, heads)), typed_ids(tails + heads)
    if shared := len(ids) - len(set(ids)):
        quality.count("ids used once for each way, the second with -back added", shared)
    roads = TableRoads(
        *(path, link_ids, typed[: len(order)], typed[len(order) :]),
        *(seconds[reverse.astype(int), order], metres[order]),
        centroids=[],
        places=nodes.places,
        quality=quality,
        table=table,
        listed_ids=listed_ids,
        reverse=reverse,
        rules=ruled,
    )
    roads.rows, roads.zones = np.flatnonzero(motor)[order], nodes.zones
    classes = table.words(rows, "facility_type")
    # A freeway's connector is a ramp.
    roads.connectors = np.array([bool(re.search("centroid|^(zone|taz)?.?connector", classes[at])) for at in order])
    typed_zones = [node for node in roads.node_ids if str(node) in nodes.centroids]
    roads.connectors |= np.isin(roads.tails, typed_zones) | np.isin(roads.heads, typed_zones)
    if options.centroids is None:
        connector = np.array([bool(re.search("connector|centroid", classes[at])) for at in order])
        mark_centroids(roads, nodes.centroids, nodes.zones, connector)
    return roads


def _choose_columns(table: Table) -> None:
    """A link's time comes from its speed, unless the table has none, or has a period's own time."""
    given, name = table.options.columns, table.path.name
    speeds = [table.columns[role] for role in ("free_speed", "speed_ab") if table.has(role)]
    if table.has("free_flow") and "free_flow" not in given and any(map(any, table.glance(speeds).values())):
        column = table.header[table.columns.pop("free_flow")]
        table.doubts[column] = (
            f"{name}: times follow lengths and speeds, and not column {column}. To follow it, give "
            f"--column free_flow={column}."
        )
    if table.has("allowed_uses", "modes"):
        column = table.header[table.columns.pop("modes")]
        table.doubts[column] = (
            f"{name}: {table.name('allowed_uses')} says where cars may go, and not {column}. Keep one."
        )
    periods: dict[int, dict[str, int]] = defaultdict(dict)
    for at, column in enumerate(table.header):
        if match := re.fullmatch(f"vdf({'|'.join(_VDF)})([0-9]{{0,3}})", plain(column)):
            periods[int(match[2] or 1)][_VDF[match[1]]] = at
    if "vdf_period" in given:
        named = [period for period, found in periods.items() if table.columns.get("vdf_period") in found.values()]
        if not named or plain(table.name("vdf_period")) != plain(given["vdf_period"]):
            raise InputError(f"{table.path} has no VDF column {given['vdf_period']}. Name one such as VDF_fftt2.")
        chosen = named[0]
    else:
        chosen = min(periods, default=1)
        doubt_periods(table, chosen, {period: table.header[min(found.values())] for period, found in periods.items()})
    for role in ("b", "power") if chosen != 1 else ():
        if table.has(role) and role not in given and plain(table.name(role)).endswith("1"):
            del table.columns[role]
    table.columns |= {role: at for role, at in periods[chosen].items() if role not in given}


def _motor(table: Table, rows: Chunk, ids: list[str], rules: Rules, groups: UseGroups) -> Array:
    """True for the rows that cars may use."""
    columns = (table.words(rows, role) for role in ("period_uses", "allowed_uses", "modes"))
    uses = [
        rules.uses.get(link) or period or usual or modes
        for link, period, usual, modes in zip(ids, *columns, strict=True)
    ]
    motor = open_to_cars(table, uses, table.words(rows, "facility_type"), groups) & ~rules.closes(ids)
    table.quality.count("links closed to motor traffic, dropped", np.count_nonzero(~motor))
    if not motor.any():
        raise InputError(f"{table.path} has no links for motor traffic. Add some, or name auto in their allowed_uses.")
    if not motor.all():
        table.quality.notes.append(
            f"Ids of the dropped links: {some_of([ids[at] for at in np.flatnonzero(~motor)], 6)}."
        )
    return np.asarray(motor)


def _free_flow(
    table: Table,
    rows: Chunk,
    ids: list[str],
    ways: Array,
    ends: tuple[Array, Array],
    ruled: Measures,
    config: dict[str, str],
    options: RoadOptions,
) -> tuple[Array, Array]:
    """Seconds (as listed or the reverse, row), and metres. `ruled` has the speeds of time-of-day rules."""
    path, quality = table.path, table.quality
    both, length, *by_way = measures_or_lists(table, rows, "free_speed", "length", "speed_ab", "speed_ba")
    table.check(rows, "length", ~((length.values < 0) | (length.values > 1e12)), "Give a length, 0 or more.")
    for role, column in zip(("free_speed", "speed_ab", "speed_ba"), (both, *by_way), strict=True):
        table.check(rows, role, ~(column.values > 1e12), "Give a speed that a road can have.")
    listed, reverse = (both.replaced(way.values > 0, way).replaced(ruled.values > 0, ruled) for way in by_way)
    speed = listed.replaced((reverse.values > 0) & ((ways == REVERSE) | ~(listed.values > 0)), reverse)
    length_size, speed_size = _units(table, length, speed, geometry.straight_metres(*ends), config, options)
    stated = np.where(ruled.values > 0, np.nan, _stated_seconds(table, rows, length.scaled(length_size), options))
    timed = ~np.isnan(np.where([ways != REVERSE, ways != LISTED], stated, 0)).any(axis=0)
    # A link with its own time can do without a length.
    spared = timed & np.isnan(length.values) & (not geometry.in_degrees(*ends))
    metres = np.where(spared, 0, length.scaled(length_size))
    metres = streets.fill_lengths(path, ids, metres, table.words(rows, "geometry"), *ends, quality)
    classes = table.words(rows, "facility_type")
    speeds = streets.fill_speeds(path, speed.scaled(speed_size), classes, np.where(timed, 0, metres), quality)
    if not within(kmh := usual(speeds[(metres > 0) & ~timed]) / KMH, _ROAD_KMH) and kmh > 0:
        doubt = f"the usual free speed comes to {kmh:,.3g} km/h"
        if not options.speed_unit:
            raise InputError(f"{path}: {doubt}, which is no road's. Give --speed-unit.")
        quality.warn(f"{path.name}: {doubt}. Check --speed-unit.")
    seconds = np.empty_like(stated)
    with np.errstate(all="ignore"):
        for at, way in enumerate((listed, reverse)):
            # This order of operations gives the last digit that stored networks were rounded from.
            given = length.values / way.values * length.size(length_size) / way.size(speed_size)
            filled = metres / np.where(way.values > 0, way.scaled(speed_size), speeds)
            seconds[at] = np.where((way.values > 0) & ~np.isnan(given), given, filled)
    differs = np.abs(stated - seconds) > _SAME_TIME * stated
    if differs.any():
        quality.count("links timed by the table's own time, not by length and speed", differs.any(axis=0).sum())
    return np.where(differs, stated, seconds), np.where(spared, np.nan, metres)


def _stated_seconds(table: Table, rows: Chunk, metres: Array, options: RoadOptions) -> Array:
    """(as listed or the reverse, row): the times that the table itself gives, and NaN for the others."""
    found, roles = [], ("free_flow", "time_ab", "time_ba")
    for role, column in zip(roles, table.measures(rows, *roles), strict=True):
        table.check(rows, role, ~(column.values > 1e12), "That is too long for a link.")
        if not (column.values > 0).any():  # a column of zeros is a placeholder
            found.append(np.full(len(metres), np.nan))
            continue
        named = options.time_unit or table.stated_unit(role) or ("min" if "vdf" in plain(table.name(role)) else None)
        unit = unit_name("time", named or "min")
        found.append(np.where(column.values >= 0, column.scaled(unit_size("time", unit)), np.nan))
        table.quality.notes.append(f"Units: {table.name(role)} in {unit} (--time-unit sets it).")
        if not within(kmh := usual_ratio(metres, found[-1]) / KMH, _ROAD_KMH) and kmh > 0:
            doubt = f"with {table.name(role)} in {unit}, the usual link's speed comes to {kmh:,.3g} km/h"
            if not named:
                raise InputError(f"{table.path}: {doubt}. Give --time-unit.")
            table.quality.warn(f"{table.path.name}: {doubt}. Check the units.")
    return np.where(np.isnan(found[1:]), found[0], found[1:])


def _units(
    table: Table, length: Measures, speed: Measures, straight: Array, config: dict[str, str], options: RoadOptions
) -> tuple[float, float]:
    """The sizes of the units of those lengths and speeds that have none in their cell."""
    path, quality = table.path, table.quality
    named = [table.stated_unit(role) if table.has(role) else None for role in ("length", "free_speed", "speed_ab")]
    stated = [named[0]] if named[0] else [config[key] for key in ("long_length", "short_length") if key in config]
    unit, why = streets.length_unit(path, length.bare, straight, options.length_unit, stated, quality)
    per = options.speed_unit or named[1] or named[2] or config.get("speed")
    because = "as --speed-unit says" if options.speed_unit else "as the files say"

    lengths, speeds = usual(length.bare) > 0, usual(speed.bare) > 0
    # Too short for metres or feet. Kilometres at km/h and miles at mph give the same times.
    all_bare = not np.isnan(length.bare + speed.bare).any()
    if not unit and not per and all_bare and usual(length.bare) < 10:
        unit, why = "km", "since links are too short for m or ft"
        per, because = "km/h", "to go with them (miles at mph give the same times)"
    if lengths and not unit:
        flags = "--length-unit" + (" and --speed-unit" if speeds and not per else "")
        raise InputError(f"{path} has no config.csv or coordinates in degrees that show its units. Give {flags}.")
    if speeds and not per:
        per, because = _speed_unit(path, speed.bare, unit), "to go with the lengths (--speed-unit sets it)"
    said = [f"lengths in {unit}, {why}"] * lengths
    said += [f"speeds in {per and unit_name('speed', per)}, {because}"] * speeds
    said += ["cells that name a unit are in that"] * (length.sizes is not None or speed.sizes is not None)
    quality.notes.append(f"Units: {'; '.join(said) or 'lengths from the coordinates'}.")
    return unit_size("length", unit or "m"), unit_size("speed", per or "km/h")


def _speed_unit(path: Path, speeds: Array, length_unit: str | None) -> str:
    """km/h with metric lengths and mph with others, unless the speeds themselves look otherwise."""
    speeds = speeds[speeds > 0]
    like_mph = speeds.max() <= 80 and np.mean(speeds % 10 == 5) > 0.5  # limits of 25, 35, 45
    like_metres_a_second = speeds.max() <= 42 and usual(speeds) < 20
    if length_unit in ("m", "km") and not (like_mph or like_metres_a_second):
        return "km/h"
    if length_unit in ("mi", "ft") and np.quantile(speeds, 0.9) <= 85:
        return "mph"
    raise InputError(
        f"{path} does not say the unit of its speeds, which are about {usual(speeds):g}. Give --speed-unit."
    )


def _read_nodes(table: Table, spelling: dict[str, str], quality: Quality) -> _Nodes:
    table.require("node")
    rows = table.whole(*table.columns, most=2 * MOST_LINKS)
    names = [spelling.get(name, name) for name in table.names(rows, "node")]
    nodes, xy = _Nodes(set(names)), np.column_stack(table.numbers(rows, "x", "y"))
    words = (table.words(rows, role) for role in ("node_type", "centroid", "zone"))
    for name, (x, y), kind, flag, zone in zip(names, xy.tolist(), *words, strict=True):
        if abs(x) + abs(y) < 1e12:
            nodes.places[name] = x, y
        if "centroid" in kind or kind in ("zone", "taz") or flag in YES:
            nodes.centroids.add(name)
        if (zone := zone.removesuffix(".0")) not in ("", "0", "-1", "nan", "na", "null", "none"):
            nodes.zones[name] = zone
    quality.include(table.quality)
    return nodes


def _place_unlisted(nodes: _Nodes, tails: list[str], heads: list[str], lines: list[str], quality: Quality) -> None:
    if unlisted := sorted({*tails, *heads} - nodes.listed) if nodes.listed else []:
        quality.count("nodes that links name and the node table lacks, kept", len(unlisted))
        quality.notes.append(f"Not in the node table: {some_of(unlisted, 6)}. Check that none is a slip for another.")
    for tail, head, line in zip(tails, heads, lines, strict=True):
        if not (tail in nodes.places and head in nodes.places) and (points := geometry.line_points(line)) is not None:
            first, last = map(tuple, points[[0, -1]].tolist())
            if nodes.places.get(tail) == last or nodes.places.get(head) == first:  # drawn against the traffic
                first, last = last, first
            nodes.places.setdefault(tail, first)
            nodes.places.setdefault(head, last)
