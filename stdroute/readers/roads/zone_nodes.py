"""The node at which each zone's trips start and end."""

import re
from collections import defaultdict
from itertools import islice

from stdroute.readers.formats.tntp import is_tntp, tntp_lines, tntp_number
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.road_file import Roads, named_nodes


def zone_nodes(roads: Roads, options: RoadOptions) -> dict[str, list[str]]:
    """By the zone's name, in lower case. A zone has several nodes where the files do not say which is meant."""
    names = list(map(str, roads.node_ids))
    # Chicago Sketch's zones are open to through trips, and so are no centroids.
    if count := _declared_zones(roads, options):
        return {name: [name] for name in names if 0 < int(name) <= count}
    named = roads.centroids if options.centroids is None else named_nodes(roads.path, roads.node_ids, options.centroids)
    centroids, members = set(map(str, named)), defaultdict(list)
    for name in names:
        if name in centroids or (name in roads.zones and not centroids):
            members[roads.zones.get(name, name.lower())].append(name)
    return {zone: [node for node in nodes if node.lower() == zone] or nodes for zone, nodes in members.items()}


def _declared_zones(roads: Roads, options: RoadOptions) -> float:
    for number, line in islice(tntp_lines(roads.path, options), 200) if is_tntp(roads.path) else ():
        if tag := re.match(r"(?i)<\s*number\s*of\s*zones\s*>([^~;]*)", line):
            return tntp_number(roads.path, number, tag[1].strip(), "the number of zones", whole=True)
    return 0
