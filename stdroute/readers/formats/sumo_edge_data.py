"""SUMO's edge data as readings. A file is one run, and so one day; the SUMO network is its link table."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, counted
from stdroute.machine import require_memory
from stdroute.model.network import Array, index_ids
from stdroute.readers.formats.base import Format
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.observations.queues import HALTING_SPEED, through_queues
from stdroute.readers.observations.reading_file import ReadingFile, ReadingRows
from stdroute.readers.options import DAY_SECONDS, ReadingOptions
from stdroute.readers.quality import Quality
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import Measures
from stdroute.readers.tabular.xml_file import Tag, Unread, number, required, root_tag, tag_error, tags

MOST_VALUES = 50_000_000  # intervals x edges, in one run
_READ = {"meandata": "", "interval": "begin end id", "edge": "id sampledSeconds traveltime speed teleported"}


def is_edge_data(path: Path) -> bool:
    return root_tag(path) == "meandata"


def read(path: Path, options: ReadingOptions) -> ReadingFile:
    first = next((tag for tag in tags(path) if tag.name == "interval"), None)
    if first is None:
        raise InputError(f"{path} has no interval. Run SUMO with an <edgeData> that has a period.")
    begin, end = _span(path, first)
    account = Quality()

    def rows(links: LinkTable, timestamps: Timestamps) -> Iterator[ReadingRows]:
        if links.table:
            raise InputError(f"{path} is SUMO's edge data, so its link table is the SUMO network. Give the .net.xml.")
        account.counts.clear()  # the readings may be passed over again
        run = _Run(path, links, account)
        for begin, seconds in zip(run.begins, run.travel_times(), strict=True):
            link = np.arange(len(seconds))
            yield ReadingRows(link, np.array([math.floor(begin)]), np.zeros_like(link), Measures(seconds))

    return ReadingFile(path, account, "time", "s", rows, run_interval=min(math.ceil(end - begin), DAY_SECONDS))


def _span(path: Path, interval: Tag) -> tuple[float, float]:
    """Seconds, or days:hours:minutes:seconds with SUMO's --human-readable-time."""
    times = []
    for name in ("begin", "end"):
        clock = re.fullmatch(r"(?a)(?:(\d{1,4}):)?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", required(path, interval, name))
        parts = clock and zip(clock.groups("0"), (DAY_SECONDS, 3600, 60, 1), strict=True)
        times.append(sum(float(part) * size for part, size in parts) if parts else number(path, interval, name))
    if times[1] <= times[0]:
        raise tag_error(path, interval, "the interval does not end after it begins. Mend it.")
    return times[0], times[1]


class _Run:
    def __init__(self, path: Path, links: LinkTable, quality: Quality) -> None:
        self.path, self.links, self.quality = path, links, quality
        self.begins: list[float] = []
        self.ends: list[float] = []
        self._seconds: list[Array] = []  # for each interval and link; NaN where no vehicle was
        self._listed = np.zeros(len(links.ids), bool)
        self._lists_empty, self._teleports = False, 0.0
        self._metres, self._free = links.lengths.values.tolist(), links.free_flow.tolist()
        self._positions, unread = index_ids(links.ids), Unread(_READ)
        for tag in tags(path):
            unread.see(tag)
            match tag.parent, tag.name:
                case "meandata", "interval":
                    if not self._interval(tag):
                        break
                case "interval", "edge":
                    self._edge(tag)
                case "edge", "lane":
                    raise tag_error(path, tag, "these are lane data. Run SUMO with <edgeData> in place of <laneData>.")
        quality.unused(path, unread.names, "parts")

    def _interval(self, tag: Tag) -> bool:
        begin, end = _span(self.path, tag)
        if self.ends and begin < self.ends[-1]:
            raise tag_error(
                self.path, tag, "intervals overlap, or are out of order. Give each <edgeData> its own file."
            )
        if begin >= DAY_SECONDS:
            self.quality.warn(f"{self.path.name}: a run is one day, so what follows 24:00 was left out.")
            return False
        values, remedy = (len(self.begins) + 1) * len(self._listed), "Run SUMO with a longer period, or fewer hours."
        if values > MOST_VALUES or len(self.begins) >= DAY_SECONDS:
            raise InputError(f"{self.path} has over {MOST_VALUES:,} values, or an interval for each second. {remedy}")
        require_memory(24 * values, f"Importing {self.path}", remedy)
        self.begins.append(begin)
        self.ends.append(end)
        self._seconds.append(np.full(len(self._listed), np.nan))
        self._in_interval: set[int] = set()
        return True

    def _edge(self, tag: Tag) -> None:
        path, name = self.path, required(self.path, tag, "id")
        # An id that starts with a colon is a way across a junction.
        if name.startswith(":") or (at := self._positions.get(name, -1)) < 0:
            what = "ways across junctions" if name.startswith(":") else "edges that are not links for cars"
            self.quality.count(f"readings of {what}, left out", 1)
            if not name.startswith(":"):
                self.links.name_unknown(name)
            return
        if at in self._in_interval:
            raise tag_error(path, tag, f"edge {name[:60]} stands twice in one interval. Keep one.")
        self._in_interval.add(at)
        self._listed[at] = True
        self._teleports += number(path, tag, "teleported", 0)
        sampled, seconds, speed = (
            number(path, tag, key, math.nan) for key in ("sampledSeconds", "traveltime", "speed")
        )
        if sampled == 0 or (math.isnan(seconds) and math.isnan(speed)):
            self._lists_empty = True
            return
        # Where no vehicle moved, SUMO leaves traveltime out, or writes that of the empty road.
        if not seconds > 0 or speed < HALTING_SPEED:
            seconds = self._metres[at] / speed if speed else math.inf
        # One car that waits at a signal for a few seconds can make SUMO's estimate hours long.
        if sampled < self.ends[-1] - self.begins[-1] and seconds > 2 * (self._free[at] + sampled):
            self.quality.count("times far longer than vehicles were on the edge, cut to that", 1)
            seconds = self._free[at] + sampled
        self._seconds[-1][at] = seconds

    def travel_times(self) -> Array:
        """(interval, link). An empty edge is no gap in the readings: it is known to be free."""
        name, links, quality, seconds = self.path.name, self.links, self.quality, np.array(self._seconds)
        if (empty := np.isnan(seconds)).all():
            raise InputError(
                f"{self.path} has no traveltime or speed before 24:00 for any edge of {links.path.name}. "
                "Give the network that was simulated, and edge data with those attributes."
            )
        quality.count("intervals with no vehicle on an edge, at its free-flow time", np.count_nonzero(empty))
        quality.notes.append("An edge with no vehicle has its free-flow time, even if the simulation had closed it.")
        if self._lists_empty and (missing := int(np.count_nonzero(~self._listed))):
            quality.warn(f"{name} leaves out {counted(missing, 'edge')}, taken to be empty. Have SUMO write all edges.")
        if self._teleports:
            quality.warn(
                f"{name}: SUMO teleported {counted(round(self._teleports), 'vehicle')}, which shortens queues. "
                "To keep them, run it with --time-to-teleport -1."
            )
        if len(seconds) == 1:
            quality.warn(f"{name} has one interval, so times never change during that day. Give <edgeData> a period.")
        np.copyto(seconds, links.free_flow, where=empty)
        followed, standing = through_queues(seconds, np.array(self.begins), self.ends[-1], links)
        quality.count("times longer than their interval, followed through the next ones", followed)
        if standing:
            quality.warn(
                f"{name} ends with a queue standing on {counted(standing, 'edge')}. It was taken to clear just then, "
                "so those times are too short. Run SUMO until it clears."
            )
        return seconds


FORMAT = Format(lambda file: is_edge_data(file.path), read, ReadingOptions, name="SUMO's edge data")
