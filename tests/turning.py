"""Small towns with movements, and least times by a plain search from link to link."""

import heapq
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stdroute.readers.detect import import_files

#: Links are (id, from, to, seconds), and movements (node, link in, link out, penalty).
DETOUR = [("a", 1, 2, 120), ("b", 2, 3, 120), ("c", 2, 4, 180), ("d", 4, 3, 240)]
DETOUR_TURNS = [(2, "a", "c", 0), (4, "c", "d", 30)]
CALM = {"incidents": 0, "peak": 0, "days": 1, "periods": 2}


def write_town(folder, links, movements=None):
    """As GMNS. At 36 km/h a link takes a second for each 10 m."""
    folder.mkdir(exist_ok=True)
    (folder / "config.csv").write_text("long_length,speed\nm,kph\n")
    rows = [f"{name},{tail},{head},true,{10 * seconds},36,1800,1\n" for name, tail, head, seconds in links]
    header = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes\n"
    (folder / "link.csv").write_text(header + "".join(rows))
    if movements is not None:
        write_movements(folder, movements)
    return folder


def write_movements(folder, movements):
    rows = [f"{at},{','.join(map(str, row))}\n" for at, row in enumerate(movements)]
    (folder / "movement.csv").write_text("mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n" + "".join(rows))


def read_calm(folder, **options):
    return import_files([folder], CALM | options)


def link_to_link(links, movements, destination, centroids=()):
    """Each node's least seconds to the destination. Labels are on links: the time from entering one."""
    into, listed = defaultdict(list), {node for node, *_ in movements}
    penalties = {(inbound, outbound): seconds for _, inbound, outbound, seconds in movements}
    for link in links:
        into[link[2]].append(link)
    least, done = defaultdict(lambda: math.inf, {destination: 0}), set()
    heap = sorted((link[3], link) for link in into[destination])
    while heap:
        time, (name, tail, _, _) = heapq.heappop(heap)
        if name in done:
            continue
        done.add(name)
        least[tail] = min(least[tail], time)
        for before in into[tail] if tail not in centroids else ():
            wait = penalties.get((before[0], name), math.inf if tail in listed else 0)
            if wait < math.inf:
                heapq.heappush(heap, (time + wait + before[3], before))
    return least


def with_road_times(network, times):
    """The network on days whose times (period, road, day) are given in steps, and so its copies' too."""
    times = np.asarray(times)
    if network.expansion:
        road_of, first = network.expansion.road_of, network.travel_time[0, :, :1].astype(int)
        times = times[:, road_of] + first - first[road_of]
    days = times.shape[2]
    return replace(network, travel_time=times, probability=np.full(days, 1 / days), day_ids=np.arange(days))


def twin_towns(folder):
    """One town without turns, and the same with bans at every junction that no trip would ever mind.

    Each junction has a very slow lane, which only some of its links in may turn into.
    """
    rng = np.random.default_rng(5)
    pairs = [(1, 2), (2, 3), (4, 5), (5, 6), (1, 4), (2, 5), (3, 6)]
    pairs += [(head, tail) for tail, head in pairs]
    links = [(at, *pair, int(rng.integers(50, 90))) for at, pair in enumerate(pairs)]
    links += [(100 + node, node, node % 6 + 1, 3000) for node in range(1, 7)]
    movements = [
        (node, inbound, outbound, 0)
        for inbound, _, node, _ in links
        for outbound, tail, _, _ in links
        if tail == node and (outbound < 100 or (inbound % 2 and inbound < 100))
    ]
    options = {"incidents": 6, "days": 12, "periods": 6, "step_seconds": 1, "period_seconds": 60, "duration": 3}
    return [
        import_files([write_town(folder / name, links, table)], options).network
        for name, table in (("free", None), ("turned", movements))
    ]
