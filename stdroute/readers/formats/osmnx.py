"""Street networks from OSMnx: its GraphML files, and its NetworkX graphs."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError, counted
from stdroute.model.network import Array
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads import geometry, streets
from stdroute.readers.roads.graphml import Attributes, Edge, GraphML
from stdroute.readers.roads.road_file import MOST_LINKS, Roads
from stdroute.readers.roads.speed_limits import listed, speed_limit
from stdroute.readers.tabular.ids import typed_ids
from stdroute.readers.tabular.text import open_bytes
from stdroute.readers.tabular.units import KMH, unit_name, unit_size, usual

_READ = {"x", "y", "lon", "lat"}
_READ |= {"length", "geometry", "highway", "maxspeed", "speed_kph", "travel_time", "oneway", "from"}
_ACCESS = ("access", "motor_vehicle", "motorcar")


def recognise(file: Candidate) -> bool:
    if ".graphml" in file.path.name.lower():
        return True
    with open_bytes(file.path) as content:
        return bool(re.match(rb"(?s)\W*<(?:[?!].*)?graphml", content.read(4096)))


def read(path: Path, options: RoadOptions) -> Roads:
    graph = GraphML(path, {*_READ, *_ACCESS})
    return _roads(path, graph.nodes, graph.edges, graph.names.values(), options)


def is_graph(value: object) -> bool:
    return all(hasattr(value, name) for name in ("nodes", "edges", "is_directed"))


def read_graph(graph: Any, options: RoadOptions) -> Roads:
    """A NetworkX graph, by its methods alone, so that NetworkX is no dependency."""
    if graph.number_of_edges() > MOST_LINKS:
        raise InputError(f"The graph has over {MOST_LINKS:,} links. Use a smaller network.")
    nodes = {str(node): tags for node, tags in graph.nodes(data=True)}
    edges = [(str(tail), str(head), graph.is_directed(), tags) for tail, head, tags in graph.edges(data=True)]
    names = {str(name): None for tags in (*nodes.values(), *(edge[3] for edge in edges)) for name in tags}
    return _roads(Path("The graph"), nodes, edges, names, options)


def _roads(
    path: Path, nodes: Mapping[str, Attributes], edges: list[Edge], names: Iterable[str], options: RoadOptions
) -> Roads:
    quality, parallel = Quality(), Counter[tuple[str, str]]()
    ids, tails, heads, links, classes = [], [], [], [], []
    for start, end, directed, tags in edges:
        kinds = listed(tags.get("highway", "")) or [""]
        kind = next((kind for kind in kinds if kind not in streets.CLOSED_CLASSES), None)
        quality.count("links closed to motor traffic, dropped", kind is None)
        for tail, head in _directions(start, end, directed, tags):
            parallel[tail, head] += 1
            if kind is not None:
                ids.append(f"{tail}-{head}-{parallel[tail, head] - 1}")
                tails.append(tail)
                heads.append(head)
                links.append(tags)
                classes.append(kind)
    if not ids:
        raise InputError(f"{path} has no links for motor traffic. Use a graph of network_type 'drive'.")
    quality.unused(path, [name for name in names if name not in _READ], "attributes")
    if barred := sum(any(str(tags.get(name)) in ("no", "private") for name in _ACCESS) for tags in links):
        quality.warn(
            f"{path.name}: access is no or private on {counted(barred, 'link')}, left open to cars. "
            "Remove those that through traffic may not use."
        )

    def column(name: str) -> Array:
        return np.array([_number(path, link, name, tags.get(name)) for link, tags in zip(ids, links, strict=True)])

    places = _places(nodes.items())
    ends = geometry.link_ends(places, tails, heads)
    lengths, straight = column("length"), geometry.straight_metres(*ends)
    unit, why = streets.length_unit(path, lengths, straight, options.length_unit, ["m"], quality)
    lines = [
        str(tags.get("geometry", "")) if math.isnan(length) else "" for tags, length in zip(links, lengths, strict=True)
    ]
    metres = streets.fill_lengths(path, ids, lengths * unit_size("length", unit or "m"), lines, *ends, quality)

    per, time = unit_name("speed", options.speed_unit or "km/h"), unit_name("time", options.time_unit or "s")
    times, speeds = column("travel_time") * unit_size("time", time), column("speed_kph") * KMH
    limits = np.array([speed_limit(str(tags.get("maxspeed", "")), unit_size("speed", per)) for tags in links])
    with np.errstate(all="ignore"):
        speeds = np.where(times > 0, metres / times, np.where(speeds > 0, speeds, limits))
        if (kmh := usual(speeds) / KMH) > 200 or kmh < 3:
            doubt = f"the usual link's speed comes to {kmh:,.3g} km/h"
            if not (options.time_unit or options.speed_unit):
                raise InputError(f"{path}: {doubt}. Give --time-unit for travel_time, or --speed-unit for maxspeed.")
            quality.warn(f"{path.name}: {doubt}. Check the units.")
        why = why.replace("the files say", "OSMnx writes them")
        quality.notes.append(f"Units: lengths in {unit}, {why}; any travel_time in {time}, and bare maxspeed in {per}.")
        seconds = np.where(times >= 0, times, metres / streets.fill_speeds(path, speeds, classes, metres, quality))
    typed = typed_ids(tails + heads)
    ids = ids if len(set(ids)) == len(ids) else [str(at + 1) for at in range(len(ids))]
    return Roads(path, typed_ids(ids), typed[: len(ids)], typed[len(ids) :], seconds, metres, [], places, quality)


def _directions(start: str, end: str, directed: bool, tags: Attributes) -> list[tuple[str, str]]:
    if directed or start == end:
        return [(start, end)]
    both = [(start, end), (end, start)]
    # An undirected graph of OSMnx remembers where each one-way street began.
    one_way = [pair for pair in both if pair[0] == str(tags.get("from")) and str(tags.get("oneway")).lower() == "true"]
    return one_way or both


def _places(nodes: Iterable[tuple[str, Attributes]]) -> geometry.Places:
    places = {}
    for node, tags in nodes:
        try:
            x, y = float(tags.get("x", tags.get("lon", "nan"))), float(tags.get("y", tags.get("lat", "nan")))
        except (TypeError, ValueError):
            continue
        if abs(x) + abs(y) < 1e12:
            places[node] = x, y
    return places


def _number(path: Path, link: str, name: str, value: Any) -> float:
    try:
        number = math.nan if value is None or value == "" else float(value)
    except (TypeError, ValueError):
        number = -1
    if number < 0 or number > 1e12:
        raise InputError(f"{path}: the {name} of link {link[:60]} is {str(value)[:40]!r}. Give a number, 0 or more.")
    return number


FORMAT = Format(recognise, read, RoadOptions, name="OSMnx's GraphML")
