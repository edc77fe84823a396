"""`evaluate`: what a scheme achieves on days that its policy was not built from."""

from dataclasses import replace

import numpy as np
import xarray as xr

from stdroute.analyses.held_out.folds import Fold, Roads, by_node
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.methods import as_method
from stdroute.analyses.held_out.news import schedules
from stdroute.errors import InputError
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import as_scheme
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
    """The steps (departure, node, day) that trips take on the days of `test`.

    Routes are planned from the days of `train` and from what `scheme` has revealed so far.
    """
    _require_same_roads(train, test)
    scheme, position = as_scheme(scheme, test), test.node_position(destination)
    aim = as_objective(objective, test.periods * test.steps_per_period)
    test = replace(test) if test is train else test  # so that its noise is drawn afresh
    roads = Roads(test)
    (taken,) = Fold(train, test, roads).trips(scheme, schedules(scheme, test), as_method(method), [position], aim)
    attrs = {
        "scheme": str(scheme),
        "destination": test.node_ids[position].item(),
        "method": getattr(method, "name", method),
        "objective": str(aim),
        "sample": "held-out",
    }
    return labelled(test, "travel_time", by_node(taken, roads.graph(position)), ("departure", "node", "day"), attrs)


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
