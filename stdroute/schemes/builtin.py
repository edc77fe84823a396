"""The schemes of the report, and forecasts."""

from dataclasses import dataclass

from stdroute.errors import ParameterError
from stdroute.model.network import Network
from stdroute.schemes.base import Coverage, Links, Scheme, require_periods


@dataclass(frozen=True)
class NoInformation(Scheme):
    """Nothing about today: only the clock, and what past days were like."""

    name = "none"

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=(), through=-1)


@dataclass(frozen=True)
class Perfect(Scheme):
    """Every link's travel time, up to the present period."""

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period)


@dataclass(frozen=True)
class Delayed(Scheme):
    """Every link's travel time, reported `lag` periods late."""

    lag: int

    def __post_init__(self) -> None:
        require_periods("lag", self.lag)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period - self.lag)


@dataclass(frozen=True)
class Predictive(Scheme):
    """Every link's travel time, forecast without error `horizon` periods ahead."""

    horizon: int

    def __post_init__(self) -> None:
        require_periods("horizon", self.horizon)

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.all_links, through=period + self.horizon)


@dataclass(frozen=True)
class Radio(Scheme):
    """The travel times of `links`, up to the present period."""

    links: Links

    def __post_init__(self) -> None:
        if isinstance(self.links, str) or not hasattr(self.links, "__iter__"):
            raise ParameterError("links", f"is {self.links!r}. Give a sequence of link ids, such as (4, 5).")
        object.__setattr__(self, "links", tuple(self.links))

    def coverage(self, network: Network, period: int) -> Coverage:
        return Coverage(links=network.link_positions(self.links), through=period)


@dataclass(frozen=True)
class Pretrip(Scheme):
    """Every link's travel time up to the departure, and nothing on the way."""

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
    scheme.name: scheme for scheme in (NoInformation, Delayed, Radio, Pretrip, Perfect, Predictive)
}
