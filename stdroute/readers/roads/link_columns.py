"""Roads from a table of links, by the column rules of GMNS. Every format that holds such a table reads it here."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, counted, some_of
from stdroute.model.network import Array
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads import geometry, streets
from stdroute.readers.roads.curves import Curves, curves_in
from stdroute.readers.roads.road_file import MOST_LINKS, Roads
from stdroute.readers.roads.zones import mark_centroids
from stdroute.readers.tabular.ids import node_spellings, typed_ids
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import KMH, Measures, plain, unit_name, unit_size, usual, within

NODE_ROLES = ("node", "x", "y", "node_type", "centroid", "zone")
LINK_ROLES = (
    "link",
    "from",
    "to",
    "length",
    "free_speed",
    "directed",
    "allowed_uses",
    "facility_type",
    "geometry",
    "capacity",
    "lanes",
    "b",
    "power",
    "toll",
)
_MOTOR_USES = {"all", "auto", "car", "sov", "hov", "hov2", "hov3", "vehicle", "motorvehicle", "drive"}
_YES, _NO = ("1", "1.0", "true", "yes", "t", "y"), ("0", "0.0", "false", "no", "f", "n")


_STREET_ROLES = LINK_ROLES[:9]


@dataclass(kw_only=True)
class TableRoads(Roads):
    table: Table


@dataclass
class _Nodes:
    listed: set[str] = field(default_factory=set)
    places: geometry.Places = field(default_factory=dict)
    centroids: set[str] = field(default_factory=set)
    zones: dict[str, str] = field(default_factory=dict)


def read_curves(roads: TableRoads, options: RoadOptions) -> Curves:
    """GMNS gives capacity for each lane."""
    roles = "capacity", "lanes", "b", "power", "toll", "length"
    table = roads.table
    table.require("capacity")
    rows = {role: cells.take(roads.rows) for role, cells in table.whole("from", "to", *roles).items()}
    curves, (lanes,) = curves_in(table, rows), table.numbers(rows, "lanes")
    table.check(rows, "lanes", ~(lanes <= 0), "That leaves no capacity. Give 1 or more, or leave the link out.")
    unknown = f" Lanes are not given for {counted(int(np.isnan(lanes).sum()), 'link')}, taken to have one."
    roads.quality.notes.append("Capacities are for each lane, as in GMNS." + unknown * bool(np.isnan(lanes).any()))
    return curves._replace(capacity=curves.capacity * np.nan_to_num(lanes, nan=1), lanes=lanes)


def roads_of(
    table: Table, options: RoadOptions, node_table: Table | None = None, units: dict[str, str] | None = None
) -> TableRoads:
    """`table` is opened with LINK_ROLES, and `node_table` with NODE_ROLES. The format's `read_curves` is the one here.

    `units` are those that the format states, by the keys of GMNS's config: long_length, short_length and speed.
    """
    path = table.path
    table.require("from", "to")
    quality, rows = table.quality, table.whole(*_STREET_ROLES, most=MOST_LINKS)
    ids = [str(row + 1) for row in range(len(rows["from"]))]
    if table.has("link"):
        ids, codes = table.ids(rows, "link")
        table.check(rows, "link", codes == np.arange(len(codes)), "It is listed twice. Give each link its own id.")
    tails, heads = table.names(rows, "from"), table.names(rows, "to")
    spelling = node_spellings(tails + heads, quality)
    tails, heads = ([spelling.get(node, node) for node in nodes] for nodes in (tails, heads))
    nodes = _read_nodes(node_table, spelling, quality) if node_table else _Nodes()

    motor = _motor(table, rows)
    quality.count("links closed to motor traffic, dropped", np.count_nonzero(~motor))
    if not motor.any():
        raise InputError(f"{path} has no links for motor traffic. Add some, or name auto in their allowed_uses.")
    rows = {role: cells.filter(motor) for role, cells in rows.items()}
    ids, tails, heads = (np.array(names, object)[motor].tolist() for names in (ids, tails, heads))
    flags = table.words(rows, "directed")
    table.check(rows, "directed", [flag in ("", *_YES, *_NO) for flag in flags], "Give true or false.")
    back = [at for at, flag in enumerate(flags) if flag in _NO]
    quality.count("undirected links, made into two", len(back))
    quality.count("links with `directed` empty, taken as one-way", flags.count(""))

    _place_unlisted(nodes, tails, heads, table.words(rows, "geometry"), quality)
    ends = geometry.link_ends(nodes.places, tails, heads)
    seconds, metres = _free_flow(table, rows, ids, ends, units or {}, options)
    order, count = [*range(len(ids)), *back], len(ids) + len(back)
    typed = typed_ids(tails + [heads[at] for at in back] + heads + [tails[at] for at in back])
    link_ids = typed_ids(ids + [f"{ids[at]}-back" for at in back])
    if len(set(link_ids)) < count:
        raise InputError(f"{path}: an id ends in -back, which is kept for undirected links. Rename that link.")
    roads = TableRoads(
        path,
        link_ids,
        typed[:count],
        typed[count:],
        seconds[order],
        metres[order],
        [],
        nodes.places,
        quality,
        table=table,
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


def _motor(table: Table, rows: Chunk) -> Array:
    """Where `allowed_uses` is empty, the class of road decides."""
    uses, classes = table.words(rows, "allowed_uses"), table.words(rows, "facility_type")
    allows = {
        text: not plain(text) or not _MOTOR_USES.isdisjoint(map(plain, re.split(r"[,;|]", text))) for text in {*uses}
    }
    allowed = np.array([allows[text] for text in uses])
    closed = np.array([not text and kind in streets.CLOSED_CLASSES for text, kind in zip(uses, classes, strict=True)])
    return np.asarray(allowed & ~closed)


def _free_flow(
    table: Table, rows: Chunk, ids: list[str], ends: tuple[Array, Array], config: dict[str, str], options: RoadOptions
) -> tuple[Array, Array]:
    """Seconds and metres."""
    path, quality = table.path, table.quality
    length, speed = table.measures(rows, "length", "free_speed")
    table.check(rows, "length", ~((length.values < 0) | (length.values > 1e12)), "Give a length, 0 or more.")
    table.check(rows, "free_speed", ~(speed.values > 1e12), "Give a speed that a road can have.")
    length_size, speed_size = _units(table, length, speed, geometry.straight_metres(*ends), config, options)
    metres = streets.fill_lengths(path, ids, length.scaled(length_size), table.words(rows, "geometry"), *ends, quality)
    speeds = streets.fill_speeds(path, speed.scaled(speed_size), table.words(rows, "facility_type"), metres, quality)
    if not within(kmh := usual(speeds[metres > 0]) / KMH, (5, 160)) and kmh > 0:
        doubt = f"the usual free speed comes to {kmh:,.3g} km/h"
        if not options.speed_unit:
            raise InputError(f"{path}: {doubt}, which is no road's. Give --speed-unit.")
        quality.warn(f"{path.name}: {doubt}. Check --speed-unit.")
    with np.errstate(all="ignore"):
        # This order of operations gives the last digit that stored networks were rounded from.
        given = length.values / speed.values * length.size(length_size) / speed.size(speed_size)
        return np.where((speed.values > 0) & ~np.isnan(given), given, metres / speeds), metres


def _units(
    table: Table, length: Measures, speed: Measures, straight: Array, config: dict[str, str], options: RoadOptions
) -> tuple[float, float]:
    """The sizes of the units of those lengths and speeds that have none in their cell."""
    path, quality = table.path, table.quality
    named = [table.stated_unit(role) if table.has(role) else None for role in ("length", "free_speed")]
    stated = [named[0]] if named[0] else [config[key] for key in ("long_length", "short_length") if key in config]
    unit, why = streets.length_unit(path, length.bare, straight, options.length_unit, stated, quality)
    per = options.speed_unit or named[1] or config.get("speed")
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
        if "centroid" in kind or kind in ("zone", "taz") or flag in _YES:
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
