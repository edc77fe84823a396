"""The schemes of Gao (2010), forecasts, message signs and looking ahead."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from stdroute.errors import ParameterError
from stdroute.model.hops import links_within
from stdroute.model.network import Array, Network
from stdroute.plugins import Plugins
from stdroute.schemes.base import Coverage, Links, Node, Nodes, Scheme, View, require_periods


@dataclass(frozen=True)
class NoInformation(Scheme):
    """Nothing about today: only the clock, and what past days were like.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.NoInformation(), period=1)
    [[0, 1, 2]]
    """

    name = "none"

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=(), through=-1)


@dataclass(frozen=True)
class Perfect(Scheme):
    """Every link's travel time, up to the present period.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.Perfect(), period=1)
    [[0], [1], [2]]
    """

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period)


@dataclass(frozen=True)
class Delayed(Scheme):
    """Every link's travel time, reported `lag` periods late.

    Parameters
    ----------
    lag
        Whole periods, 0 or more.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.Delayed(lag=1), period=1)
    [[0, 1], [2]]
    """

    lag: int

    def __post_init__(self) -> None:
        require_periods("lag", self.lag)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period - self.lag)


@dataclass(frozen=True)
class Predictive(Scheme):
    """Every link's travel time, forecast without error `horizon` periods ahead.

    Parameters
    ----------
    horizon
        Whole periods, 0 or more.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.Predictive(horizon=1), period=0)
    [[0], [1], [2]]
    """

    horizon: int

    def __post_init__(self) -> None:
        require_periods("horizon", self.horizon)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period + self.horizon)


@dataclass(frozen=True)
class Radio(Scheme):
    """The travel times of `links`, reported `lag` periods late.

    Parameters
    ----------
    links
        Link ids.
    lag
        Whole periods, 0 or more.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.Radio(links=(0,)), period=0)
    [[0, 1], [2]]
    """

    links: Links
    lag: int = 0

    def __post_init__(self) -> None:
        _freeze_ids(self, "link")
        require_periods("lag", self.lag)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.link_positions(self.links), through=period - self.lag)


@dataclass(frozen=True)
class Sign(Scheme):
    """A sign at node `node` that shows the present travel times of `links`.

    Parameters
    ----------
    node
        A node id. The traveller reads the sign on first passing it, and remembers what it showed.
    links
        Link ids.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> sign = stdroute.schemes.Sign(node="home", links=(0,))
    >>> stdroute.solve(roads, "work", sign).expected_time.sel(departure=0, node="home").item()
    21.6
    """

    node: Node
    links: Links

    def __post_init__(self) -> None:
        _freeze_ids(self, "link")

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.link_positions(self.links), through=-1)

    def trigger(self, network: Network) -> int:
        return network.node_position(self.node)

    def after_trigger(self, period: int) -> Scheme:
        return Glimpse(self.links, period)


@dataclass(frozen=True)
class Glimpse(Scheme):
    """The travel times of some links in one period."""

    links: Links
    period: int

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.link_positions(self.links), through=self.period, since=self.period)


@dataclass(frozen=True)
class Ahead(Scheme):
    """At every node, the present travel times of the links within `hops` hops.

    Parameters
    ----------
    hops
        1 shows the links that leave the node, 2 also those that leave their far ends, and so on.
    lag
        How many periods old the times are.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> stdroute.solve(roads, "work", stdroute.schemes.Ahead(hops=1)).expected_time.sel(departure=0, node="home").item()
    21.6
    """

    hops: int
    lag: int = 0

    def __post_init__(self) -> None:
        _require_hops(self.hops)
        require_periods("lag", self.lag)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=(), through=-1)

    def view_from(self, network: Network, node: int) -> View | None:
        return View(links_within(network, np.array([node]), self.hops)[1], self.lag)


@dataclass(frozen=True)
class Signs(Scheme):
    """Signs at `nodes`, each with the present travel times of the links within `hops` hops.

    Parameters
    ----------
    nodes
        Node ids.
    hops
        1 shows the links that leave a sign's node, 2 also those that leave their far ends, and so on.
    lag
        How many periods old the times are.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> signs = stdroute.schemes.Signs(nodes=("home",), hops=1)
    >>> stdroute.solve(roads, "work", signs).expected_time.sel(departure=0, node="home").item()
    21.6
    """

    nodes: Nodes
    hops: int
    lag: int = 0

    def __post_init__(self) -> None:
        _freeze_ids(self, "node")
        _require_hops(self.hops)
        require_periods("lag", self.lag)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=(), through=-1)

    def view_from(self, network: Network, node: int) -> View | None:
        return Ahead(self.hops, self.lag).view_from(network, node) if node in self._positions(network) else None

    def _positions(self, network: Network) -> Array:
        return np.unique(np.array([network.node_position(node) for node in self.nodes], np.int64))


def _require_hops(hops: object) -> None:
    if isinstance(hops, bool) or not isinstance(hops, Integral) or int(hops) < 1:
        raise ParameterError("hops", f"is {hops}. Give a whole number, 1 or more: 1 shows the links that leave a node.")


def _freeze_ids(scheme: Scheme, noun: str) -> None:
    ids = getattr(scheme, f"{noun}s")
    if isinstance(ids, str) or not hasattr(ids, "__iter__"):
        raise ParameterError(f"{noun}s", f"is {ids!r}. Give a sequence of {noun} ids, such as (4, 5).")
    object.__setattr__(scheme, f"{noun}s", tuple(ids))


@dataclass(frozen=True)
class Pretrip(Scheme):
    """Every link's travel time up to the departure, and nothing on the way.

    Examples
    --------
    >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[1, 1, 2]], [[1, 2, 2]]])  # two periods, three days
    >>> stdroute.event_collections(road, stdroute.schemes.Pretrip(), period=1, departure=0)
    [[0, 1], [2]]
    """

    def coverage(self, network: Network, period: int) -> Coverage:
        return self.for_departure(0).coverage(network, period)

    def for_departure(self, departure: int) -> Scheme:
        return Snapshot(departure)


@dataclass(frozen=True)
class Snapshot(Scheme):
    """Every link's travel time up to one fixed period."""

    through: int

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=self.through)


BUILTIN: dict[str, type[Scheme]] = {
    scheme.name: scheme for scheme in (NoInformation, Delayed, Radio, Sign, Signs, Ahead, Pretrip, Perfect, Predictive)
}


SCHEMES = Plugins[Scheme]("scheme", Scheme, BUILTIN, yielding=(Signs.name, Ahead.name))
#: Raise this when a built-in scheme's coverage changes, so that stored solves are not reused.
BUILTIN_VERSION = "1"
