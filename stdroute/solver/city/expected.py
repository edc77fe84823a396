"""`expected_times`: many destinations in one call."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from stdroute.errors import InputError
from stdroute.machine import granted_cores
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme
from stdroute.schemes.leaks import warn_if_given_away
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.city.engine import CitySolver


def expected_times(network: Network, destinations: Iterable[object], scheme: str | Scheme) -> xr.DataArray:
    """The expected time from every node and departure to each of many destinations.

    It equals :func:`solve` for each destination, and is quicker: it solves 32 at a time, on all the cores that the
    process may use. Each core takes up to 2.5 GB, and together they keep to half of the memory.

    Parameters
    ----------
    network
        The roads and their days.
    destinations
        Node ids, each once.
    scheme
        What the traveller knows: a string such as ``"delayed:lag=2"``, or a :class:`Scheme`.

    Returns
    -------
    xarray.DataArray
        (destination, departure, node), in steps and in-sample: 0 at the destination, infinite where there is no route.

    Examples
    --------
    >>> motorway, back_road, lane = [20, 20, 20, 20, 45], [28] * 5, [3] * 5  # on five days
    >>> tails, heads = ["home", "home", "work"], ["work", "work", "gym"]
    >>> roads = stdroute.Network.from_arrays(tails, heads, [[motorway, back_road, lane]])
    >>> stdroute.expected_times(roads, ["work", "gym"], "perfect").sel(departure=0, node="home").values.tolist()
    [21.6, 24.6]
    """
    if isinstance(destinations, str) or not isinstance(destinations, Iterable):
        raise InputError(f"destinations is {destinations!r}. Give a list of node ids, or use solve for one.")
    ids = destinations.values if isinstance(destinations, xr.DataArray) else destinations
    positions = [network.node_position(node) for node in ids]
    if not positions or len(set(positions)) < len(positions):
        raise InputError("The list of destinations is empty or repeats one. Name each wanted node once.")
    scheme = as_scheme(scheme, network)
    values = CitySolver(network, granted_cores()).measures(positions, scheme)["expected_time"]
    warn_if_given_away(scheme, network)
    coords = {"destination": network.node_ids[positions], "departure": np.arange(network.periods)}
    attrs = {"units": "steps", "scheme": str(scheme), "sample": "in-sample"}
    return xr.DataArray(values, coords | {"node": network.node_ids}, (*coords, "node"), "expected_time", attrs)
