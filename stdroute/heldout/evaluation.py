"""`evaluate`: what a scheme achieves on days that its policy was not built from."""

from dataclasses import replace

import xarray as xr

from stdroute.heldout.folds import Fold, require_same_roads
from stdroute.heldout.splits import Method
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.solution import labelled


def evaluate(
    train: Network, test: Network, destination: object, scheme: str | Scheme, *, method: Method = "forecast"
) -> xr.DataArray:
    """The steps (departure, node, day) that trips take on the days of `test`.

    Routes are planned from the days of `train` and from what `scheme` has revealed so far.
    """
    require_same_roads(train, test)
    scheme, position = as_scheme(scheme, test), test.node_position(destination)
    test = replace(test) if test is train else test  # so that its noise is drawn afresh
    taken = Fold(train, test, {}).trips(position, scheme, method)
    attrs = {
        "scheme": str(scheme),
        "destination": test.node_ids[position].item(),
        "method": method,
        "sample": "held-out",
    }
    return labelled(test, "travel_time", taken, ("departure", "node", "day"), attrs)
