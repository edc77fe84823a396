"""TNTP, the text format of the Transportation Networks for Research collection."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.model.supply import USUAL_B, USUAL_POWER
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions, TableOptions
from stdroute.readers.quality import Fields, Quality
from stdroute.readers.roads.curves import MOST_IN_A_LANE, NO_CAPACITY, Curves, is_per_lane
from stdroute.readers.roads.geometry import Places, link_ends, straight_metres
from stdroute.readers.roads.road_file import Roads, require_few_links
from stdroute.readers.roads.speeds import time_and_length_units
from stdroute.readers.roads.unapplied import TOLLS
from stdroute.readers.tabular.text import detect_encoding, lines_of, open_bytes
from stdroute.readers.tabular.units import UNITS, plain, unit_name, unit_size, usual

# The columns that are read, in their usual order, and the ways in which headers name them.
_COLUMNS = {
    "tail": r"(?:init(?:ial)?|tail|from|start|source|a(?=[ _]?node))(?:[ _]?node)?(?:[ _]?id)?",
    "head": r"(?:term(?:inal)?|head|to|end|target|b(?=[ _]?node))(?:[ _]?node)?(?:[ _]?id)?",
    "capacity": r"(?:lane[ _]?)?cap(?:acity)?(?:[ _]per[ _]lane)?",
    "length": r"length|len|dist(?:ance)?",
    "free-flow time": r"free[ _-]?flow(?:[ _-]?travel)?(?:[ _-]?time)?(?![ _-]?speed)|ff?tt?|ff?[ _]?time|t0|time",
}
# Those that only equilibrium reads, each with its usual place.
_CURVE_COLUMNS = {"b": (r"(bpr_?)?(b|alpha)", 5), "power": (r"(bpr_?)?(power|beta)", 6), "toll": (r"toll(_\w+)?", 8)}
_LANES = r"(num(ber)?_?(of_?)?)?lanes"
_USUAL_NAMES = (*_COLUMNS, "b", "power", "speed limit", "toll", "link type")
_FACTORS = "toll", "distance"
_READ_TAGS = ("firstthrunode", "firstthroughnode", "numberoflinks", "numberofzones", "originalheader", "endofmetadata")
_TIME = "free-flow time"
_OTHER_COLUMN = r"(?:speed[ _]limit|free[ _-]?flow[ _]speed|critical[ _]speed|link[ _](?:type|id)|[^\s(\[;,]+)"
_NAME = re.compile(
    "(?:(?:"
    + "|".join(f"({names})" for names in _COLUMNS.values())
    + rf")(?:_([a-z]+))?(?![^\s(\[;,])|{_OTHER_COLUMN})"
    r"(?: *[(\[]([^)\]]*)[)\]])?"
)
_ROLE_IN_NAME = r"(?:^|[_.-])(nodes?|trips?|flows?|tolls?|odm?|demand)(?:[_.-]|$)"


def is_tntp(path: Path) -> bool:
    if not path.is_file() or ".tntp" in path.name.lower():
        return path.is_file()
    with open_bytes(path) as file:
        start = file.read(4096).replace(b"\0", b"")
    return bool(re.search(rb"(?i)(?:^|[\r\n])[^\w<]*<(?:NUMBER OF|END OF METADATA|FIRST THRU)", start))


def is_companion(path: Path) -> bool:
    """Whether its name says that it holds a network's nodes, trips, flows or tolls."""
    words = re.findall(r"[a-z]+", path.name.lower())
    return bool(re.search(_ROLE_IN_NAME, path.name.lower())) and not {"net", "network"} & set(words) and is_tntp(path)


def companions(file: Candidate) -> dict[str, Path]:
    name = file.path.name.lower()
    stems = [re.sub(r"[_.-]net(work)?(?![a-z]).*", "", name), name.partition(".")[0]]
    names = [re.sub(r"(?<![a-z])net(work)?(?![a-z])", word, name) for word in ("node", "nodes")]
    node = file.beside(*names, *(f"{stem}_{word}.tntp" for stem in stems for word in ("node", "nodes")))
    return {"node": node} if node else {}


def tntp_lines(path: Path, options: TableOptions) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines_of(path, detect_encoding(path, options.encoding)), start=1):
        if line.strip(" \t\r\n;\x1a\u00a0"):
            yield number, line.strip()


def tntp_number(path: Path, line: int, text: str, name: str, whole: bool = False) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e15 or (whole and not value.is_integer()):
        remedy = f"Give a {'whole ' * whole}number, 0 or more and below 1e+15."
        raise InputError(f"{path}, line {line}: {name} is {text[:40]!r}. {remedy}")
    return value


def declared_zones(path: Path, options: TableOptions) -> float:
    """The number of zones that the header gives; 0 if there is none, or the file is in another format."""
    for number, line in islice(tntp_lines(path, options), 200) if is_tntp(path) else ():
        if tag := re.match(r"(?i)<\s*number\s*of\s*zones\s*>([^~;]*)", line):
            return tntp_number(path, number, tag[1].strip(), "the number of zones", whole=True)
    return 0


@dataclass
class _Header:
    """What stands above the first link."""

    tags: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # by quantity
    names: list[str | None] = field(default_factory=list)  # of the columns; None for those not read
    words: list[str] = field(default_factory=list)  # the same, as written but without units
    factors: dict[str, tuple[int, str]] = field(default_factory=dict)  # each with its line
    unread: list[str] = field(default_factory=list)  # tags
    per_lane: bool = False

    def add(self, path: Path, number: int, line: str) -> None:
        tag = re.match(r"<([^>]*)>\s*(.*)", line)
        if tag and plain(tag[1]) in ("firstthrunode", "firstthroughnode", "numberoflinks"):
            value = tntp_number(path, number, tag[2].partition("~")[0].strip("; \t"), tag[1], whole=True)
            self.tags[plain(tag[1]).replace("through", "thru")] = value
            return
        if tag and (name := plain(tag[1]).removesuffix("factor")) in _FACTORS:
            self.factors[name] = number, tag[2].partition("~")[0].strip("; \t")
        if tag and plain(tag[1]) not in _READ_TAGS and len(self.unread) < 1000:
            self.unread.append(tag[1].strip())
        names: list[str | None] = []
        words = []
        for match in _NAME.finditer((tag[2] if tag else line)[:1000].lower().lstrip("~# \t")):
            names.append(next((name for name, text in zip(_COLUMNS, match.groups(), strict=False) if text), None))
            words.append(re.split(r" *[(\[]", match[0])[0])
            self.per_lane |= names[-1] == "capacity" and is_per_lane(match[0])
            quantity = {"length": "length", _TIME: "time"}.get(names[-1] or "", "")
            if (unit := plain(match[7] or match[6] or "")) in UNITS.get(quantity, ()):
                self.units[quantity] = unit_name(quantity, unit)
        if not tag and all(names.count(name) == 1 for name in ("tail", "head", _TIME)):
            self.names, self.words = names, words

    def labels(self, cells: int) -> list[str]:
        """A name for each column, in rows of so many cells."""
        if len(self.words) == cells:
            return self.words
        return [_USUAL_NAMES[at] if at < len(_USUAL_NAMES) else f"column {at + 1}" for at in range(cells)]

    def curve_places(self, cells: int) -> dict[str, int | None]:
        """Where the columns stand that only equilibrium reads."""
        named = self.words if len(self.words) == cells else []
        places = {"lanes": next((at for at, word in enumerate(named) if re.fullmatch(_LANES, word)), None)}
        for name, (pattern, usual_place) in _CURVE_COLUMNS.items():
            if named:
                places[name] = next((at for at, word in enumerate(named) if re.fullmatch(pattern, word)), None)
            else:
                places[name] = usual_place if usual_place < cells else None
        return places

    def places(self, path: Path, number: int, cells: int) -> list[int | None]:
        """Where each of the columns stands, in rows of so many cells."""
        known = [name for name in self.names if name]
        if known and len(self.names) == cells:
            return [self.names.index(name) if name in known else None for name in _COLUMNS]
        if known in ([], list(_COLUMNS)):
            return list(range(len(_COLUMNS)))
        raise InputError(
            f"{path}, line {number} has {cells} values under a header of {len(self.names)}, which is not in the "
            "usual order. Name each column with one word."
        )


def _link_lines(path: Path, options: RoadOptions, header: _Header) -> Iterator[tuple[int, str, list[str]]]:
    """Each link's line, with its number and cells. The other lines go into `header`."""
    started, width = False, 0
    for number, line in tntp_lines(path, options):
        if not (line.startswith(("<", "~", "#")) or (not started and _is_header(line))):
            started = True
            cells = _cells(line, width or len(header.names) or len(_USUAL_NAMES))
            width = width or len(cells)
            yield number, line, cells
        elif not started or line.startswith("<"):
            header.add(path, number, line)


def _cells(line: str, width: int) -> list[str]:
    """Tabs may be doubled to align a row, so they mark an empty cell only where that gives the row its full width."""
    text = line.partition("~")[0].replace(";", " ")
    if len(cells := text.split()) < width:
        between = [cell.strip() for cell in text.rstrip().split("\t")]
        if len(between) == width and list(filter(None, between)) == cells:
            return between
    return cells


def _links(path: Path, options: RoadOptions, quality: Quality) -> tuple[_Header, Array]:
    """The header, and (link, column) with NaN for a column that the file lacks."""
    header = _Header()
    rows: list[list[float]] = []
    places: list[int | None] = []
    for number, line, cells in _link_lines(path, options, header):
        if not rows:
            places, width = header.places(path, number, len(cells)), len(cells)
            needed, toll = 1 + max(at for at in places if at is not None), header.curve_places(width)["toll"]
            labels = header.labels(width)
            read = {label for at, label in enumerate(labels) if at in places}
            quality.fields.append(columns := Fields(path, "columns", labels, read, {}))
        if _lacks_cells(line, cells, needed, width):
            raise InputError(
                f"{path}, line {number} has {len(cells)} values. A link has tail, head, capacity, length and time."
            )
        texts = dict(zip(_COLUMNS, (None if at is None else cells[at] for at in places), strict=True))
        if texts[_TIME] == "" and _value(path, number, "length", texts["length"]) == 0:
            texts[_TIME] = "0"
            quality.count("links of no length and an empty time, taken as connectors", 1)
        rows.append([_value(path, number, name, text) for name, text in texts.items()])
        if toll is not None and toll < len(cells) and cells[toll].strip("0."):
            columns.doubts[labels[toll]] = f"{path.name}: column {labels[toll]} {TOLLS}"
        require_few_links(path, len(rows))
    declared = int(header.tags.get("numberoflinks", len(rows)))
    if declared != len(rows) or not rows:
        raise InputError(
            f"{path} declares {declared:,} links and lists {len(rows):,}. Fetch it again, or mend the count."
        )
    quality.unused(path, header.unread, "tags")
    return header, np.array(rows)


def _lacks_cells(line: str, cells: list[str], needed: int, width: int) -> bool:
    """An empty cell among the first `needed` counts too, since it would shift the others into its place."""
    return len(cells) < needed or (len(cells) < width and "" in map(str.strip, islice(line.split("\t"), needed)))


def _is_header(line: str) -> bool:
    return line[0].isalpha() and not re.search(r"(?<![\w(])\d", line)


def _value(path: Path, line: int, name: str, text: str | None) -> float:
    if text is None or (name == "capacity" and not text.replace(".", "", 1).isdecimal()):
        return math.nan
    if name == "capacity" or (name == _TIME and text.lower() in ("inf", "+inf", "infinity")):
        return float(text)
    return tntp_number(path, line, text, f"the {name}", whole=name in ("tail", "head"))


def read(path: Path, options: RoadOptions) -> Roads:
    quality = Quality()
    header, rows = _links(path, options, quality)
    _, _, capacity, lengths, times = rows.T
    connector = np.isinf(times) & (lengths == 0)
    unused = (capacity == 0) & (times == 0) & (lengths > 0)  # the wrong way of a one-way street
    times[connector] = 0
    kept = np.flatnonzero(np.isfinite(times) & ~unused)
    quality.count("links of no length and infinite time, taken as connectors", connector.sum())
    quality.count("links of infinite time, or of no capacity and no time, dropped as closed", len(rows) - len(kept))
    (tails, heads), lengths, times = rows[kept, :2].T.astype(int).tolist(), lengths[kept], times[kept]
    places = _places(companions(Candidate(path, options)).get("node"), options)
    straight = straight_metres(*link_ends(places, tails, heads))
    time, length = time_and_length_units(path, lengths, times, straight, header.units, options, quality)
    first = header.tags.get("firstthrunode", 0)
    centroids = sorted(node for node in {*tails, *heads} if 0 < node < first)
    seconds, metres = times * unit_size("time", time), lengths * (unit_size("length", length) if length else np.nan)
    roads = Roads(path, (kept + 1).tolist(), tails, heads, seconds, metres, centroids, places, quality, kept)
    roads.connectors = _spurs_to_zones(np.array(tails), np.array(heads), declared_zones(path, options))
    return roads


def _spurs_to_zones(tails: Array, heads: Array, zones: float) -> Array:
    """The links of each zone that has one neighbour. A zone with more, if open to through trips, is a junction."""
    pairs = np.unique(np.sort([tails, heads], axis=0), axis=1)
    nodes, neighbours = np.unique(pairs, return_counts=True)
    is_zone = (nodes > 0) & (nodes <= zones)
    ends = nodes[is_zone & (neighbours == 1) & ~is_zone.all()]  # where every node is a zone, every link is a road
    return np.asarray(np.isin(tails, ends) | np.isin(heads, ends))


def read_curves(roads: Roads, options: RoadOptions) -> Curves:
    path, header = roads.path, _Header()
    lines = list(_link_lines(path, options, header))
    width = len(lines[0][2])
    places = dict(zip(_COLUMNS, header.places(path, lines[0][0], width), strict=True))
    places |= header.curve_places(width)
    if places["capacity"] is None:
        raise InputError(f"{path} has no capacity column. Add one, in vehicles an hour.")
    if places["b"] is None or places["power"] is None:
        roads.quality.notes.append(f"{path.name} lacks a column b or power, taken as {USUAL_B:g} or {USUAL_POWER:g}.")
    defaults = {"capacity": 0, "b": USUAL_B, "power": USUAL_POWER, "toll": 0, "length": 0}
    if header.per_lane:
        if places["lanes"] is None:
            raise InputError(f"{path} gives capacities for each lane, and no lanes. Add a column named lanes.")
        defaults["lanes"] = 0
    rows = []
    for row, seconds in zip(np.asarray(roads.rows).tolist(), roads.seconds.tolist(), strict=True):
        number, line, cells = lines[row]
        needed = 1 + max(places[name] or 0 for name in defaults)
        if _lacks_cells(line, cells, needed, width):
            raise InputError(f"{path}, line {number} has {len(cells)} values of {width}. Give every column a value.")
        texts = {name: "" if (at := places[name]) is None else cells[at] for name in defaults}
        if empty := [name for name in ("b", "power") if places[name] is not None and not texts[name]]:
            roads.quality.count(f"empty cells of b or power, taken as {USUAL_B:g} or {USUAL_POWER:g}", len(empty))
        texts = {name: text or str(defaults[name]) for name, text in texts.items()}
        rows.append([tntp_number(path, number, text, f"the {name}") for name, text in texts.items()])
        if header.per_lane:
            rows[-1][0] *= rows[-1][-1]
        if rows[-1][0] == 0:
            if seconds:
                raise InputError(f"{path}, line {number}: the capacity is 0. {NO_CAPACITY}")
            rows[-1][0] = math.inf  # a link of no time never slows
    capacity, b, power, toll, length, *lanes = np.array(rows).T
    read = {label for at, label in enumerate(header.labels(width)) if at in map(places.get, defaults)}
    roads.quality.fields.append(Fields(path, "columns", [], read, {}))
    factors = {tag for tag in header.unread if plain(tag).removesuffix("factor") in _FACTORS}
    roads.quality.fields.append(Fields(path, "tags", [], factors, {}))
    if header.per_lane:
        roads.quality.notes.append("Capacities are for each lane, as the header says.")
    elif (at := places["lanes"]) is not None:
        several = np.array(
            [lines[row][2][at:][:1] not in ([], [""], ["0"], ["1"], ["1.0"]) for row in np.asarray(roads.rows)]
        )
        if usual(capacity[several]) <= MOST_IN_A_LANE:
            roads.quality.warn(
                f"{path.name} has lanes, and its capacities are taken for all of them. If they are for each lane, "
                "write `capacity (per lane)` in the header."
            )
    per_toll, per_length = (
        tntp_number(path, *header.factors.get(name, (0, "0")), f"the {name} factor") for name in _FACTORS
    )
    return Curves(capacity, b, power, toll, length, per_toll, per_length, lanes[0] if lanes else None)


def file_doubt(network: Path, other: Path) -> str | None:
    """The warning for a file beside a network, should it not be read."""
    stem = re.escape(re.sub(r"[_.-]net.*", "", network.name.lower()))
    if re.match(rf"{stem}[_.-]tolls?[_.-]", other.name.lower()):
        return f"{other.name} holds tolls, which are not applied. Put them in the network's toll column."
    return None


def _places(path: Path | None, options: RoadOptions) -> Places:
    pattern = re.compile(r"(\d+)" + r"[\s,]+(-?\d{1,15}(?:\.\d*)?(?:[eE][-+]?\d\d?)?)" * 2 + r"(\s|;|$)")
    matches = (pattern.match(line) for _, line in (tntp_lines(path, options) if path else ()))
    return {match[1]: (float(match[2]), float(match[3])) for match in matches if match}


FORMAT = Format(lambda file: is_tntp(file.path), read, RoadOptions, companions, read_curves, name="TNTP")
