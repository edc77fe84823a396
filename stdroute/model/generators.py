"""Recipes for networks. Their fields are the keys of a config's `networks` section."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from stdroute.errors import ParameterError
from stdroute.model.incidents import IncidentModel
from stdroute.model.network import Network, assemble, longest_time, zone_centroids
from stdroute.model.topology import Topology, grid_layout, grid_links, most_links, random_layout
from stdroute.plugins import name_after_class

MOST_NODES = 10_000_000


@dataclass(frozen=True)
class Outline:
    """What is known of a network before its days are drawn."""

    node_ids: Sequence[Any]
    link_ids: Sequence[Any]
    periods: int
    days: int
    longest: int
    steps_per_period: int = 1
    step_seconds: float | None = None
    destinations: tuple[Any, ...] = (0,)  # used where the config names none
    origins: tuple[Any, ...] | None = None
    has_gaps: bool = False
    reach: float | None = None  # the longest time of a link into a node, on average, where it is known
    zones: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the nodes of each, by its name in lower case
    approaches: int = 0  # the nodes that turns add, which have no ids
    turn_copies: int = 0  # and the links

    @property
    def sizes(self) -> dict[str, int]:
        """What is solved."""
        added = {"nodes": self.approaches, "links": self.turn_copies}
        return {name: size + added.get(name, 0) for name, size in self.shown_sizes.items()}

    @property
    def shown_sizes(self) -> dict[str, int]:
        return {
            "nodes": len(self.node_ids),
            "links": len(self.link_ids),
            "periods": self.periods,
            "days": self.days,
        }


def outline_of(network: Network) -> Outline:
    ids = network.node_ids.tolist(), network.link_ids.tolist()
    clock = network.steps_per_period, network.step_seconds
    zones: dict[str, list[str]] = {}
    for node in map(str, network.node_ids[zone_centroids(network)].tolist()):
        zones.setdefault(node.lower(), []).append(node)
    return Outline(
        *ids,
        network.periods,
        network.days,
        longest_time(network),
        *clock,
        destinations=(),
        has_gaps=network.measured is not None,
        approaches=network.nodes - len(network.node_ids),
        turn_copies=network.links - len(network.link_ids),
        zones=zones,
    )


class Generator(BaseModel):
    """A recipe for networks. Subclass it, with its config keys as fields, and write `draw`.

    Defaults are left out of a network's identity, so those of a built-in generator may never change.

    Examples
    --------
    >>> import numpy as np, stdroute
    >>> class Pair(stdroute.Generator):
    ...     days: int = 5
    ...     def draw(self, rng):
    ...         return stdroute.Network.from_arrays([1, 1], [0, 0], rng.integers(1, 9, (3, 2, self.days)))
    >>> Pair().draw(np.random.default_rng(0))
    <Network: 2 nodes, 2 links, 3 periods, 5 days>
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: ClassVar[str]
    #: Raise it whenever the same seed would give another network.
    version: ClassVar[int] = 1

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        name_after_class(cls)

    def outline(self) -> Outline:
        """By default that of one draw, with its first node as the destination."""
        network = self.draw(np.random.Generator(np.random.SFC64(0)))
        return replace(outline_of(network), destinations=(network.node_ids[0].item(),))

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Network:
        """One replicate. Take all randomness from `rng`, and keep the ids and sizes the same in every draw."""

    def with_days(self, rng: np.random.Generator, count: int) -> Network:
        """The network that `draw` gives, with its own days and then further ones. A larger count adds to a smaller."""
        return self.model_copy(update={"days": count}).draw(rng)

    def identity(self) -> dict[str, Any]:
        return {
            "generator": self.name,
            "version": self.version,
            **self.model_dump(mode="json", exclude_defaults=True),
        }


class _LaidOut(Generator):
    model_config = ConfigDict(defer_build=True)

    nodes: int = Field(ge=2, le=MOST_NODES, description="Nodes. The destination is node 0.")
    links: int | None = Field(None, ge=1, description="Links; three for each node by default.")
    max_degree: int = Field(5, ge=1, description="The most links into, and out of, a node.")
    topology: Literal["tree", "cycle", "grid"] = Field(
        "tree", description="A random in-tree or cycle with further random links, or a two-way grid."
    )

    @property
    def link_count(self) -> int:
        return grid_links(self.nodes) if self.topology == "grid" else self.links or 3 * self.nodes

    @model_validator(mode="after")
    def _links_fit(self) -> Self:
        fewest, most = self.nodes - (self.topology == "tree"), most_links(self.nodes, self.max_degree)
        if self.topology == "grid":
            if self.links not in (None, self.link_count):
                raise ParameterError("links", f"is {self.links}, but this grid has {self.link_count}. Leave it out.")
        elif self.link_count > most:
            raise ParameterError(
                "links",
                f"is {self.link_count}, but {self.nodes} nodes with max_degree {self.max_degree} allow "
                f"at most {most}. Lower links or raise max_degree.",
            )
        elif self.link_count < fewest:
            raise ParameterError("links", f"is {self.links}. Joining {self.nodes} nodes takes at least {fewest}.")
        return self

    def identity(self) -> dict[str, Any]:
        return {**super().identity(), "links": self.link_count}

    def layout(self, rng: np.random.Generator) -> Topology:
        if self.topology == "grid":
            return grid_layout(self.nodes)
        return random_layout(rng, self.nodes, self.link_count, self.max_degree, self.topology)


class RandomNetwork(_LaidOut):
    """The random networks of Gao (2010): independent, uniform travel times."""

    name = "random"

    periods: int = Field(25, ge=1, description="Periods in a day.")
    days: int = Field(300, ge=1, description="Days, all equally likely.")
    steps_per_period: int = Field(1, ge=1, description="Clock steps in a period.")
    max_time: int = Field(10, ge=1, le=10**6, description="Times are drawn from U(0, max_time).")
    rounding: Literal["nearest", "up", "down"] = Field("nearest", description="How a time becomes whole.")

    def outline(self) -> Outline:
        ids = range(self.nodes), range(self.link_count)
        return Outline(*ids, self.periods, self.days, self.max_time, self.steps_per_period)

    def draw(self, rng: np.random.Generator) -> Network:
        return self.with_days(rng, self.days)

    def with_days(self, rng: np.random.Generator, count: int) -> Network:
        from stdroute.model.uniform import uniform_times  # loads Numba

        tails, heads, coordinates = self.layout(rng)
        shape = self.periods, len(tails), self.days
        blocks = [uniform_times(rng, shape, self.max_time, self.rounding) for _ in range(0, count, self.days)]
        times = blocks[0] if count == self.days else np.concatenate(blocks, axis=2)[:, :, :count]
        return assemble(tails, heads, times, None, self.steps_per_period, coordinates=coordinates)


class WithIncidents(IncidentModel, Generator):
    """A generator whose days come from the incident model."""

    def outline_over(self, node_ids: Sequence[Any], link_ids: Sequence[Any], seconds: float, **trips: Any) -> Outline:
        longest = self.slowest(seconds / self.step_seconds)
        clock = self.steps_per_period, self.step_seconds
        return Outline(node_ids, link_ids, self.periods, self.days, longest, *clock, **trips)


class IncidentNetwork(WithIncidents, _LaidOut):
    """A generated layout with a peak and incidents."""

    name = "incident"

    topology: Literal["tree", "cycle", "grid"] = Field(
        "grid", description="A two-way grid, or a random in-tree or cycle with further random links."
    )
    free_flow_seconds: float = Field(120, gt=0, le=1e6, description="The mean free-flow time of a link.")

    def outline(self) -> Outline:
        return self.outline_over(range(self.nodes), range(self.link_count), 1.5 * self.free_flow_seconds)

    def draw(self, rng: np.random.Generator) -> Network:
        tails, heads, coordinates = self.layout(rng)
        seconds = self.free_flow_seconds * rng.uniform(0.5, 1.5, len(tails))
        return self.draw_over(rng, tails, heads, seconds, coordinates=coordinates)


# A motorway O-1-2-D with a way off at O, 1 and 2, beside an arterial O-3-4-D.
_CORRIDOR_NODES = {"O": (0, 0), "1": (1, 1), "2": (2, 1), "3": (1.5, -1), "4": (2.5, -1), "D": (3.5, 0)}
_CORRIDOR_LINKS = {  # id: tail, head, free-flow seconds
    1: ("O", "1", 180),
    2: ("O", "3", 420),
    3: ("1", "3", 270),
    4: ("1", "2", 240),
    5: ("2", "D", 240),
    6: ("2", "4", 270),
    7: ("3", "4", 240),
    8: ("4", "D", 180),
}


class Corridor(WithIncidents):
    """An analogue of the first test network of Gao (2010), whose layout and data were not published."""

    name = "corridor"

    def outline(self) -> Outline:
        return self.outline_over(list(_CORRIDOR_NODES), list(_CORRIDOR_LINKS), 420, destinations=("D",), origins=("O",))

    def draw(self, rng: np.random.Generator) -> Network:
        tails, heads, seconds = zip(*_CORRIDOR_LINKS.values(), strict=True)
        return self.draw_over(
            rng,
            tails,
            heads,
            seconds,
            prone=np.array([0, 3, 4]),  # the motorway
            node_ids=list(_CORRIDOR_NODES),
            link_ids=list(_CORRIDOR_LINKS),
            coordinates=list(_CORRIDOR_NODES.values()),
        )


GENERATORS: dict[str, type[Generator]] = {kind.name: kind for kind in (RandomNetwork, IncidentNetwork, Corridor)}
