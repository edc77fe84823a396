"""The stochastic time-dependent network."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stdroute.errors import InputError, some_of
from stdroute.machine import require_memory

Array = NDArray[Any]

LONGEST_TIME = 2**31 - 1
PROBABILITY_TOLERANCE = 1e-6
# The kernel reads whole vectors of days, and so runs up to this far past the last value.
OVERRUN = 64


def narrowest(largest: int) -> np.dtype[Any]:
    """The smallest unsigned type that holds `largest`."""
    return np.min_scalar_type(int(largest))


def allocate_times(shape: tuple[int, ...], longest: int) -> Array:
    """A zeroed (period, link, day) array, with the spare room that the kernel needs after it."""
    size, dtype = math.prod(shape), narrowest(longest)
    require_memory(
        size * dtype.itemsize,
        "A network of {:,} periods, {:,} links and {:,} days".format(*shape),
        "Use fewer periods, links or days.",
    )
    return np.zeros(size + OVERRUN, dtype)[:size].reshape(shape)


class Expansion(NamedTuple):
    """What the nodes and links that turns add stand for. The user's own come first, and stand for themselves."""

    node_of: Array
    road_of: Array


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Directed links with a travel time for every period and day. Build one with :meth:`from_arrays`.

    A day is one way in which traffic can turn out. A network is read-only.

    Attributes
    ----------
    node_ids, link_ids, day_ids
        The names of the nodes, links and days. A position is a place in one of these arrays.
    tails, heads
        The positions of the nodes at which each link starts and ends.
    travel_time
        (period, link, day): the clock steps taken by a traveller who enters the link in that period.
    probability
        Of each day.
    steps_per_period, step_seconds
        The steps in a period, and the seconds in a step if they are known.
    centroids
        True for each node that can start or end a trip, but that no route passes through.
    coordinates
        (node, 2): x and y, or None.
    measured
        In an imported network, False where a travel time stands in for a missing reading. None if none does.
    expansion
        None unless turns are banned or have penalties. Then further nodes and links, which have no ids, follow those
        that have; ``node_of`` and ``road_of`` give the position of the one that each stands for.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> roads
    <Network: 2 nodes, 2 links, 1 periods, 5 days>
    >>> roads.travel_time[0, :, 4].tolist()
    [45, 28]
    """

    tails: Array
    heads: Array
    travel_time: Array
    probability: Array
    steps_per_period: int
    node_ids: Array
    link_ids: Array
    day_ids: Array
    centroids: Array
    coordinates: Array | None
    step_seconds: float | None
    measured: Array | None
    expansion: Expansion | None = None
    _link_sets: dict[tuple[object, ...], Array] = field(default_factory=dict, init=False)

    @classmethod
    def from_arrays(
        cls,
        tails: ArrayLike,
        heads: ArrayLike,
        travel_time: ArrayLike,
        probability: ArrayLike | None = None,
        steps_per_period: int = 1,
        *,
        node_ids: ArrayLike | None = None,
        link_ids: ArrayLike | None = None,
        day_ids: ArrayLike | None = None,
        centroids: Iterable[object] = (),
        coordinates: ArrayLike | None = None,
        step_seconds: float | None = None,
    ) -> Network:
        """Check and copy the arrays of a network.

        Parameters
        ----------
        tails, heads
            The ids of the nodes at which each link starts and ends, as numbers or text.
        travel_time
            (period, link, day), in whole steps from 1. The last period's times hold for ever.
        probability
            Of each day. By default days are equally likely.
        steps_per_period
            The clock steps in a period.
        node_ids
            Every node, in the order wanted. By default they are sorted.
        link_ids, day_ids
            Names. By default links and days count from 0.
        centroids
            The ids of nodes that no route may pass through.
        coordinates
            (node, 2): x and y, for maps.
        step_seconds
            The length of a step, so that tables can give seconds.

        Returns
        -------
        Network

        Examples
        --------
        >>> stdroute.Network.from_arrays(["a"], ["b"], [[[3, 9]]], probability=[0.9, 0.1], day_ids=["dry", "wet"])
        <Network: 2 nodes, 1 links, 1 periods, 2 days>
        """
        return assemble(
            tails,
            heads,
            _copy_times(travel_time),
            probability,
            steps_per_period,
            node_ids=node_ids,
            link_ids=link_ids,
            day_ids=day_ids,
            centroids=centroids,
            coordinates=coordinates,
            step_seconds=step_seconds,
        )

    @property
    def nodes(self) -> int:
        """The number of nodes, with any that turns add."""
        return len(self.centroids)

    @property
    def links(self) -> int:
        """The number of links, with any that turns add."""
        return len(self.tails)

    @property
    def periods(self) -> int:
        """The number of periods, K."""
        return int(self.travel_time.shape[0])

    @property
    def days(self) -> int:
        """The number of days."""
        return int(self.travel_time.shape[2])

    @cached_property
    def all_links(self) -> Array:
        """The position of every link."""
        return _frozen(np.arange(self.links))

    def select_days(self, days: Iterable[object]) -> Network:
        """The network on some of its days, such as the training days for :func:`evaluate`.

        Parameters
        ----------
        days
            Their ids, each once.

        Returns
        -------
        Network
            Its probabilities are scaled to a sum of 1.

        Examples
        --------
        >>> road = stdroute.Network.from_arrays(["a"], ["b"], [[[3, 9, 4]]], day_ids=["mon", "tue", "wed"])
        >>> road.select_days(["mon", "wed"]).travel_time.tolist()
        [[[3, 4]]]
        """
        positions = [self.day_position(day) for day in days]
        if not positions or len(set(positions)) < len(positions):
            raise InputError("The selection of days is empty or repeats one. Name each wanted day once.")
        return take_days(self, np.array(positions))

    def node_position(self, node: object) -> int:
        """Where a node id stands in `node_ids`. 7 and "7" name the same node."""
        return position_of(node, self._positions["node"], "node")

    def day_position(self, day: object) -> int:
        """Where a day id stands in `day_ids`."""
        return position_of(day, self._positions["day"], "day")

    def link_positions(self, links: Iterable[object]) -> Array:
        """Where each link id stands in `link_ids`."""
        key = tuple(links)
        if key not in self._link_sets:
            found = [position_of(link, self._positions["link"], "link") for link in key]
            self._link_sets[key] = _frozen(np.array(found, np.int64))
        return self._link_sets[key]

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        ids = {"node": self.node_ids, "link": self.link_ids, "day": self.day_ids}
        return {kind: index_ids(values.tolist()) for kind, values in ids.items()}

    def __repr__(self) -> str:
        nodes, links = len(self.node_ids), len(self.link_ids)
        return f"<Network: {nodes} nodes, {links} links, {self.periods} periods, {self.days} days>"

    def __post_init__(self) -> None:
        # Copies, pickles and slices arrive without the kernel's spare room, or wider than need be.
        times = self.travel_time
        longest = int(times.max())
        buffer = times.base
        if not (
            isinstance(buffer, np.ndarray)
            and buffer.shape == (times.size + OVERRUN,)
            and buffer.ctypes.data == times.ctypes.data
            and buffer.dtype == times.dtype == narrowest(longest)
            and times.flags.c_contiguous
        ):
            times = allocate_times(times.shape, longest)
            times[...] = self.travel_time
        self.__dict__.update(travel_time=_frozen(times), _longest=longest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()


def take_days(network: Network, days: Array) -> Network:
    """The days at these positions, with their gaps still filled as before."""
    return replace(
        network,
        travel_time=network.travel_time[:, :, days],
        probability=network.probability[days] / network.probability[days].sum(),
        day_ids=network.day_ids[days],
        measured=None if network.measured is None else network.measured[:, :, days],
    )


def closed_nodes(centroids: Array, junctions: Array) -> Array:
    """Whether no route passes through each node, given the junction of each approach that follows the user's nodes."""
    closed = np.append(centroids, np.zeros(len(junctions), bool))
    closed[junctions] = True
    return closed


def with_turns(roads: Network, tails: Array, heads: Array, travel_time: Array, expansion: Expansion) -> Network:
    """`roads` with the links of its expansion in place of its own. Its expanded junctions close to through trips."""
    closed = closed_nodes(roads.centroids, expansion.node_of[roads.nodes :])
    return replace(
        roads,
        tails=_frozen(tails),
        heads=_frozen(heads),
        travel_time=travel_time,
        centroids=_frozen(closed),
        expansion=Expansion(*map(_frozen, expansion)),
    )


def zone_centroids(network: Network) -> Array:
    """For each of the user's nodes, whether it is a centroid, and not merely closed for the sake of its turns."""
    centroids = network.centroids[: len(network.node_ids)].copy()
    if network.expansion:
        centroids[network.expansion.node_of[len(centroids) :]] = False
    return centroids


def nodes_at(network: Network, node: int) -> Array:
    """The position of one of the user's nodes, and then those of its approaches."""
    return np.flatnonzero(network.expansion.node_of == node) if network.expansion else np.array([node])


def road_positions(network: Network, links: ArrayLike) -> Array:
    """The position in `link_ids` of the road that each of these links runs along. A -1, for no link, stays."""
    given = np.asarray(links)
    return np.append(network.expansion.road_of, -1).astype(given.dtype)[given] if network.expansion else given


def longest_time(network: Network) -> int:
    return int(network.__dict__["_longest"])


def require_departure(network: Network, departure: object) -> None:
    if not isinstance(departure, Integral) or not 0 <= int(departure) < network.periods:
        raise InputError(f"The departure is {departure}. Give a period from 0 to {network.periods - 1}.")


def equally_likely(network: Network) -> bool:
    return bool((network.probability == network.probability[0]).all())


def checksum(network: Network) -> str:
    """A digest of everything about the network that can change a result."""
    digest = hashlib.sha256(repr((network.travel_time.shape, network.steps_per_period)).encode())
    for ids in (network.node_ids, network.link_ids, network.day_ids):
        digest.update(repr(ids.tolist()).encode())
    for values in (network.tails, network.heads, network.centroids, network.probability, network.travel_time):
        digest.update(np.ascontiguousarray(values).data)
    if network.measured is not None:
        digest.update(np.ascontiguousarray(network.measured).data)
    for values in network.expansion or ():
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def index_ids(ids: Iterable[object]) -> dict[str, int]:
    return {str(name): position for position, name in enumerate(ids)}


def position_of(name: object, positions: dict[str, int], kind: str) -> int:
    if str(name) not in positions:
        raise InputError(f"The network has no {kind} {name}. Its {kind}s are {some_of(list(positions))}.")
    return positions[str(name)]


def assemble(
    tails: ArrayLike,
    heads: ArrayLike,
    travel_time: Array,
    probability: ArrayLike | None = None,
    steps_per_period: int = 1,
    *,
    node_ids: ArrayLike | None = None,
    link_ids: ArrayLike | None = None,
    day_ids: ArrayLike | None = None,
    centroids: Iterable[object] = (),
    coordinates: ArrayLike | None = None,
    step_seconds: float | None = None,
    measured: Array | None = None,
) -> Network:
    """`Network.from_arrays` for valid times from `allocate_times`, which it takes over uncopied."""
    _, links, days = travel_time.shape
    tails, heads = _ids(tails, links, "tails"), _ids(heads, links, "heads")
    if tails.dtype.kind != heads.dtype.kind:
        tails, heads = tails.astype(str), heads.astype(str)
    if isinstance(steps_per_period, bool) or not _is_whole(steps_per_period) or steps_per_period < 1:
        raise InputError(f"steps_per_period is {steps_per_period!r}. Give a whole number, 1 or more.")
    if step_seconds is not None and not 0 < step_seconds < math.inf:
        raise InputError(f"step_seconds is {step_seconds!r}. Give the length of a clock step, above 0.")
    nodes = np.union1d(tails, heads) if node_ids is None else _names(node_ids, np.size(node_ids), "node_ids")
    positions = index_ids(nodes.tolist())

    def locate(ids: Iterable[object]) -> Array:
        return _frozen(np.array([position_of(node, positions, "node") for node in ids], np.int64))

    is_centroid = np.zeros(len(nodes), bool)
    is_centroid[locate(centroids)] = True
    if coordinates is not None:
        coordinates = _frozen(_numbers(coordinates, "coordinates").astype(float))
        if coordinates.shape != (len(nodes), 2):
            raise InputError(f"coordinates has shape {coordinates.shape}. Give x and y for each node.")
    return Network(
        tails=locate(tails.tolist()),
        heads=locate(heads.tolist()),
        travel_time=travel_time,
        probability=_frozen(checked_probability(probability, days)),
        steps_per_period=int(steps_per_period),
        node_ids=_frozen(nodes),
        link_ids=_frozen(_names(link_ids, links, "link_ids")),
        day_ids=_frozen(_names(day_ids, days, "day_ids")),
        centroids=_frozen(is_centroid),
        coordinates=coordinates,
        step_seconds=None if step_seconds is None else float(step_seconds),
        measured=None if measured is None or measured.all() else _frozen(measured),
    )


def _frozen(values: Array) -> Array:
    values.flags.writeable = False
    return values


def _is_whole(value: object) -> bool:
    return isinstance(value, Real) and float(value).is_integer()


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values)
        return array if array.dtype.kind in "iuf" else array.astype(float, casting="unsafe")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give rows of equal length.") from None


def _copy_times(values: ArrayLike) -> Array:
    times = _numbers(values, "travel_time")
    if times.ndim != 3 or times.size == 0:
        raise InputError(f"travel_time has shape {times.shape}. Give (period, link, day), with at least one of each.")
    require_memory(times.size, f"travel_time of shape {times.shape}", "Use fewer periods, links or days.")
    for period, layer in enumerate(times):
        good = (layer >= 1) & (layer <= np.float64(LONGEST_TIME))
        if times.dtype.kind == "f":
            good &= layer == np.floor(layer)
        if not good.all():
            link, day = np.argwhere(~good)[0]
            raise InputError(
                f"travel_time is {layer[link, day]} at period {period}, link {link}, day {day}. "
                f"A travel time is a whole number of steps from 1 to {LONGEST_TIME:,}."
            )
    copy = allocate_times(times.shape, int(times.max()))
    copy[...] = times
    return copy


def _ids(values: ArrayLike, count: int, name: str) -> Array:
    ids = np.array(values)
    if ids.shape != (count,):
        raise InputError(f"{name} has shape {ids.shape}, but travel_time calls for {count} entries.")
    items = ids.tolist()
    if any(item is None or item != item for item in items):
        raise InputError(f"{name} has a missing value. Give every entry an id.")
    if ids.dtype.kind in "iufO" and all(_is_whole(item) and abs(item) < 2**63 for item in items):
        return ids.astype(np.int64)
    return np.array([str(item) for item in items])


def _names(values: ArrayLike | None, count: int, name: str) -> Array:
    if values is None:
        return np.arange(count)
    ids = _ids(values, count, name)
    unique, counts = np.unique(ids, return_counts=True)
    if len(unique) < count:
        raise InputError(f"{name} repeats {unique[counts > 1][0]}. Give each its own id.")
    return ids


def checked_probability(values: ArrayLike | None, days: int) -> Array:
    if values is None:
        return np.full(days, 1 / days)
    probability = _numbers(values, "probability").astype(float)
    if probability.shape != (days,):
        raise InputError(f"probability has shape {probability.shape}. Give one for each of the {days} days.")
    bad = np.flatnonzero(~((probability > 0) & (probability <= 1)))
    if len(bad):
        raise InputError(
            f"probability is {probability[bad[0]]} for day {bad[0]}. A probability is above 0 and at "
            "most 1; leave out a day that never happens."
        )
    total = math.fsum(probability)
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"The days' probabilities sum to {total:.9g}, not 1. Divide each by that sum.")
    # Scaling only a real departure from 1 keeps a saved network bit for bit the same when reloaded.
    return probability / total if abs(total - 1) > 1e-14 else probability
