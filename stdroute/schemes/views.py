"""What can be seen from where: a scheme's views, checked and in one table."""

from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.folding import roads_of
from stdroute.model.hops import PAIR_BYTES, links_within
from stdroute.model.network import Array, Network
from stdroute.schemes.base import LONGEST_DELAY, Scheme, View, has_views
from stdroute.schemes.builtin import Ahead, Signs


class Views(NamedTuple):
    """Junction j shows `roads[starts[j] : starts[j + 1]]`, each `lags` periods late. Junctions are the nodes with ids.

    In period p a road's reading is that of period min(p - lag, K - 1), and there is none while p < lag.
    """

    starts: Array
    roads: Array
    lags: Array
    junction_of: Array  # (node,)
    road_of: Array  # (link,): the link itself, unless turns or folding made it as a copy

    @property
    def shows(self) -> Array:
        """(node,): whether anything can be seen there."""
        return np.asarray((np.diff(self.starts) > 0)[self.junction_of])


def views_of(scheme: Scheme, network: Network) -> Views | None:
    """Of a scheme as it applies to one trip. None if it shows nothing anywhere."""
    if not has_views(scheme):
        return None
    plain, junctions = scheme._plain(), np.arange(len(network.node_ids))
    if type(plain) is Ahead or type(plain) is Signs:  # all at once, since asking each node costs more than a solve
        at, links = links_within(network, plain._positions(network) if type(plain) is Signs else junctions, plain.hops)
        lags = np.full(len(links), plain.lag)
    else:
        at, links, lags = _asked(plain, network)
    if not len(links):
        return None
    if scheme.trigger(network) is not None:
        raise InputError(f"Scheme {scheme} has both a trigger and views. Give the trigger's node a view as well.")
    road_of, junction_of = roads_of(network.link_ids.tolist()), junctions
    if network.expansion:
        road_of, junction_of = road_of[network.expansion.road_of], network.expansion.node_of
    starts = np.searchsorted(at, np.arange(len(junctions) + 1))
    return Views(*(np.array(part, np.int64) for part in (starts, road_of[links], lags, junction_of, road_of)))


def _asked(scheme: Scheme, network: Network) -> tuple[Array, ...]:
    """The junction, link and lag of all that is shown, by junction."""
    found, count = [np.empty((3, 0), np.int64)], 0
    for node in range(len(network.node_ids)):
        view = scheme.view_from(network, node)
        if view is None:
            continue
        where = f"at node {network.node_ids[node]}"
        if not isinstance(view, View):
            raise InputError(f"Scheme {scheme} gave a {type(view).__name__} {where}. Return a View, or None.")
        links, lag = np.asarray(view.links), np.asarray(view.lag)
        if links.size == 0:
            continue
        if links.ndim != 1 or links.dtype.kind not in "iu" or links.min() < 0 or links.max() >= network.links:
            raise InputError(
                f"Scheme {scheme} shows links {where} that are not positions from 0 to {network.links - 1}. "
                "Turn ids into positions with network.link_positions."
            )
        whole = lag.dtype.kind in "iu" and lag.shape in ((), links.shape)
        if not whole or lag.min() < 0 or lag.max() > LONGEST_DELAY:
            raise InputError(
                f"Scheme {scheme} gave lag={view.lag} {where}. "
                f"Give whole periods from 0 to {LONGEST_DELAY:,}: one number, or one for each link."
            )
        count += len(links)
        require_memory(PAIR_BYTES * count, f"What {scheme} shows", "Show fewer links at each node.")
        found.append(np.array(np.broadcast_arrays(node, links.astype(np.int64), lag.astype(np.int64))))
    return tuple(np.concatenate(found, axis=1))
