"""A road file's own links, and the step from them to a network: centroids, links of no time, and the clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError, in_file, some_of
from stdroute.model.network import Array, index_ids
from stdroute.model.road_days import NO_TIME, RoadLinks
from stdroute.model.steps import StepTrial, divides
from stdroute.model.trips import LinkEnds
from stdroute.model.turns import Approaches, folded_roads
from stdroute.readers.account import note_step, note_usual_link
from stdroute.readers.options import DAY_SECONDS
from stdroute.readers.quality import Quality
from stdroute.readers.roads.geometry import Places, map_of

MOST_LINKS = 2_000_000
USUAL_STEP, USUAL_STEPS_PER_PERIOD = 10, 6


@dataclass
class Turns:
    """The turns that a file allows. At a junction that it lists every other turn is banned, U-turns included."""

    path: Path
    #: By the junction's id, then by the ids of the links in and out, all as text: the penalty in seconds.
    allowed: dict[str, dict[tuple[str, str], float]]


@dataclass
class Roads:
    """The links open to motor traffic, in the file's order, with their exact free-flow times."""

    path: Path
    link_ids: list[Any]
    tails: list[Any]
    heads: list[Any]
    seconds: Array
    metres: Array  # NaN where unknown
    centroids: list[Any]
    places: Places
    quality: Quality
    #: Each link's place among the file's links, for the columns that only equilibrium reads.
    rows: Array | None = None
    zones: dict[str, str] = field(default_factory=dict)  # by node
    #: True for the links that the file shows to be zones' connectors, whether or not their zones are centroids.
    connectors: Array | None = None
    turns: Turns | None = None

    @cached_property
    def node_ids(self) -> list[Any]:
        return sorted({*self.tails, *self.heads})

    def closed_nodes(self, named: list[str] | None) -> list[Any]:
        """The centroids: those that the user named, or else the file's."""
        return self.centroids if named is None else named_nodes(self.path, self.node_ids, named)

    def links(self, centroids: Sequence[Any]) -> LinkEnds:
        at = index_ids(self.node_ids)
        tails, heads, closed = (
            np.array([at[str(node)] for node in nodes], np.int64) for nodes in (self.tails, self.heads, centroids)
        )
        return LinkEnds(tails, heads, np.isin(np.arange(len(at)), closed))

    def prone(self, named: list[str] | None) -> Array:
        """True for the links that incidents can strike: those that take time, and are no zone's connector."""
        tails, heads, closed = self.links([*self.centroids, *self.closed_nodes(named)])
        timed, connector = self.seconds >= NO_TIME, closed[tails] | closed[heads]
        if self.connectors is not None:
            connector |= self.connectors
        # Where zones are joined by nothing else, those links are the roads.
        return np.asarray(timed & ~connector if (timed & ~connector).any() else timed)


def require_few_links(path: Path, links: int) -> None:
    if links > MOST_LINKS:
        raise InputError(f"{path} has over {MOST_LINKS:,} links. Use a smaller network.")


class RoadLayout:
    """Roads that are ready for days to be drawn over them."""

    def __init__(self, roads: Roads, centroids: list[str] | None, approaches: Approaches | None) -> None:
        self.roads, self.quality = roads, roads.quality
        self._instant = roads.seconds < NO_TIME
        if self._instant.all():
            raise InputError(f"{roads.path} has no link for motor traffic that takes any time. Add some.")
        if not roads.seconds.max() <= 10 * DAY_SECONDS:
            link = roads.link_ids[int(np.argmax(roads.seconds))]
            raise InputError(f"{roads.path}: link {link} takes over ten days. Check it, or give the units.")
        self._centroids = roads.closed_nodes(centroids)
        self._prone = roads.prone(centroids)
        self._links = links = roads.links(self._centroids)
        with in_file(roads.path):
            self._folded = folded_roads(links, self._instant, approaches)
        self.quality.count("links", len(roads.seconds))
        self.quality.count("zone centroids, closed to through trips", len(self._centroids))
        if spared := (~self._prone & ~self._instant).sum():
            self.quality.count("zones' connectors that take time, spared from incidents", spared)
        self.quality.count("links of no time, folded into their neighbours", self._instant.sum())
        made_by = "for turns, and by that folding" if approaches else "by that folding"
        self.quality.count(f"copies of links made {made_by}", len(self._folded.source) - len(roads.seconds))
        note_usual_link(self.quality, roads.seconds[~self._instant], roads.metres[~self._instant])

    def clock(self, step: float | None, steps_per_period: int | None, period: float | None) -> tuple[float, int]:
        """The step and the steps in a period, from those of the three that were given."""
        flag = "--step-seconds" if step else "--steps-per-period" if steps_per_period else None
        if steps_per_period and not step:
            step = period / steps_per_period if period else USUAL_STEP
        period = period or (step or USUAL_STEP) * (steps_per_period or USUAL_STEPS_PER_PERIOD)
        if step and not (divides(step, period) and steps_per_period in (None, round(period / step))):
            raise InputError(
                f"{self.roads.path}: steps of {step:g} s do not make up the period of {period:g} s. "
                "Change or leave out --step-seconds."
            )
        seconds = np.where(self._instant, 0, self.roads.seconds)
        trial = StepTrial(self._links, self._folded, seconds[None])
        rounding = trial.at(step) if step else trial.choose(period)
        short = ~self._instant & (seconds < rounding.step)
        self.quality.count("free-flow times below one step, raised to one", short.sum())
        note_step(self.quality, rounding, period, flag)
        return rounding.step, round(period / rounding.step)

    def road_links(self) -> RoadLinks:
        roads, (tails, heads, centroids) = self.roads, self._links
        ids = np.array(roads.node_ids), np.array(roads.link_ids)
        coordinates = map_of(roads.places, roads.node_ids, tails, heads)
        return RoadLinks(*ids, tails, heads, centroids, roads.seconds, self._prone, coordinates)


def named_nodes(path: Path, node_ids: list[Any], texts: list[str]) -> list[Any]:
    known, found = {str(node): node for node in node_ids}, []
    for text in texts:
        for name in [text] if text in known else map(str.strip, text.split(",")):
            nodes = [known[name]] if name in known else []
            if not nodes and (span := re.fullmatch(r"(\d{1,18})-(\d{1,18})", name)):
                low, high = int(span[1]), int(span[2])
                nodes = [node for label, node in known.items() if label.isdecimal() and low <= int(label[:19]) <= high]
            if not nodes and name != "none":
                raise InputError(f"{path} has no node {name} for --centroids. Its nodes are {some_of([*known])}.")
            found += nodes
    return sorted(set(found))
