"""Writes the GMNS files beside this one: a made-up city of 36 zones on a grid of streets."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

SIDE, BLOCK_METRES, FAST_ROADS = 12, 900, (2, 6, 9)

if __name__ == "__main__":
    folder, corners = Path(__file__).parent, list(product(range(SIDE), repeat=2))
    junctions = {corner: 101 + at for at, corner in enumerate(corners)}
    zones = dict(enumerate(product(range(0, SIDE, 2), repeat=2), start=1))
    nodes = [(zone, x + 0.5, y + 0.5, "centroid", zone) for zone, (x, y) in zones.items()]
    nodes += [(node, x, y, "", "") for (x, y), node in junctions.items()]
    table = pd.DataFrame(nodes, columns=["node_id", "x_coord", "y_coord", "node_type", "zone_id"])
    table[["x_coord", "y_coord"]] = (table[["x_coord", "y_coord"]] * BLOCK_METRES).astype(int)
    table.to_csv(folder / "node.csv", index=False)

    links = [(zone, junctions[x + at, y + at], 500, 30) for zone, (x, y) in zones.items() for at in (0, 1)]
    for (x, y), node in junctions.items():
        for onward, road in (((x + 1, y), y), ((x, y + 1), x)):
            if onward in junctions:
                links.append((node, junctions[onward], BLOCK_METRES, 72 if road in FAST_ROADS else 36))
    table = pd.DataFrame(links, columns=["from_node_id", "to_node_id", "length", "free_speed"]).assign(directed=0)
    table["lanes"] = np.where(table.free_speed == 36, 1, 2)
    table["capacity"] = table.free_speed.map({30: 2000, 36: 700, 72: 1100})  # of each lane, in vehicles an hour
    table.set_axis(table.index + 1).to_csv(folder / "link.csv", index_label="link_id")
    (folder / "config.csv").write_text("short_length,long_length,speed\nmeter,meter,kph\n")

    # Trips are drawn towards the centre, and fall off with distance.
    xy = np.array(list(zones.values()))
    size = 1 + 3 * np.exp(-((xy - 5) ** 2).sum(axis=1) / 12)
    trips = np.round(25 * np.outer(size, size) * np.exp(-np.abs(xy[:, None] - xy).sum(axis=2) / 6)).astype(int)
    pairs = [(a, b, trips[a - 1, b - 1]) for a, b in product(zones, zones) if a != b]
    pd.DataFrame(pairs, columns=["o_zone_id", "d_zone_id", "volume"]).to_csv(folder / "demand.csv", index=False)
