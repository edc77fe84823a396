"""A network as a Zarr group."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stdroute.model.network import Array, Expansion, Network, closed_nodes, with_turns, zone_centroids
from stdroute.model.trips import LinkEnds
from stdroute.store.encoding import Variable

#: The format of a network with turns. Releases that know only formats 1 and 2 would lose them, and so refuse it.
TURNS_FORMAT = 3


def network_group(network: Network, whole: bool) -> tuple[dict[str, Variable], dict[str, Any]]:
    ends, copies = np.split(np.column_stack([network.tails, network.heads]), [len(network.link_ids)])
    attrs = {"steps_per_period": network.steps_per_period, "step_seconds": network.step_seconds}
    variables = {
        "node": Variable(("node",), network.node_ids),
        "link": Variable(("link",), network.link_ids),
        "day": Variable(("day",), network.day_ids),
        "ends": Variable(("link", "end"), ends, {"units": "node position"}),
        "probability": Variable(("day",), network.probability),
    }
    if (centroids := zone_centroids(network)).any():
        variables["centroid"] = Variable(("node",), centroids)
    if network.expansion:
        node_of, road_of = network.expansion
        variables["junction"] = Variable(("approach",), node_of[len(centroids) :], {"units": "node position"})
        variables["road"] = Variable(("copy",), road_of[len(ends) :], {"units": "link position"})
        variables["copy_ends"] = Variable(("copy", "end"), copies, {"units": "position among nodes, then approaches"})
        attrs["format_version"] = TURNS_FORMAT
    if network.coordinates is not None:
        variables["xy"] = Variable(("node", "axis"), network.coordinates)
    if whole:
        links = "link_or_copy" if network.expansion else "link"
        variables["travel_time"] = Variable(("period", links, "day"), network.travel_time, {"units": "steps"})
        if network.measured is not None:
            variables["measured"] = Variable(("period", "link", "day"), network.measured)
    return variables, attrs


def links_in(values: Mapping[str, Array]) -> LinkEnds:
    """All the links of a group's arrays, with those that turns add."""
    tails, heads = np.vstack([values[name] for name in ("ends", "copy_ends") if name in values]).T.copy()
    centroids = values.get("centroid", np.zeros(len(values["node"]), bool))
    return LinkEnds(tails, heads, closed_nodes(centroids, values.get("junction", np.zeros(0, np.int64))))


def network_from_group(variables: Mapping[str, Variable], attrs: Mapping[str, Any]) -> Network:
    values = {name: variable.values for name, variable in variables.items()}
    nodes = values["node"]
    network = Network.from_arrays(
        nodes[values["ends"][:, 0]],
        nodes[values["ends"][:, 1]],
        values["travel_time"][:, : len(values["link"])],
        values["probability"],
        attrs["steps_per_period"],
        node_ids=nodes,
        link_ids=values["link"],
        day_ids=values["day"],
        centroids=nodes[values["centroid"]].tolist() if "centroid" in values else (),
        coordinates=values.get("xy"),
        step_seconds=attrs["step_seconds"],
    )
    if "junction" in values:
        tails, heads, _ = links_in(values)
        node_of, road_of = np.r_[: network.nodes, values["junction"]], np.r_[: network.links, values["road"]]
        return with_turns(network, tails, heads, values["travel_time"], Expansion(node_of, road_of))
    return replace(network, measured=values["measured"]) if "measured" in values else network
