"""Telling zone centroids from junctions, by the marks that tables of nodes and links give them."""

from collections import Counter

import numpy as np

from stdroute.model.network import Array
from stdroute.model.trips import scattered_sample
from stdroute.readers.roads.road_file import Roads

_MOST_LOST = 0.15  # of the trips, for a doubtful mark of centroids to be believed


def mark_centroids(roads: Roads, typed: set[str], zones: dict[str, str], connector: Array) -> None:
    """The nodes `typed` as such. Junctions carry the other marks too, so those count only if trips keep a route."""
    quality, names = roads.quality, list(map(str, roads.node_ids))
    if typed:
        roads.centroids = [node for node in roads.node_ids if str(node) in typed]
        quality.notes.append("Zones: the nodes that the node table calls centroids are closed to through trips.")
        return
    links, members = roads.links([]), Counter(zones.values())
    on_roads = {*links.tails[~connector].tolist(), *links.heads[~connector].tolist()}
    zoned = [name in zones for name in names]
    # Where every node has a zone_id, it says which zone the node lies in.
    alone = not all(zoned) and max(members.values(), default=0) == 1
    marks = {
        "that only connectors reach": [at not in on_roads and (own or not any(zoned)) for at, own in enumerate(zoned)],
        "that alone have a zone_id": [own and alone for own in zoned],
        "whose zone_id is their own id": [zones.get(name) == name.lower() for name in names],
    }
    origins = scattered_sample(len(names), 32)
    for mark, marked in marks.items():
        if any(marked) and not all(marked):
            before, after = (
                own.reachable(origins).sum() - len(origins)
                for own in (links, links._replace(centroids=np.array(marked)))
            )
            if after >= (1 - _MOST_LOST) * before:
                roads.centroids = [node for node, own in zip(roads.node_ids, marked, strict=True) if own]
                quality.notes.append(f"Zones: the nodes {mark} are closed to through trips; --centroids names others.")
                quality.revised = True
                return
    found = "zone_id seems to mark junctions" if any(zoned) else "none is marked"
    quality.notes.append(f"Zones: {found}, so trips may pass through every node; --centroids names those to close.")
