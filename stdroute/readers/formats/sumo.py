"""SUMO's networks, as netconvert writes them. Junctions are nodes, edges are links, and connections are turns."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError, counted
from stdroute.model.incident_kinds import LANE_CAPACITY
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.curves import Curves
from stdroute.readers.roads.geometry import Places
from stdroute.readers.roads.link_list import Link, ListedRoads, listed_roads
from stdroute.readers.roads.road_file import Turns, require_few_links
from stdroute.readers.tabular.xml_file import Tag, Unread, number, required, root_tag, tag_error, tags

MOST_TAGS = 10_000_000  # an edge brings about twenty: its lanes and connections, and those inside its junction
_CAR = "passenger"
_READ = {
    "net": "",
    "type": "id",
    "restriction": "vClass speed",
    "edge": "id from to function type",
    "lane": "id index speed length allow disallow",
    "junction": "id type x y",
    "connection": "from to fromLane toLane via allow disallow",
}
Lane = tuple[str, str]  # an edge's id, and the lane's index in it


class _Connection(NamedTuple):
    start: Lane
    end: Lane
    via: str  # the id of the first lane inside the junction, if there is one


def recognise(file: Candidate) -> bool:
    return root_tag(file.path) == "net"


def read(path: Path, options: RoadOptions) -> ListedRoads:
    net = _Net(path)
    roads = _roads(net, options)
    if net.signals:
        roads.quality.warn(
            f"{path.name}: free-flow times leave out the wait at {counted(net.signals, 'signal')}. "
            "The edge data of simulated days include it."
        )
    return roads


def read_links(path: Path, options: RoadOptions) -> ListedRoads:
    """For readings, which hold the waits at signals."""
    return _roads(_Net(path), options)


def _roads(net: "_Net", options: RoadOptions) -> ListedRoads:
    path, quality = net.path, Quality()
    quality.count("links closed to motor traffic, dropped", len(net.streets) - len(net.links))
    quality.unused(path, net.unread.names, "parts")
    roads = listed_roads(path, net.links, net.places, options, quality)
    roads.connectors = np.array([edge in net.connectors for edge in net.links])
    if net.connections:
        roads.turns = Turns(path, net.turns())
    else:
        quality.warn(f"{path.name} has no connections, so every turn is allowed. Build it with netconvert.")
    return roads


def read_curves(roads: ListedRoads, options: RoadOptions) -> Curves:
    roads.quality.warn(
        f"{roads.path.name}: SUMO gives no capacities, so each lane for cars is taken to carry {LANE_CAPACITY:,} "
        "veh/h. That is too much where there are signals. To set them, give the links as a table."
    )
    return roads.curves()


def _open_to_cars(tag: Tag) -> bool:
    """Where both lists are given, SUMO heeds `allow` alone."""
    if allowed := tag.attributes.get("allow", "").split():
        return _CAR in allowed or "all" in allowed
    return {_CAR, "all"}.isdisjoint(tag.attributes.get("disallow", "").split())


class _Net:
    def __init__(self, path: Path) -> None:
        self.path, self.unread, self.signals = path, Unread(_READ), 0
        self.streets: set[str] = set()  # the edges between junctions, open to cars or not
        self.links: dict[str, Link] = {}
        self.connectors: set[str] = set()
        self.places: Places = {}
        self._car_speeds: dict[str, float] = {}  # by type of edge
        self._car_lanes: set[Lane] = set()
        self._inside: dict[str, tuple[Lane, float]] = {}  # junctions' lanes by id, with the seconds to drive each
        self._onward: dict[Lane, str] = {}  # a left turn waits halfway, and so has a second lane
        self.connections: list[_Connection] = []
        edge = kind = Tag("", {}, "", 0)
        for count, tag in enumerate(tags(path)):
            if count >= MOST_TAGS:
                raise InputError(f"{path} has over {MOST_TAGS:,} tags. Use a smaller network.")
            self.unread.see(tag)
            match tag.parent, tag.name:
                case "net", "edge":
                    self._edge(edge := tag)
                case "edge", "lane" if _open_to_cars(tag):
                    self._lane(edge, tag)
                case "net", "connection" if _open_to_cars(tag):
                    self._connection(tag)
                case "net", "junction" if tag.attributes.get("type") != "internal":
                    self._junction(tag)
                case "net", "type":
                    kind = tag
                case "type", "restriction" if tag.attributes.get("vClass") == _CAR:
                    self._car_speeds[required(path, kind, "id")] = number(path, tag, "speed")

    def _junction(self, tag: Tag) -> None:
        x, y = (number(self.path, tag, axis, least=-1e12) for axis in "xy")
        self.places[required(self.path, tag, "id")] = x, y
        self.signals += tag.attributes.get("type", "").startswith("traffic_light")

    def _edge(self, tag: Tag) -> None:
        name, function = required(self.path, tag, "id"), tag.attributes.get("function")
        if function in ("internal", "crossing", "walkingarea"):
            return
        if name in self.streets:
            raise tag_error(self.path, tag, f"edge {name[:60]} is listed twice. Give each its own id.")
        self.streets.add(name)
        require_few_links(self.path, len(self.streets))
        if function == "connector":
            self.connectors.add(name)

    def _lane(self, edge: Tag, tag: Tag) -> None:
        path, name = self.path, required(self.path, edge, "id")
        lane, length = (name, required(path, tag, "index")), number(path, tag, "length")
        if not (speed := self._car_speeds.get(edge.attributes.get("type", ""), number(path, tag, "speed"))):
            return
        if name not in self.streets:
            self._inside[required(path, tag, "id")] = lane, length / speed
            return
        self._car_lanes.add(lane)
        lanes = 1.0
        if before := self.links.get(name):
            length, speed, lanes = before.length, max(speed, before.speed), before.lanes + 1
        ends = required(path, edge, "from"), required(path, edge, "to")
        self.links[name] = Link(*ends, length, speed, lanes * LANE_CAPACITY, lanes)

    def _connection(self, tag: Tag) -> None:
        start, end = (
            (required(self.path, tag, side), required(self.path, tag, f"{side}Lane")) for side in ("from", "to")
        )
        via = tag.attributes.get("via", "")
        if not start[0].startswith(":"):
            self.connections.append(_Connection(start, end, via))
        elif via:
            self._onward[start] = via

    def turns(self) -> dict[str, dict[tuple[str, str], float]]:
        """A turn takes as long as its quickest way across the junction."""
        allowed: dict[str, dict[tuple[str, str], float]] = {link.head: {} for link in self.links.values()}
        for start, end, via in self.connections:
            if start in self._car_lanes and end in self._car_lanes and (seconds := self._across(via)) < math.inf:
                junction, turn = self.links[start[0]].head, (start[0], end[0])
                if self.links[end[0]].tail != junction:
                    raise InputError(
                        f"{self.path}: a connection joins edges {start[0][:60]} and {end[0][:60]}, which do not meet. "
                        "Build the network again with netconvert."
                    )
                allowed[junction][turn] = min(seconds, allowed[junction].get(turn, seconds))
        return allowed

    def _across(self, via: str) -> float:
        """Infinite if a lane on the way is closed to cars, or the lanes run in a circle."""
        seconds = 0.0
        for _ in range(10):
            if via not in self._inside:
                return math.inf if via else seconds
            lane, time = self._inside[via]
            seconds, via = seconds + time, self._onward.get(lane, "")
        return math.inf


FORMAT = Format(recognise, read, RoadOptions, read_curves=read_curves, name="SUMO")
