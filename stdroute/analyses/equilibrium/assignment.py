"""`equilibrate`, and its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from stdroute.analyses.equilibrium.convergence import Loaded
from stdroute.analyses.equilibrium.problem import Problem, checked_shares
from stdroute.analyses.equilibrium.settings import QUEUE_ONLY, Method
from stdroute.errors import InputError, suggest
from stdroute.model.network import Array
from stdroute.readers.account import tell
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.schemes.base import Scheme

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What `equilibrate` found. Its docstring describes the fields."""

    expected_time: xr.DataArray
    error: xr.DataArray
    flow: xr.DataArray
    time: xr.DataArray
    gap: float
    converged: bool
    gap_is_lower_bound: bool
    iterations: int
    notes: tuple[str, ...]

    @property
    def status(self) -> str:
        state = "Converged" if self.converged else "NOT CONVERGED, so these are not the times of an equilibrium"
        bound = " That is a lower bound, since the best response is a heuristic." * self.gap_is_lower_bound
        return f"{state}: the relative gap is {self.gap:.2g} at iteration {self.iterations:,}.{bound}"

    def __repr__(self) -> str:
        return "\n".join([*self.notes, self.summary()])

    def summary(self) -> str:
        names, shares = self.expected_time["scheme"].values.tolist(), self.expected_time["share"].values
        times, errors = self.expected_time.values, self.error.values
        rows = [*zip(names, shares, times, errors, strict=True), ("everybody", 1, shares @ times, shares @ errors)]
        width = max(len(row[0]) for row in rows)
        lines = [f"{'scheme':<{width}}   share     minutes    error"]
        lines += [f"{name:<{width}}  {share:6.4g}  {time:10.4f}  {error:7.1g}" for name, share, time, error in rows]
        return "\n".join([*lines, self.status, "The times are in-sample: travellers know how likely each day is."])


def equilibrate(
    roads: str | PathLike[str] | pd.DataFrame,
    demand: str | PathLike[str] | pd.DataFrame,
    shares: Mapping[Any, float],
    loading: str = "static",
    gap: float = 1e-4,
    **options: Any,
) -> Equilibrium:
    """Find the traffic in which no traveller could expect to do better with the same information.

    Parameters
    ----------
    roads
        A road network. Or a table with ``from``, ``to``, ``free_flow`` (minutes) and ``capacity`` (vehicles an
        hour), and optionally ``link``, ``b``, ``power``, ``period``, ``day`` and ``probability``.
    demand
        TNTP trips, GMNS demand, or a table with ``from``, ``to``, ``volume`` and optionally ``period``.
    shares
        For each scheme, as a string or a :class:`Scheme`, its share of every volume. They sum to 1.
    loading
        ``"static"`` for BPR times in one period, or ``"queue"`` for point queues, period by period.
    gap
        The relative gap at which to stop. A run that does not reach it warns, and says so in its result.
    **options
        ``max_iterations``. For queues, ``minutes`` (60), ``period_minutes`` (1) and ``step_minutes``. For static
        loading, ``toll_factor`` and ``distance_factor``. For the files, ``centroids``, ``ignore_turns``, ``columns``,
        ``encoding``, ``decimal``, ``time_unit``, ``length_unit`` and ``speed_unit``,
        and for time-of-day rules ``window`` and ``weekdays``.

    Returns
    -------
    Equilibrium
        ``expected_time`` (scheme) is the mean minutes of a trip; a class of share 0 gets its best response.
        ``error`` (scheme) estimates how far that is from equilibrium. ``flow``, in vehicles an hour, and ``time``, in
        minutes, are (link, day), or with queues (period, link, day). It also has ``gap``, ``converged``,
        ``gap_is_lower_bound``, ``iterations`` and ``notes``.

    Examples
    --------
    One of two roads has a third of its capacity on one day in five:

    >>> import pandas as pd
    >>> roads = pd.DataFrame(
    ...     [("A", "dry", 0.8, 19, 19), ("A", "wet", 0.2, 19, 19 / 3),
    ...      ("B", "dry", 0.8, 21, 10.5), ("B", "wet", 0.2, 21, 10.5)],
    ...     columns=["link", "day", "probability", "free_flow", "capacity"],
    ... ).assign(**{"from": "home", "to": "work", "b": 1, "power": 1})
    >>> demand = pd.DataFrame({"from": ["home"], "to": ["work"], "volume": [5]})
    >>> found = stdroute.equilibrate(roads, demand, {"none": 0.9, "perfect": 0.1}, gap=1e-9)
    >>> found.expected_time.values.round(4).tolist()
    [23.8471, 23.0706]
    """
    found = find(roads, demand, shares, {"loading": loading, "gap": gap, **options})
    tell(found.notes)
    if not found.converged:
        warnings.warn(found.status, stacklevel=2)
    return found


def find(roads: object, demand: object, shares: Mapping[Any, float], options: Mapping[str, Any]) -> Equilibrium:
    parts, (method, reading) = checked_shares(shares), _settings(options)
    file = read_supply(roads, reading)
    problem = Problem(file.supply, read_demand(demand, file, reading), method)
    schemes: list[Scheme] = list(map(problem.scheme, shares))
    loaded = problem.solve(problem.classes(schemes), parts)
    notes = (*file.quality.lines(), *problem.notes)
    return _labelled(problem, loaded, list(map(str, shares)), parts, notes)


def _settings(options: Mapping[str, Any]) -> tuple[Method, SupplyOptions]:
    known = [*Method.model_fields, *SupplyOptions.model_fields]
    for name in options:
        if name not in known:
            raise InputError(f"There is no option {name}. {suggest(name, known)}")
    try:
        method = Method(**{name: value for name, value in options.items() if name in Method.model_fields})
        reading = SupplyOptions(**{name: value for name, value in options.items() if name not in Method.model_fields})
    except ValidationError as error:
        first = error.errors()[0]
        remedy = first["msg"].removeprefix("Value error, ").replace("Input", "It").rstrip(".")
        raise InputError(f"{first['loc'][0]} is {first['input']!r}. {remedy}.") from None
    if method.loading == "static" and (unused := [name for name in QUEUE_ONLY if options.get(name) is not None]):
        raise InputError(f"{unused[0]} means nothing to static loading. Leave it out, or use queue loading.")
    return method, reading


def _labelled(problem: Problem, loaded: Loaded, names: list[str], shares: Array, notes: tuple[str, ...]) -> Equilibrium:
    import xarray as xr

    supply, gap = problem.supply, float(loaded.gaps.max())
    converged = gap <= problem.method.gap
    facts = {"gap": gap, "converged": int(converged), "sample": "in-sample"}
    classes = {"scheme": names, "share": ("scheme", shares)}
    axes: dict[str, Array] = {} if problem.static else {"period": np.arange(len(loaded.flow))}
    axes |= {"link": supply.link_ids, "day": supply.day_ids}
    others = {
        "from": ("link", supply.node_ids[supply.tails]),
        "to": ("link", supply.node_ids[supply.heads]),
        "probability": ("day", supply.probability),
    }
    return Equilibrium(
        xr.DataArray(loaded.expected_time, classes, "scheme", "expected_time", facts | {"units": "min"}),
        xr.DataArray(loaded.error, classes, "scheme", "error", facts | {"units": "min"}),
        xr.DataArray(loaded.flow, axes | others, list(axes), "flow", facts | {"units": "veh/h"}),
        xr.DataArray(loaded.time, axes | others, list(axes), "time", facts | {"units": "min"}),
        gap,
        converged,
        not loaded.exact_gap,
        loaded.iterations,
        notes,
    )
