"""All that it takes to draw days over a road file's own links. It travels to workers, which may not see the file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

import numpy as np

from stdroute.errors import InputError
from stdroute.model.folding import Folded
from stdroute.model.incidents import IncidentModel
from stdroute.model.lane_incidents import IncidentKinds, LaneIncidents
from stdroute.model.network import LONGEST_TIME, Array, Expansion, Network, allocate_times, assemble, with_turns
from stdroute.model.point_queue import waits
from stdroute.model.trips import LinkEnds
from stdroute.model.turns import Approaches, folded_roads

NO_TIME = 1e-3  # seconds; files write 1e-8 where their programs cannot take 0


class RoadLinks(NamedTuple):
    """The file's own links, in its order."""

    node_ids: Array
    link_ids: Array
    tails: Array
    heads: Array
    centroids: Array
    seconds: Array  # the usual times if there is a demand, and otherwise the free-flow times
    prone: Array  # True for those that incidents can strike
    coordinates: Array | None


class UsualTraffic(NamedTuple):
    """The user equilibrium of a day without incidents, and the incidents that this traffic brings."""

    flow: Array  # vehicles an hour
    saturation: Array  # flow over capacity
    incidents: LaneIncidents


class PackedRoads(TypedDict):
    """A RoadDays as JSON holds it."""

    links: list[Any]
    model: dict[str, float]
    traffic: list[Any] | None
    approaches: list[Any] | None


@dataclass(frozen=True, eq=False)
class RoadDays:
    """With `traffic`, `model` gives only the clock and the number of periods."""

    links: RoadLinks
    model: IncidentModel
    traffic: UsualTraffic | None
    approaches: Approaches | None = None

    @cached_property
    def _folded(self) -> Folded:
        links = self.links
        return folded_roads(
            LinkEnds(links.tails, links.heads, links.centroids), links.seconds < NO_TIME, self.approaches
        )

    def network(self, rng: np.random.Generator, days: int) -> Network:
        """With the same seed, more days add to fewer."""
        links, folded, nodes = self.links, self._folded, self.links.node_ids
        # Drawn before folding, so that an incident strikes a road once, and all of its copies with it.
        if self.traffic:
            times = self._queued_times(self.traffic, rng, days)
        else:
            model, free_flow = self.model.model_copy(update={"days": days}), links.seconds / self.model.step_seconds
            times = model.draw_days(rng, links.tails, links.heads, free_flow, np.flatnonzero(links.prone))
        copied = folded.copy_times(times, folded.penalty_steps(self.model.step_seconds, links.seconds < NO_TIME))
        if self.approaches is None:
            return self._named(folded.tails, folded.heads, copied, folded.ids(links.link_ids.tolist(), nodes.tolist()))
        roads = self._named(links.tails, links.heads, times, links.link_ids.tolist())
        expansion = Expansion(np.append(np.arange(len(nodes)), self.approaches.junction), folded.source)
        return with_turns(roads, folded.tails, folded.heads, copied, expansion)

    def _named(self, tails: Array, heads: Array, times: Array, link_ids: list[Any]) -> Network:
        links, nodes = self.links, self.links.node_ids
        return assemble(
            nodes[tails],
            nodes[heads],
            times,
            None,
            self.model.steps_per_period,
            node_ids=nodes,
            link_ids=link_ids,
            centroids=nodes[links.centroids].tolist(),
            coordinates=links.coordinates,
            step_seconds=self.model.step_seconds,
        )

    def _queued_times(self, traffic: UsualTraffic, rng: np.random.Generator, days: int) -> Array:
        """(period, link, day): the usual time, and the wait of a vehicle that enters in the middle of the period."""
        periods, step, usual = self.model.periods, self.model.step_seconds, self.links.seconds
        found = traffic.incidents.draw(rng, days)
        # The usual time of an overloaded link holds its usual queue already. Only the incident's part is added.
        saturation = np.minimum(traffic.saturation, 1)
        _, group = np.unique(found.day * len(usual) + found.link, return_inverse=True)
        longest = (usual.max() + 60 * np.bincount(group, found.minutes).max(initial=0)) / step + 2
        if longest > LONGEST_TIME:
            raise InputError(f"Travel times could exceed {LONGEST_TIME:,} steps. Use longer clock steps.")
        times = allocate_times((periods, len(usual), days), int(longest))
        times[...] = np.maximum(1, np.floor(usual / step + 0.5))[:, None]
        entries = (np.arange(periods) + 0.5) * traffic.incidents.day_minutes / periods
        order = np.argsort(group, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else ():
            link, day, starts = found.link[same[0]], found.day[same[0]], found.start[same]
            if saturation[link] > found.left[same].min():
                wait = waits(entries, saturation[link], starts, starts + found.minutes[same], found.left[same])
                times[:, link, day] = np.maximum(1, np.floor((usual[link] + np.round(60 * wait, 6)) / step + 0.5))
        return times

    def packed(self) -> PackedRoads:
        traffic = None
        if self.traffic:
            flow, saturation, incidents = self.traffic
            traffic = _lists((flow, saturation, incidents.expected, *incidents.kinds))
        model, approaches = self.model.model_dump(), _lists(self.approaches) if self.approaches else None
        return PackedRoads(links=_lists(self.links), model=model, traffic=traffic, approaches=approaches)

    @classmethod
    def unpacked(cls, saved: PackedRoads) -> RoadDays:
        model, traffic = IncidentModel.model_validate(saved["model"]), None
        if saved["traffic"]:
            flow, saturation, expected, *kinds = _arrays(saved["traffic"])
            traffic = UsualTraffic(flow, saturation, LaneIncidents(expected, IncidentKinds(*kinds), model.day_minutes))
        approaches = Approaches.from_lists(lists) if (lists := saved.get("approaches")) else None
        return cls(RoadLinks(*_arrays(saved["links"])), model, traffic, approaches)


def _lists(arrays: tuple[Array | None, ...]) -> list[Any]:
    return [None if values is None else values.tolist() for values in arrays]


def _arrays(lists: list[Any]) -> list[Any]:
    return [None if values is None else np.array(values) for values in lists]
