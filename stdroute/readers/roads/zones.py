"""Telling zone centroids from junctions, and finding the node at which each zone's trips start and end."""

from collections import Counter, defaultdict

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
        "that only connectors reach": [
            at not in on_roads and (has_zone or not any(zoned)) for at, has_zone in enumerate(zoned)
        ],
        "that alone have a zone_id": [has_zone and alone for has_zone in zoned],
        "whose zone_id is their own id": [zones.get(name) == name.lower() for name in names],
    }
    origins = scattered_sample(len(names), 32)
    for mark, marked in marks.items():
        if any(marked) and not all(marked):
            before, after = (
                layout.reachable(origins).sum() - len(origins)
                for layout in (links, links._replace(centroids=np.array(marked)))
            )
            if after >= (1 - _MOST_LOST) * before:
                roads.centroids = [node for node, is_marked in zip(roads.node_ids, marked, strict=True) if is_marked]
                quality.notes.append(f"Zones: the nodes {mark} are closed to through trips; --centroids names others.")
                return
    found = "zone_id seems to mark junctions" if any(zoned) else "none is marked"
    quality.notes.append(f"Zones: {found}, so trips may pass through every node; --centroids names those to close.")


def zone_nodes(roads: Roads, named: list[str] | None, declared: float) -> dict[str, list[str]]:
    """By the zone's name, in lower case. A zone has several nodes where the files do not say which is meant."""
    names = list(map(str, roads.node_ids))
    if declared:  # Chicago Sketch's zones are open to through trips, and so are no centroids
        return {name: [name] for name in names if 0 < int(name) <= declared}
    centroids, members = set(map(str, roads.closed_nodes(named))), defaultdict(list)
    for name in names:
        if name in centroids or (name in roads.zones and not centroids):
            members[roads.zones.get(name, name.lower())].append(name)
    return {zone: [node for node in nodes if node.lower() == zone] or nodes for zone, nodes in members.items()}
