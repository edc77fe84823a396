"""`evaluate`: what a scheme achieves on days that its policy was not built from."""

from dataclasses import replace

import numpy as np
import xarray as xr

from stdroute.analyses.held_out.folds import Fold, RoadGraphs, by_node
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.methods import as_method
from stdroute.analyses.held_out.news import schedules
from stdroute.errors import InputError
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.leaving import warn_if_hurried
from stdroute.solver.objectives import Objective, as_objective
from stdroute.solver.solution import labelled


def evaluate(
    train: Network,
    test: Network,
    destination: object,
    scheme: str | Scheme,
    *,
    method: str | type[Forecaster] = "forecast",
    objective: str | Objective = "expected_time",
) -> xr.DataArray:
    """Plan routes on some days, and time them on others.

    The traveller forecasts the day from the training days and from what the scheme has revealed so far.

    Parameters
    ----------
    train, test
        The same roads on different days, as from :meth:`Network.select_days`.
    destination
        A node id.
    scheme
        What the traveller knows: a string such as ``"delayed:lag=2"``, or a :class:`Scheme`.
    method
        How to forecast: ``"forecast"``, ``"regression"``, ``"similar"``, ``"persistence"``, ``"mean"`` or your own.
    objective
        What the traveller aims at, as in :func:`solve`.

    Returns
    -------
    xarray.DataArray
        (departure, node, day): the steps that each trip takes on the days of ``test``. With ``leave=free``, its
        coordinate ``waited`` holds the steps from the earliest departure to the chosen one.

    Examples
    --------
    >>> motorway, back_road = [20, 20, 20, 45, 21, 50], [28] * 6
    >>> roads = stdroute.Network.from_arrays(["home", "home"], ["work", "work"], [[motorway, back_road]])
    >>> train, test = roads.select_days([0, 1, 2, 3]), roads.select_days([4, 5])
    >>> for scheme in ("none", "perfect"):
    ...     print(stdroute.evaluate(train, test, "work", scheme, method="persistence").sel(node="home").values)
    [[21. 50.]]
    [[21. 28.]]
    """
    _require_same_roads(train, test)
    scheme, position = as_scheme(scheme, test), test.node_position(destination)
    aim = as_objective(objective, test.periods * test.steps_per_period)
    warn_if_hurried(aim, test)
    test = replace(test) if test is train else test  # so that its noise is drawn afresh
    roads = RoadGraphs(test)
    fold = Fold(train, test, roads)
    ((taken, shift),) = fold.journeys(scheme, schedules(scheme, test), as_method(method), [position], aim)
    attrs = {
        "scheme": str(scheme),
        "destination": test.node_ids[position].item(),
        "method": getattr(method, "name", method),
        "objective": str(aim),
        "sample": "held-out",
    }
    origins, dims = roads.origins(position), ("departure", "node", "day")
    found = labelled(test, "travel_time", by_node(taken, origins, test.nodes), dims, attrs)
    if shift is not None:
        found.coords["waited"] = labelled(test, "waited", by_node(shift, origins, test.nodes), dims, {})
    return found


def _require_same_roads(train: Network, test: Network) -> None:
    same = {
        "nodes": np.array_equal(train.node_ids, test.node_ids),
        "links": all(np.array_equal(getattr(train, n), getattr(test, n)) for n in ("tails", "heads", "link_ids")),
        "periods": (train.periods, train.steps_per_period) == (test.periods, test.steps_per_period),
        "clock steps": train.step_seconds == test.step_seconds,
    }
    for what, equal in same.items():
        if not equal:
            raise InputError(
                f"The training and test networks have different {what}. Take both from one with select_days."
            )
