"""A network as a Zarr group."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stdroute.model.network import Network
from stdroute.store.encoding import Variable


def network_group(network: Network, whole: bool) -> tuple[dict[str, Variable], dict[str, Any]]:
    variables = {
        "node": Variable(("node",), network.node_ids),
        "link": Variable(("link",), network.link_ids),
        "day": Variable(("day",), network.day_ids),
        "ends": Variable(("link", "end"), np.column_stack([network.tails, network.heads]), {"units": "node position"}),
        "probability": Variable(("day",), network.probability),
    }
    if network.centroids.any():
        variables["centroid"] = Variable(("node",), network.centroids)
    if network.coordinates is not None:
        variables["xy"] = Variable(("node", "axis"), network.coordinates)
    if whole:
        variables["travel_time"] = Variable(("period", "link", "day"), network.travel_time, {"units": "steps"})
        if network.measured is not None:
            variables["measured"] = Variable(("period", "link", "day"), network.measured)
    return variables, {"steps_per_period": network.steps_per_period, "step_seconds": network.step_seconds}


def network_from_group(variables: Mapping[str, Variable], attrs: Mapping[str, Any]) -> Network:
    values = {name: variable.values for name, variable in variables.items()}
    nodes = values["node"]
    network = Network.from_arrays(
        nodes[values["ends"][:, 0]],
        nodes[values["ends"][:, 1]],
        values["travel_time"],
        values["probability"],
        attrs["steps_per_period"],
        node_ids=nodes,
        link_ids=values["link"],
        day_ids=values["day"],
        centroids=nodes[values["centroid"]].tolist() if "centroid" in values else (),
        coordinates=values.get("xy"),
        step_seconds=attrs["step_seconds"],
    )
    return replace(network, measured=values["measured"]) if "measured" in values else network
