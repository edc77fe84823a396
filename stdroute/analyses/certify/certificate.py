"""`certify`: how far DOT-PART is from the best policy for one trip."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from stdroute.analyses.certify.problem import StateSpace, pose
from stdroute.analyses.certify.recollection import Recollection
from stdroute.analyses.certify.search import Search
from stdroute.errors import InputError
from stdroute.model.network import Array, Network, equally_likely, require_departure, road_positions
from stdroute.schemes.base import Scheme, has_views
from stdroute.schemes.builtin import Perfect
from stdroute.schemes.leaks import warn_if_given_away
from stdroute.schemes.parsing import as_scheme
from stdroute.schemes.reported import require_in_sample
from stdroute.solver.engine import Solver


@dataclass(frozen=True)
class Certificate:
    """What :func:`certify` proved, as in-sample expected times in steps.

    perfect <= lower <= the optimum <= upper <= heuristic, but a scheme that knows the future may beat ``perfect``.
    All are infinite where there is no route.

    Attributes
    ----------
    perfect
        The time with perfect information.
    lower, upper
        Bounds on the time of the best policy under the scheme.
    heuristic
        The time of the policy that :func:`solve` finds.

    Examples
    --------
    >>> times = [[[1, 2], [1, 1], [3, 3]], [[1, 2], [1, 10], [3, 3]], [[1, 2], [10, 1], [3, 3]]]
    >>> table_3 = stdroute.Network.from_arrays(["a", "b", "b"], ["b", "c", "c"], times)  # from Gao (2010)
    >>> found = stdroute.certify(table_3, "a", "c", "none")
    >>> found.heuristic - found.upper  # the heuristic's proven error
    2.0
    >>> found.routes
    {0: [0, 1], 1: [0, 1]}
    """

    perfect: float
    lower: float
    upper: float
    heuristic: float
    #: Whether lower = upper, so that the optimum is known.
    closed: bool
    #: The links that the policy behind `upper` takes, by day, as ids.
    routes: dict[Any, list[Any]] = field(repr=False)


class Certifier:
    """Certificates for trips to one destination. Trips under one scheme share their arrays."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._perfect = solver.solve(Perfect()).expected
        self._posed: tuple[Scheme, StateSpace] | None = None

    def certify(self, scheme: Scheme, origin: int, departure: int, time_limit: float) -> Certificate:
        if scheme.for_departure(departure).trigger(self.solver.network) is not None:
            raise InputError(f"certify does not cover the trigger of {scheme}. Use `signs`, or a scheme with views.")
        require_in_sample(scheme)
        network, perfect = self.solver.network, float(self._perfect[departure, origin])
        if perfect in (0, math.inf):
            routes: dict[Any, list[Any]] = {} if perfect else {day: [] for day in network.day_ids.tolist()}
            return Certificate(perfect, perfect, perfect, perfect, True, routes)
        heard = scheme.for_departure(departure)
        if self._posed is None or self._posed[0] != heard:
            self._posed = None  # free the old arrays first
            self._posed = heard, pose(self.solver, heard)
        problem, start = self._posed[1], departure * network.steps_per_period
        viewing = self.solver.viewing(scheme, departure) if has_views(heard) else None
        search = Recollection(problem, origin, start, viewing) if viewing else Search(problem, origin, start)
        search.run(time_limit)
        routes, times = _drive(network, search, start)
        # The upper bound is what driving gives, not what the search believes.
        upper = times.mean() if equally_likely(network) else math.fsum(times * network.probability)
        if not math.isclose(upper, search.upper / network.days, rel_tol=1e-9):
            raise RuntimeError(f"The policy takes {upper} steps, not {search.upper / network.days}")
        closed, heuristic = search.lower >= search.upper, max(search.heuristic / network.days, upper)
        lower = upper if closed else search.lower / network.days
        if math.isclose(lower, perfect, rel_tol=1e-12):  # equal but for the order of a weighted sum
            perfect = lower
        return Certificate(float(perfect), float(lower), float(upper), float(heuristic), bool(closed), routes)


def _drive(network: Network, search: Search | Recollection, start: int) -> tuple[dict[Any, list[Any]], Array]:
    """Each day's links and time under the search's best policy."""
    routes, times = {}, np.zeros(network.days)
    for day, (name, links) in enumerate(zip(network.day_ids.tolist(), search.routes(), strict=True)):
        step = start
        for link in links:
            step += int(network.travel_time[min(step // network.steps_per_period, network.periods - 1), link, day])
        routes[name], times[day] = network.link_ids[road_positions(network, links)].tolist(), step - start
    return routes, times


def certify(
    network: Network,
    origin: object,
    destination: object,
    scheme: str | Scheme,
    departure: int = 0,
    time_limit: float = 60,
) -> Certificate:
    """Bound the best policy for one trip, to tell the heuristic's error from the price of not knowing.

    Parameters
    ----------
    network
        The roads and their days.
    origin, destination
        Node ids.
    scheme
        What the traveller knows: a string such as ``"delayed:lag=2"``, or a :class:`Scheme`.
        Under ``ahead`` and ``signs`` the best policy remembers all that it saw. ``sign`` and noise are refused.
    departure
        The period at whose start the trip begins.
    time_limit
        After about this many seconds the search gives the bounds that it has reached.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> times = [[[1, 2], [1, 1], [3, 3]], [[1, 2], [1, 10], [3, 3]], [[1, 2], [10, 1], [3, 3]]]
    >>> table_3 = stdroute.Network.from_arrays(["a", "b", "b"], ["b", "c", "c"], times)  # from Gao (2010)
    >>> stdroute.certify(table_3, "a", "c", "none")
    Certificate(perfect=2.5, lower=2.5, upper=2.5, heuristic=4.5, closed=True)
    """
    require_departure(network, departure)
    if not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"The time limit is {time_limit}. Give seconds, 0 or more.")
    scheme, start = as_scheme(scheme, network), network.node_position(origin)
    warn_if_given_away(scheme, network)
    certifier = Certifier(Solver(network, network.node_position(destination)))
    return certifier.certify(scheme, start, int(departure), time_limit)
