"""`solve` and its labelled result."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from stdroute.errors import InputError
from stdroute.model.days import completed
from stdroute.model.network import Array, Network, require_departure, road_positions
from stdroute.schemes.base import Scheme, has_views, known_periods, known_since, readings_of
from stdroute.schemes.leaks import warn_if_given_away
from stdroute.schemes.parsing import as_scheme
from stdroute.schemes.views import views_of
from stdroute.solver.engine import EXPECTED_TIME, Labels, Solver
from stdroute.solver.leaving import warn_if_hurried
from stdroute.solver.objectives import Objective, as_objective, leaves_freely
from stdroute.solver.partition import Partitioner

if TYPE_CHECKING:
    from stdroute.solver.viewing import ViewingPass


class Leg(NamedTuple):
    """One link of a route, with its end nodes, the step it is entered in and the steps it takes."""

    link: Any
    tail: Any
    head: Any
    step: int
    travel_time: int


class Solution:
    """What :func:`solve` found. Times are in clock steps, and are in-sample.

    Attributes
    ----------
    network, destination, scheme
        What was solved.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> solution = stdroute.solve(roads, "work", "perfect", labels="full")
    >>> solution.labels.sel(departure=0, node="home").values.tolist()
    [20.0, 20.0, 20.0, 20.0, 28.0]
    >>> solution.percentile_95.sel(departure=0, node="home").item()
    28.0
    """

    def __init__(
        self, network: Network, destination: object, scheme: Scheme, objective: Objective, labels: Labels
    ) -> None:
        self.network = network
        self.destination = destination
        self.scheme = scheme
        self._objective, self._labels = objective, labels
        self._latest: tuple[int, ViewingPass | None] | None = None
        #: (departure, node): 0 at the destination, infinite where it cannot be reached.
        self.expected_time = self._measure("expected_time")

    @cached_property
    def objective_value(self) -> xr.DataArray:
        """(departure, node): the probability of being on time, the expected cost, or the expected time."""
        value = self._measure("expected_time" if self._objective == EXPECTED_TIME else "objective_value")
        return value.rename("objective_value").assign_attrs(units=self._objective.units)

    @cached_property
    def standard_deviation(self) -> xr.DataArray:
        """(departure, node): of the trip time over the days."""
        return self._measure("standard_deviation")

    @cached_property
    def percentile_95(self) -> xr.DataArray:
        """(departure, node): the least time that is enough with a probability of 0.95."""
        return self._measure("percentile_95")

    @cached_property
    def late_share(self) -> xr.DataArray:
        """(departure, node): the probability of arriving late. It needs an objective with ``leave=free``."""
        return self._of_leaving("late_share").assign_attrs(units="probability")

    @cached_property
    def departure_shift(self) -> xr.DataArray:
        """(departure, node): the expected steps waited at the origin. It needs an objective with ``leave=free``."""
        return self._of_leaving("departure_shift")

    def _of_leaving(self, name: str) -> xr.DataArray:
        if not leaves_freely(self._objective):
            raise InputError(f"{name} needs a choice of when to leave. Solve for schedule_delay with leave=free.")
        return self._measure(name)

    def _measure(self, name: str) -> xr.DataArray:
        measures = self._labels.measures
        if name not in measures:  # reliability costs a second pass, which most callers never need
            solver = Solver(self.network, self.network.node_position(self.destination))
            measures |= solver.solve(self.scheme, reliability=True).measures
        return self._array(name, measures[name], ("departure", "node"))

    @cached_property
    def labels(self) -> xr.DataArray:
        """(departure, node, day): the time that the policy takes on each day."""
        return self._array("labels", self._full(self._labels.per_day), ("departure", "node", "day"))

    def policy(self, departure: int = 0) -> xr.DataArray:
        """The link to take at each step and node on each day. It needs ``labels="full"``.

        With a sign, this is the policy up to and at the sign; :meth:`route` follows it beyond. With views, and at a
        junction with banned turns or penalties, it is the choice of a trip that starts there.

        Parameters
        ----------
        departure
            The period in which the trip sets off, after any wait. It matters to ``pretrip`` and ``on_time``.

        Returns
        -------
        xarray.DataArray
            (step, node, day): the link's position, or -1 where there is none. The last step holds for all later ones.

        Examples
        --------
        >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
        >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
        >>> stdroute.solve(roads, "work", "perfect", labels="full").policy().sel(step=0, node="home").values.tolist()
        [0, 0, 0, 0, 1]
        """
        policy = self._array("policy", road_positions(self.network, self._plan(departure)), ("step", "node", "day"))
        policy.attrs["units"] = "link position"
        return policy

    def route(self, origin: object, departure: int = 0, day: object = None) -> list[Leg]:
        """The links that one trip takes on one day. It needs ``labels="full"``.

        Parameters
        ----------
        origin
            A node id.
        departure
            The period at whose start the trip begins; with ``leave=free``, the earliest in which it can.
        day
            A day id; by default the first.

        Returns
        -------
        list of named tuples
            Each link's id and end nodes, the step in which it is entered, and the steps that it takes.
            Those include the penalty of the turn into it.

        Examples
        --------
        >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
        >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
        >>> stdroute.solve(roads, "work", "perfect", labels="full").route("home", day=4)
        [Leg(link=1, tail='home', head='work', step=0, travel_time=28)]
        """
        network, policy = self.network, self._plan(departure)
        node, today = network.node_position(origin), 0 if day is None else network.day_position(day)
        if np.isinf(self._labels.expected[departure, node]):
            raise InputError(f"No route leads from node {origin} to node {self.destination}. Choose another origin.")
        if self._labels.shift is not None:
            departure += int(self._labels.shift[departure, node, today]) // network.steps_per_period
            policy = self._plan(departure)
        step, legs = int(departure) * network.steps_per_period, []
        trigger, taking_over = self._labels.switches.get(departure, (None, np.empty(0)))
        node_of = network.expansion.node_of if network.expansion else np.arange(network.nodes)
        viewing = self._viewing(departure) if has_views(self.scheme.for_departure(departure)) else None
        links = viewing.links(node, step, today) if viewing else None
        while (link := next(links, -1) if links else policy[min(step, len(policy) - 1), node, today]) >= 0:
            period = min(step // network.steps_per_period, network.periods - 1)
            if node_of[node] == trigger:
                trigger, policy = None, self._full(self._labels.policy)[taking_over[period]]
            time, head = int(network.travel_time[period, link, today]), network.heads[link]
            ends = network.node_ids[node_of[[node, head]]].tolist()
            legs.append(Leg(network.link_ids[road_positions(network, link)].item(), ends[0], ends[1], step, time))
            step, node = step + time, head
        return legs

    def __repr__(self) -> str:
        return f"<Solution: {self.scheme} to node {self.destination} on {self.network!r}>"

    def _viewing(self, departure: int) -> ViewingPass | None:
        """The routes chosen at views are too many to keep, so the latest departure's pass is kept in their place."""
        if self._latest is None or self._latest[0] != departure:
            solver = Solver(self.network, self.network.node_position(self.destination))
            self._latest = departure, solver.viewing(self.scheme, departure, self._objective)
        return self._latest[1]

    def _plan(self, departure: int) -> Array:
        require_departure(self.network, departure)
        return np.asarray(self._full(self._labels.policy)[self._labels.plan[departure]])

    def _full(self, values: Array | None) -> Array:
        if values is None:
            raise InputError("Per-day labels and the policy were not kept. Solve with labels='full'.")
        return values

    def _array(self, name: str, values: Array, dims: tuple[str, ...]) -> xr.DataArray:
        attrs = {"scheme": str(self.scheme), "destination": self.destination, "sample": "in-sample"}
        attrs["objective"] = str(self._objective)
        return labelled(self.network, name, values, dims, attrs)


def labelled(network: Network, name: str, values: Array, dims: tuple[str, ...], attrs: dict[str, Any]) -> xr.DataArray:
    """An array of steps, with the network's ids on its node and day dimensions. Nodes without an id are left out."""
    values = values[tuple(slice(len(network.node_ids) if dim == "node" else None) for dim in dims)]
    ids = {"node": network.node_ids, "day": network.day_ids}
    coords = {dim: ids.get(dim, np.arange(size)) for dim, size in zip(dims, values.shape, strict=True)}
    return xr.DataArray(values, coords, dims, name, {"units": "steps", **attrs})


def solve(
    network: Network,
    destination: object,
    scheme: str | Scheme,
    *,
    objective: str | Objective = "expected_time",
    labels: Literal["expected", "full"] = "expected",
) -> Solution:
    """Route from every node and departure to one destination, knowing what a scheme reveals.

    The algorithm is DOT-PART, from Gao (2010). It is optimal for ``perfect`` and ``predictive``, and otherwise a
    heuristic. Its times are in-sample, so savings from them mislead; see :func:`evaluate`.

    Parameters
    ----------
    network
        The roads and their days.
    destination
        A node id.
    scheme
        What the traveller knows: a string such as ``"delayed:lag=2"``, or a :class:`Scheme`.
    objective
        What the traveller aims at, such as ``"on_time:budget=30"`` or ``"schedule_delay:arrival=60"``.
        With ``leave=free`` in the latter, the traveller also chooses when to leave.
    labels
        ``"full"`` also keeps each day's times and the policy.

    Returns
    -------
    Solution

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> for scheme in ("none", "perfect"):
    ...     print(stdroute.solve(roads, "work", scheme).expected_time.sel(departure=0, node="home").item())
    25.0
    21.6
    """
    if labels not in ("expected", "full"):
        raise InputError(f"labels is {labels!r}. Choose from 'expected' and 'full'.")
    scheme = as_scheme(scheme, network)
    position = network.node_position(destination)
    aim = as_objective(objective, network.periods * network.steps_per_period)
    solver = Solver(network, position)
    result = solver.solve(scheme, full=labels == "full", objective=aim)
    warn_if_given_away(scheme, solver.network)
    warn_if_hurried(aim, network)
    return Solution(solver.network, network.node_ids[position].item(), scheme, aim, result)


def event_collections(
    network: Network, scheme: str | Scheme, period: int, *, departure: int = 0, node: object = None
) -> list[list[Any]]:
    """The sets of days that a traveller cannot tell apart.

    Parameters
    ----------
    network
        The roads and their days.
    scheme
        What the traveller knows: a string such as ``"delayed:lag=2"``, or a :class:`Scheme`.
    period
        The present period.
    departure
        The trip's first period. It matters to ``pretrip``.
    node
        The id of a node, to add what is seen from there under ``ahead`` or ``signs``.

    Returns
    -------
    list of lists
        Day ids. Each day is in one list.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 20, 45], [28, 28, 28, 28, 28]  # on five days
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> stdroute.event_collections(roads, "delayed:lag=1", period=0)
    [[0, 1, 2, 3, 4]]
    >>> stdroute.event_collections(roads, "delayed:lag=1", period=1)
    [[0, 1, 2, 3], [4]]
    """
    require_departure(network, departure)
    network = completed(network)
    heard = as_scheme(scheme, network).for_departure(departure)
    readings = readings_of(heard, network, network)
    partition = Partitioner(readings).partition(known_periods(heard, network, period), known_since(heard, network))
    if node is not None and (views := views_of(heard, network)):
        from stdroute.solver.sights import Sights

        partition = Sights(views, readings, ((period, partition),)).at(network.node_position(node), period)
    days, starts = partition.collections
    return [part.tolist() for part in np.split(network.day_ids[days], starts[1:-1])]
