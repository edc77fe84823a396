"""The schemes of Gao (2010), forecasts and message signs."""

from dataclasses import dataclass

from stdroute.errors import ParameterError
from stdroute.model.network import Network
from stdroute.plugins import Plugins
from stdroute.schemes.base import Coverage, Links, Node, Scheme, require_periods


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
        _freeze_links(self)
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
        _freeze_links(self)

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


def _freeze_links(scheme: Radio | Sign) -> None:
    if isinstance(scheme.links, str) or not hasattr(scheme.links, "__iter__"):
        raise ParameterError("links", f"is {scheme.links!r}. Give a sequence of link ids, such as (4, 5).")
    object.__setattr__(scheme, "links", tuple(scheme.links))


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
    scheme.name: scheme for scheme in (NoInformation, Delayed, Radio, Sign, Pretrip, Perfect, Predictive)
}


SCHEMES = Plugins[Scheme]("scheme", Scheme, BUILTIN)
#: Raise this when a built-in scheme's coverage changes, so that stored solves are not reused.
BUILTIN_VERSION = "1"
