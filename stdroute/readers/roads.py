"""Road networks with free-flow times, in the TNTP and GMNS formats."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.columns import plain, unit_size
from stdroute.readers.options import DAY_SECONDS, UnitOptions
from stdroute.readers.quality import Quality
from stdroute.readers.table import Table, typed_ids
from stdroute.readers.text import detect_encoding, lines_of

MOST_LINKS = 2_000_000
_MOTOR_USES = {"", "all", "auto", "car", "sov", "hov", "hov2", "hov3", "vehicle", "motorvehicle", "drive"}


@dataclass
class Roads:
    link_ids: list[Any]
    tails: list[Any]
    heads: list[Any]
    seconds: Array
    centroids: list[Any]
    places: dict[str, tuple[float, float]]
    quality: Quality

    @property
    def node_ids(self) -> list[Any]:
        return sorted({*self.tails, *self.heads})

    @property
    def coordinates(self) -> Array | None:
        places = [self.places.get(str(node)) for node in self.node_ids]
        return np.array(places) if all(places) else None


def is_tntp(path: Path) -> bool:
    if not path.is_file():
        return False
    lines = zip(range(20), lines_of(path, detect_encoding(path, None)), strict=False)
    return ".tntp" in path.name.lower() or any(line.strip().upper().startswith("<NUMBER OF") for _, line in lines)


def companions(path: Path) -> dict[str, Path]:
    """The files that make up a road network, by role, among those that exist."""
    folder = path if path.is_dir() else path.parent
    if is_tntp(path):
        wanted = {"node": re.sub(r"_net\b", "_node", path.name.lower())}
        found = {"link": path}
    else:
        wanted = {role: f"{role}.csv" for role in ("link", "node", "config")}
        found = {} if path.is_dir() else {"link": path}
    beside = {file.name.lower(): file for file in folder.iterdir()} if folder.is_dir() else {}
    found = {role: beside[name] for role, name in wanted.items() if beside.get(name, path) != path} | found
    if "link" not in found:
        raise InputError(f"{path} has no link.csv. Give a GMNS folder or a TNTP _net file.")
    return found


def read_roads(path: Path, options: UnitOptions) -> Roads:
    files = companions(path)
    roads = _read_tntp(files, options) if is_tntp(path) else _read_gmns(files, options)
    if not len(roads.seconds):
        raise InputError(f"{files['link']} has no links for motor traffic. Add some.")
    if not roads.seconds.max() <= 10 * DAY_SECONDS:
        link = roads.link_ids[int(np.argmax(roads.seconds))]
        raise InputError(f"{files['link']}: link {link} takes over ten days. Check it, or give the units.")
    roads.quality.count("links", len(roads.seconds))
    roads.quality.count("zone centroids, closed to through trips", len(roads.centroids))
    return roads


def tntp_lines(path: Path, options: UnitOptions) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines_of(path, detect_encoding(path, options.encoding)), start=1):
        if line.strip(" \t\r\n;\x1a\u00a0"):
            yield number, line.strip()


def tntp_number(path: Path, line: int, text: str, name: str, whole: bool = False) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e15 or (whole and not value.is_integer()):
        raise InputError(f"{path}, line {line}: {name} is {text[:40]!r}. Give a {'whole ' * whole}number, 0 or more.")
    return value


def _read_tntp(files: dict[str, Path], options: UnitOptions) -> Roads:
    path, quality, comments = files["link"], Quality(), ""
    metadata, rows = {}, []
    for number, line in tntp_lines(path, options):
        tag = re.match(r"<([^>]*)>\s*(.*)", line)
        if tag and plain(tag[1]) in ("firstthrunode", "numberoflinks"):
            metadata[plain(tag[1])] = tntp_number(path, number, tag[2].strip("; \t"), tag[1], whole=True)
        if tag or line.startswith("~"):
            comments += line[:500].lower() if len(comments) < 10_000 else ""
            continue
        cells = line.replace(";", " ").split()
        if len(cells) < 5:
            raise InputError(
                f"{path}, line {number} has {len(cells)} values. A link has tail, head, capacity, length and time."
            )
        columns = (
            (0, "the tail", True),
            (1, "the head", True),
            (3, "the length", False),
            (4, "the free-flow time", False),
        )
        rows.append([tntp_number(path, number, cells[at], name, whole) for at, name, whole in columns])
        if len(rows) > MOST_LINKS:
            raise InputError(f"{path} has over {MOST_LINKS:,} links. Use a smaller network.")
    if metadata.get("numberoflinks", len(rows)) != len(rows) or not rows:
        declared = int(metadata.get("numberoflinks", 0))
        raise InputError(
            f"{path} declares {declared:,} links and lists {len(rows):,}. Fetch it again, or mend the count."
        )
    tails, heads, lengths, times = np.array(rows).T
    unit = options.time_unit or _tntp_time_unit(comments, lengths, times, quality)
    nodes = np.union1d(tails, heads).astype(int)
    centroids = nodes[(nodes < metadata.get("firstthrunode", 0)) & (nodes > 0)].tolist()
    places = {}
    for _, line in tntp_lines(files["node"], options) if "node" in files else ():
        if match := re.match(r"(\d+)\s+(-?\d+\.?\d*)\s+(-?\d+\.?\d*)(\s|;|$)", line):
            places[match[1]] = float(match[2]), float(match[3])
    ids = list(range(1, len(rows) + 1))
    return Roads(
        ids,
        tails.astype(int).tolist(),
        heads.astype(int).tolist(),
        times * unit_size("time", unit),
        centroids,
        places,
        quality,
    )


def _tntp_time_unit(comments: str, lengths: Array, times: Array, quality: Quality) -> str:
    if named := re.search(r"(?:time|fftt)\s*\((min|h|s)\w*\)", comments):
        return named[1]
    # The format has no field for units. A usual speed of 15 to 140 is in miles or kilometres an hour.
    moving = times > 1e-9
    unit = "h" if moving.any() and 15 <= np.median(lengths[moving] / times[moving]) <= 140 else "min"
    quality.notes.append(f"The file names no time unit; by its speeds, times were read in {unit}. --time-unit sets it.")
    return unit


def _read_gmns(files: dict[str, Path], options: UnitOptions) -> Roads:
    quality, roles = Quality(), ("link", "from", "to", "length", "free_speed", "directed", "allowed_uses")
    table = Table(files["link"], roles, options)
    table.require(*roles[:5])
    rows = table.whole(*roles)
    ids, tails, heads = (table.names(rows, role) for role in ("link", "from", "to"))
    if len(ids) > MOST_LINKS:
        raise InputError(f"{table.path} has over {MOST_LINKS:,} links. Use a smaller network.")
    table.check(
        rows,
        "link",
        table.ids(rows, "link")[1] == np.arange(len(ids)),
        "It is listed twice. Give each link its own id.",
    )
    uses, flags = (
        [text.lower() for text in rows[role].to_pylist()] if role in rows else [""] * len(ids) for role in roles[:4:-1]
    )
    motor = np.array([bool(_MOTOR_USES & set(map(plain, re.split(r"[,;]", text)))) for text in uses])
    two_way = np.isin(flags, ["0", "0.0", "false", "no", "f", "n"])
    table.check(
        rows, "directed", two_way | np.isin(flags, ["", "1", "1.0", "true", "yes", "t", "y"]), "Give true or false."
    )
    length, speed = table.numbers(rows, "length", "free_speed")
    table.check(rows, "length", ~motor | (length >= 0), "Give a length, 0 or more.")
    table.check(rows, "free_speed", ~motor | (speed > 0), "Give a speed above 0.")
    with np.errstate(all="ignore"):
        seconds = _gmns_seconds(files, options, length / speed, motor, quality)
    quality.count("links closed to motor traffic, dropped", np.count_nonzero(~motor))
    quality.count("undirected links, made into two", np.count_nonzero(motor & two_way))
    quality.count("links with `directed` empty, taken as one-way", flags.count(""))
    forth, back = np.flatnonzero(motor).tolist(), np.flatnonzero(motor & two_way).tolist()
    ends = typed_ids([tails[at] for at in forth] + [heads[at] for at in forth + back] + [tails[at] for at in back])
    count = len(forth)
    starts = ends[:count] + ends[2 * count : 2 * count + len(back)]
    finishes = ends[count : 2 * count] + ends[2 * count + len(back) :]
    zones, places = _gmns_nodes(files["node"], options) if "node" in files else (set(), {})
    link_ids = typed_ids([ids[at] for at in forth] + [f"{ids[at]}-back" for at in back])
    quality.notes += table.notes
    return Roads(
        link_ids, starts, finishes, seconds[forth + back], sorted({n for n in ends if str(n) in zones}), places, quality
    )


def _gmns_seconds(files: dict[str, Path], options: UnitOptions, ratio: Array, motor: Array, quality: Quality) -> Array:
    named: dict[str, str] = {}
    if "config" in files:
        config = Table(files["config"], ("long_length", "short_length", "speed"), options)
        if config.columns:
            named = {role: cells[0].as_py() for role, cells in config.whole(*config.columns).items()}
    length, speed = options.length_unit or named.get("long_length"), options.speed_unit or named.get("speed")
    if not length or not speed:
        raise InputError(
            f"{files['link']} has no config.csv that names its units. Give --length-unit and --speed-unit."
        )
    try:
        seconds = ratio * unit_size("length", length) / unit_size("speed", speed)
        # The specification puts lengths in long_length, but its own examples use short_length.
        if not options.length_unit and named.get("short_length") and motor.any() and np.median(seconds[motor]) > 3600:
            short = named["short_length"]
            quality.notes.append(
                f"Lengths were read in {short}: in {length} the usual link takes over an hour. --length-unit sets it."
            )
            seconds = ratio * unit_size("length", short) / unit_size("speed", speed)
    except InputError as error:
        raise InputError(f"{files['config']}: {error}") from None
    return np.asarray(seconds)


def _gmns_nodes(path: Path, options: UnitOptions) -> tuple[set[str], dict[str, tuple[float, float]]]:
    table = Table(path, ("node", "x", "y", "node_type"), options)
    table.require("node")
    rows = table.whole(*table.columns)
    names, (xs, ys) = table.names(rows, "node"), table.numbers(rows, "x", "y")
    kinds = rows["node_type"].to_pylist() if "node_type" in rows else []
    zones = {name for name, kind in zip(names, kinds, strict=False) if "centroid" in kind.lower()}
    return zones, {name: (x, y) for name, x, y in zip(names, xs, ys, strict=True) if np.isfinite([x, y]).all()}
