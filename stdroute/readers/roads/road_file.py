"""A road file's own links, and the step from them to a network: centroids, links of no time, and the clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError, in_file, some_of
from stdroute.model.folding import fold
from stdroute.model.incidents import IncidentModel
from stdroute.model.network import Array, Network, assemble, index_ids
from stdroute.model.steps import StepTrial, divides
from stdroute.model.trips import LinkEnds
from stdroute.readers.account import note_step, note_usual_link
from stdroute.readers.options import DAY_SECONDS
from stdroute.readers.quality import Quality
from stdroute.readers.roads.geometry import Places, map_of

MOST_LINKS = 2_000_000
NO_TIME = 1e-3  # seconds; files write 1e-8 where their programs cannot take 0
USUAL_STEP, USUAL_STEPS_PER_PERIOD = 10, 6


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


def require_few_links(path: Path, links: int) -> None:
    if links > MOST_LINKS:
        raise InputError(f"{path} has over {MOST_LINKS:,} links. Use a smaller network.")


class RoadLayout:
    """Roads that are ready for days to be drawn over them."""

    def __init__(self, roads: Roads, centroids: list[str] | None) -> None:
        self.roads, self.quality = roads, roads.quality
        self._instant = roads.seconds < NO_TIME
        if self._instant.all():
            raise InputError(f"{roads.path} has no link for motor traffic that takes any time. Add some.")
        if not roads.seconds.max() <= 10 * DAY_SECONDS:
            link = roads.link_ids[int(np.argmax(roads.seconds))]
            raise InputError(f"{roads.path}: link {link} takes over ten days. Check it, or give the units.")
        self._centroids = roads.closed_nodes(centroids)
        self._links = links = roads.links(self._centroids)
        with in_file(roads.path):
            self._folded = fold(links.tails, links.heads, self._instant, links.centroids)
        self.quality.count("links", len(roads.seconds))
        self.quality.count("zone centroids, closed to through trips", len(self._centroids))
        self.quality.count("links of no time, folded into their neighbours", self._instant.sum())
        self.quality.count("copies of links made by that folding", len(self._folded.source) - len(roads.seconds))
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

    def draw(self, model: IncidentModel, rng: np.random.Generator) -> Network:
        roads, folded, nodes = self.roads, self._folded, np.array(self.roads.node_ids)
        tails, heads, _ = self._links
        # Drawn before folding, so that an incident strikes a road once, and all of its copies with it.
        times = model.draw_days(rng, tails, heads, roads.seconds / model.step_seconds, np.flatnonzero(~self._instant))
        return assemble(
            nodes[folded.tails],
            nodes[folded.heads],
            folded.copy_times(times),
            None,
            model.steps_per_period,
            node_ids=nodes,
            link_ids=folded.ids(roads.link_ids, roads.node_ids),
            centroids=self._centroids,
            coordinates=map_of(roads.places, roads.node_ids, tails, heads),
            step_seconds=model.step_seconds,
        )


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
