"""Writes `town/`: a made-up grid of streets with a fast road through it, in GMNS, and a morning's demand."""

from pathlib import Path

import numpy as np
import pandas as pd

from stdroute.sweep.study.tasks import seeded

ACROSS, UP, FAST_ROW = 5, 3, 1
WORKPLACES = (8, 10, 15)

if __name__ == "__main__":
    rng, folder = seeded(7), Path(__file__).parent / "town"
    folder.mkdir(exist_ok=True)
    row, column = np.divmod(np.arange(ACROSS * UP), ACROSS)
    nodes = pd.DataFrame({"node_id": row * ACROSS + column + 1, "x_coord": 2000 * column, "y_coord": 2000 * row})
    nodes.to_csv(folder / "node.csv", index=False)

    pairs = [(node, node + 1) for node in range(len(nodes)) if column[node] < ACROSS - 1]
    pairs += [(node, node + ACROSS) for node in range(len(nodes) - ACROSS)]
    tails, heads = np.array([ends for pair in pairs for ends in (pair, pair[::-1])]).T
    fast = (row[tails] == FAST_ROW) & (row[heads] == FAST_ROW)
    links = {
        "link_id": np.arange(len(tails)) + 1,
        "from_node_id": tails + 1,
        "to_node_id": heads + 1,
        "directed": "true",
        "length": np.repeat(rng.uniform(2, 2.4, len(pairs)).round(2), 2),
        "free_speed": np.where(fast, 80, 45),
        "lanes": np.where(fast, 2, 1),
        "capacity": np.where(fast, 1300, 800),
    }
    pd.DataFrame(links).to_csv(folder / "link.csv", index=False)
    (folder / "config.csv").write_text("dataset_name,long_length,speed\ntown,km,kph\n")

    trips = [(home, work, rng.integers(60, 260)) for home in nodes.node_id for work in WORKPLACES if home != work]
    pd.DataFrame(trips, columns=["o_zone_id", "d_zone_id", "volume"]).to_csv(folder / "demand.csv", index=False)
