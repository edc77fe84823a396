"""MATSim's networks, by network_v1.dtd and network_v2.dtd."""

import json
import math
import re
from collections import defaultdict
from contextlib import suppress
from itertools import product
from pathlib import Path

from stdroute.errors import InputError, counted
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.curves import Curves
from stdroute.readers.roads.geometry import Places
from stdroute.readers.roads.link_list import Link, ListedRoads, listed_roads
from stdroute.readers.roads.road_file import Turns, require_few_links
from stdroute.readers.tabular.xml_file import Tag, Unread, number, required, root_tag, tag_error, tags

MOST_TURNS = 5_000_000  # at the nodes where some are disallowed
_CAR = "car"
_READ = {
    "network": "capDivider",
    "nodes": "",
    "node": "id x y",
    "links": "capperiod",
    "link": "id from to length freespeed capacity permlanes modes",
    "attributes": "",
    "attribute": "name class",
}
#: A scenario's other files that change routes or times, by their outermost tag.
_NOT_APPLIED = {
    "networkChangeEvents": "changes of speed and capacity over the day",
    "laneDefinitions": "lanes, which may ban turns",
    "signalControl": "signal plans",
    "roadpricing": "tolls",
}


def recognise(file: Candidate) -> bool:
    return root_tag(file.path) == "network"


def read(path: Path, options: RoadOptions) -> ListedRoads:
    network = _Network(path)
    quality = network.quality
    quality.unused(path, network.unread.names, "parts")
    roads = listed_roads(path, network.links, network.places, options, quality)
    if network.banned:
        roads.turns = Turns(path, network.turns())
    if network.longer_bans:
        quality.warn(
            f"{path.name}: disallowedNextLinks bans {counted(network.longer_bans, 'sequence')} of two turns or more. "
            "Only single turns are banned here, so routes may use those."
        )
    for other in sorted(path.parent.glob("*.xml*")):
        with suppress(InputError):
            if other.is_file() and (what := _NOT_APPLIED.get(root_tag(other))):
                quality.warn(f"{other.name} holds {what}. These are not applied.")
    return roads


def read_curves(roads: ListedRoads, options: RoadOptions) -> Curves:
    roads.quality.notes.append("Capacities are for the whole link, as in MATSim, and for all traffic, not a sample.")
    return roads.curves()


class _Network:
    def __init__(self, path: Path) -> None:
        self.path, self.quality, self.unread = path, Quality(), Unread(_READ)
        self.places: Places = {}
        self.links: dict[str, Link] = {}
        self.banned: set[tuple[str, str]] = set()
        self.longer_bans = 0
        self._hours = 1.0  # that capacities are for
        self._listed: set[str] = set()
        link = ""  # the one whose tag is open
        for tag in tags(path, closing=True):
            if tag.text is None:
                self.unread.see(tag)
            match tag.name, tag.text:
                case "link", None:
                    link = self._link(tag)
                case "link", _:
                    link = ""
                case "node", None:
                    x, y = (number(path, tag, axis, least=-1e12) for axis in "xy")
                    self.places[required(path, tag, "id")] = x, y
                    require_few_links(path, len(self.places) // 2)
                case "network", None:
                    self._hours = number(path, tag, "capDivider", default=1, least=1e-3)
                case "links", None if "capperiod" in tag.attributes:
                    self._hours = self._period_hours(tag)
                case "attribute", str(text):
                    if (name := required(path, tag, "name")) != "disallowedNextLinks":
                        self.unread.add(f"attribute {name}")
                    elif link in self.links:
                        self._ban(link, tag, text)

    def _period_hours(self, tag: Tag) -> float:
        text = tag.attributes["capperiod"].strip()
        found = re.fullmatch(r"(?:(\d{1,4}):(\d\d?)(?::|$))?(\d{1,7}(?:\.\d*)?)?", text)
        hours = sum(float(part or 0) / 60**at for at, part in enumerate(found.groups())) if found else 0
        if not hours:
            raise tag_error(self.path, tag, f"capperiod is {text[:40]!r}. Give a time such as 01:00:00.")
        return hours

    def _link(self, tag: Tag) -> str:
        path, name = self.path, required(self.path, tag, "id")
        if name in self._listed:
            raise tag_error(path, tag, f"link {name[:60]} is listed twice. Give each its own id.")
        self._listed.add(name)
        require_few_links(path, len(self._listed))
        if _CAR not in map(str.strip, tag.attributes.get("modes", _CAR).split(",")):
            self.quality.count("links closed to motor traffic, dropped", 1)
            return name
        tail, head = required(path, tag, "from"), required(path, tag, "to")
        for node in (tail, head):
            if node not in self.places:
                raise tag_error(path, tag, f"link {name[:60]} names node {node[:60]}, which is not listed. Add it.")
        speed, capacity = (
            math.inf if tag.attributes.get(key) == "Infinity" else number(path, tag, key)
            for key in ("freespeed", "capacity")
        )
        if speed and capacity:
            lanes = number(path, tag, "permlanes", default=0) or math.nan
            self.links[name] = Link(tail, head, number(path, tag, "length"), speed, capacity / self._hours, lanes)
        else:
            self.quality.count("links with a speed or capacity of 0, dropped", 1)
        return name

    def _ban(self, link: str, tag: Tag, text: str) -> None:
        try:
            sequences = json.loads(text).get(_CAR, [])
        except (ValueError, AttributeError, RecursionError):
            sequences = None
        if not isinstance(sequences, list) or not all(isinstance(links, list) and links for links in sequences):
            raise tag_error(self.path, tag, 'disallowedNextLinks cannot be read. Write it as {"car":[["7"]]}.')
        self.banned.update((link, str(links[0])) for links in sequences if len(links) == 1)
        self.longer_bans += sum(len(links) > 1 for links in sequences)
        self._require_few_turns(len(self.banned))

    def turns(self) -> dict[str, dict[tuple[str, str], float]]:
        nodes = dict.fromkeys(sorted(self.links[link].head for link, _ in self.banned))
        entering, leaving = defaultdict(list), defaultdict(list)
        for name, link in self.links.items():
            entering[link.head].append(name)
            leaving[link.tail].append(name)
        self._require_few_turns(sum(len(entering[node]) * len(leaving[node]) for node in nodes))
        return {
            node: {turn: 0.0 for turn in product(entering[node], leaving[node]) if turn not in self.banned}
            for node in nodes
        }

    def _require_few_turns(self, count: int) -> None:
        if count > MOST_TURNS:
            raise InputError(f"{self.path} has over {MOST_TURNS:,} turns at nodes with a ban. Use a smaller network.")


FORMAT = Format(recognise, read, RoadOptions, read_curves=read_curves, name="MATSim")
