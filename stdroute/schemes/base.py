"""The interface that every information scheme implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass
from numbers import Integral
from typing import Annotated, Any, ClassVar

import numpy as np

from stdroute.errors import InputError, ParameterError
from stdroute.model.network import Array, Network
from stdroute.plugins import name_after_class

#: The type of a parameter that names links by id. It is written `4+5`, and a sweep can draw it.
Links = tuple[int | str, ...]

#: The type of a parameter that names a node by id.
Node = Annotated[int | str, "node"]

#: The type of a parameter that names nodes by id. It is written `3+7`, and a sweep can draw it.
Nodes = Annotated[tuple[int | str, ...], "nodes"]

LONGEST_DELAY = 100_000


@dataclass(frozen=True, eq=False)
class Coverage:
    """The travel times that a traveller knows: those of some links, over a range of periods.

    Parameters
    ----------
    links
        Positions, not ids. :meth:`Network.link_positions` finds them.
    through
        The last period known, or one for each link. Below ``since`` it reveals nothing.
    since
        The first period known. It is the same in all of a scheme's coverage.

    Examples
    --------
    Link 0 is known up to period 5, and link 3 up to period 2:

    >>> stdroute.Coverage(links=[0, 3], through=[5, 2])
    Coverage(links=[0, 3], through=[5, 2], since=0)
    """

    links: Sequence[int] | Array
    through: int | Sequence[int] | Array
    since: int = 0


@dataclass(frozen=True, eq=False)
class View:
    """The travel times that a traveller sees on reaching a node: one reading of each of some links.

    Parameters
    ----------
    links
        Positions, not ids. :meth:`Network.link_positions` finds them.
    lag
        How many periods old the readings are, or one number for each link. At 0 they are the present times.

    Examples
    --------
    >>> stdroute.View(links=[0, 3], lag=2)
    View(links=[0, 3], lag=2)
    """

    links: Sequence[int] | Array
    lag: int | Sequence[int] | Array = 0


class Scheme(ABC):
    """What a traveller knows. Subclass it as a frozen dataclass whose fields are its parameters.

    Write :meth:`coverage` for what is known everywhere, :meth:`view_from` for what is seen at a node, or both.
    :func:`check_scheme` tests the result.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Bulletin(stdroute.Scheme):
    ...     every: int
    ...
    ...     def coverage(self, network, period):
    ...         return stdroute.Coverage(network.all_links, through=period - period % self.every)
    >>> print(Bulletin(every=5))
    bulletin:every=5
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> stdroute.solve(roads, "work", Bulletin(every=5)).expected_time.sel(departure=0, node="home").item()
    21.6
    """

    #: The scheme's name in strings and configs; by default the class name in snake case.
    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        name_after_class(cls)
        if cls.view_from is not Scheme.view_from and cls.coverage is Scheme.coverage:
            cls.coverage = lambda self, network, period: Coverage(links=(), through=-1)  # type: ignore[method-assign]

    @abstractmethod
    def coverage(self, network: Network, period: int) -> Coverage:
        """All that is known everywhere in `period`, which may lie past the last one. It never shrinks."""

    def view_from(self, network: Network, node: int) -> View | None:
        """What else is seen each time the traveller is at the node in this position, if anything."""
        return None

    def for_departure(self, departure: int) -> Scheme:
        """The scheme as it applies to one trip. Override it if coverage depends on the departure."""
        return self

    def trigger(self, network: Network) -> int | None:
        """The position of the one node at which `after_trigger` takes over, on first passing it."""
        return None

    def after_trigger(self, period: int) -> Scheme:
        """The scheme for the rest of a trip that first passed the trigger in `period`, K-1 at most."""
        return self

    def readings(self, network: Network, history: Network) -> Array:
        """What is reported in place of each travel time: (period, link, day), above 0, in steps. NaN is "not read".

        Take any scale or threshold from `history`: the training days, or in-sample the network itself.
        """
        return network.travel_time

    def _plain(self) -> Scheme:
        """Without the options that any scheme takes."""
        return self

    def _parameters(self) -> dict[str, Any]:
        return parameters_of(self)

    def __str__(self) -> str:
        text = format_parameters(self._parameters())
        return f"{self.name}:{text}" if text else self.name


def parameters_of(instance: object) -> dict[str, Any]:
    """Those that differ from their defaults, so that a new parameter renames no stored solve."""
    if not is_dataclass(instance):
        return {}
    values = ((field, getattr(instance, field.name)) for field in fields(instance) if field.init)
    return {field.name: value for field, value in values if field.default is MISSING or value != field.default}


def format_parameters(parameters: dict[str, Any]) -> str:
    return ",".join(
        f"{name}={'+'.join(map(str, value)) if isinstance(value, tuple | list) else value}"
        for name, value in parameters.items()
    )


def require_periods(name: str, value: object) -> None:
    """Check a lag or a horizon."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ParameterError(
            name,
            f"is {value}. A {name} is a whole number of periods, 0 or more, or a share of the horizon such as 0.25K.",
        )
    if int(value) > LONGEST_DELAY:
        raise ParameterError(name, f"is {value}. The limit is {LONGEST_DELAY:,} periods.")


def known_periods(scheme: Scheme, network: Network, period: int) -> Array:
    """For each link, the period up to which it is known in `period`, plus 1; or 0."""
    coverage = scheme.coverage(network, period)
    if not isinstance(coverage, Coverage):
        raise InputError(f"Scheme {scheme} gave a {type(coverage).__name__}. Return a Coverage.")
    known = np.zeros(network.links, np.int64)
    links, through = np.asarray(coverage.links), np.asarray(coverage.through)
    if links.size == 0:
        return known
    if coverage.links is not network.all_links and (
        links.ndim != 1 or links.dtype.kind not in "iu" or links.min() < 0 or links.max() >= network.links
    ):
        raise InputError(
            f"Scheme {scheme} covers links that are not positions from 0 to {network.links - 1}. "
            "Turn ids into positions with network.link_positions."
        )
    if through.dtype.kind not in "iu" or through.shape not in ((), links.shape):
        raise InputError(
            f"Scheme {scheme} gave through={coverage.through} in period {period}. "
            "Give a whole period, or one for each link."
        )
    counts = np.maximum(np.minimum(through.astype(np.int64), network.periods - 1) + 1, 0)
    counts = np.where(counts > coverage.since, counts, 0)
    if through.ndim:
        np.maximum.at(known, links, counts)
    else:
        known[links] = counts
    if network.expansion:  # news of a road is news of it from every approach
        np.maximum.at(known, network.expansion.road_of, known.copy())
        return np.asarray(known[network.expansion.road_of])
    return known


def known_since(scheme: Scheme, network: Network) -> int:
    since = scheme.coverage(network, network.periods - 1).since
    if not (isinstance(since, Integral) and 0 <= int(since) < network.periods):
        raise InputError(f"Scheme {scheme} gave since={since}. Give a period from 0 to {network.periods - 1}.")
    return int(since)


def trigger_of(scheme: Scheme, network: Network) -> int | None:
    node = scheme.trigger(network)
    if node is not None and not (isinstance(node, Integral) and 0 <= int(node) < network.nodes):
        raise InputError(f"Scheme {scheme} gave the trigger {node}. Give a position from network.node_position.")
    for period in range(network.periods if node is not None else 0):
        later = scheme.after_trigger(period)
        if later.trigger(network) not in (None, node) or has_views(later):
            raise InputError(
                f"Scheme {scheme} depends on another node after its trigger, and a trip has only one trigger. "
                "For several places, write `view_from` in place of `trigger`."
            )
    return node


def has_views(scheme: Scheme) -> bool:
    return type(scheme._plain()).view_from is not Scheme.view_from


def depends_on_route(scheme: Scheme, network: Network) -> bool:
    """Of a scheme as it applies to one trip."""
    return trigger_of(scheme, network) is not None or has_views(scheme)


def readings_of(scheme: Scheme, network: Network, history: Network) -> Array:
    """With 0 for what is not read, so that two days without a reading compare equal."""
    readings = scheme.readings(network, history)
    if readings is network.travel_time:
        return readings
    readings = np.ascontiguousarray(readings, float)
    if readings.shape != network.travel_time.shape or (np.isinf(readings) | (readings <= 0)).any():
        raise InputError(
            f"Scheme {scheme} gave bad readings. Give a number above 0 for each travel time, or NaN if it is not read."
        )
    if network.expansion:  # a road is read once, or its copies' errors and classes would add to what is known
        road_of, times = network.expansion.road_of, network.travel_time[0, :, :1].astype(float)
        readings = np.ascontiguousarray(readings[:, road_of] + (times - times[road_of]))
    return np.nan_to_num(readings)


def last_news(scheme: Scheme, network: Network) -> int:
    """T* in Gao (2010): the period, K-1 or later, from which the coverage no longer grows."""
    final = known_periods(scheme, network, 1000 * (network.periods + LONGEST_DELAY))

    def is_final(period: int) -> bool:
        return np.array_equal(known_periods(scheme, network, period), final)

    if is_final(network.periods - 1):
        return network.periods - 1
    periods = range(network.periods, network.periods + LONGEST_DELAY)
    found = bisect_left(periods, True, key=is_final)
    if found == len(periods):
        raise InputError(
            f"The coverage of scheme {scheme} still changes {LONGEST_DELAY:,} periods after the last "
            "one. Make it settle sooner."
        )
    return periods[found]


def revelations(scheme: Scheme, network: Network, first: int = 0) -> Iterator[tuple[int, Array]]:
    """`first` and each later period that brings news, with the `known_periods` from then on."""
    known = known_periods(scheme, network, first)
    yield first, known
    for period in range(first + 1, last_news(scheme, network) + 1):
        before, known = known, known_periods(scheme, network, period)
        if not np.array_equal(known, before):
            if (known < before).any():
                raise InputError(
                    f"Scheme {scheme} covers less in period {period} than in period {period - 1}. "
                    "Travellers remember: keep what was revealed in every later Coverage."
                )
            yield period, known
