"""Writes the synthetic sample beside this file: a made-up town, with the flaws of real readings."""

from pathlib import Path

import numpy as np
import pandas as pd

from stdroute.model.generators import IncidentNetwork
from stdroute.sweep.study.tasks import seeded

NAMES = np.array(["Centre", "Bridge", "Harbour", "Park", "Market", "Mill", "School", "Station", "Ring"])
DAYS, PERIODS = 30, 18

if __name__ == "__main__":
    rng, folder = seeded(7), Path(__file__).parent
    recipe = {"nodes": 9, "days": DAYS, "periods": PERIODS, "step_seconds": 1, "free_flow_seconds": 200}
    network = IncidentNetwork(**recipe, incidents=3, severity=3, duration=9).draw(rng)
    ids = np.array([f"{link + 1:03}" for link in range(network.links)])
    links = {"link_id": ids, "from": NAMES[network.tails], "to": NAMES[network.heads]}
    for end, nodes in (("from", network.tails), ("to", network.heads)):
        links[f"{end}_x"], links[f"{end}_y"] = (2000 * network.coordinates[nodes]).astype(int).T
    pd.DataFrame(links).to_csv(folder / "links.csv", index=False)

    day, period, link = np.indices((DAYS, PERIODS, network.links)).reshape(3, -1)
    stamps = pd.bdate_range("2025-03-03", periods=DAYS)[day] + pd.to_timedelta(7 * 60 + 5 * period, "min")
    seconds = network.travel_time[period, link, day] * rng.lognormal(0, 0.08, len(day)) * (rng.random(len(day)) > 0.01)
    readings = pd.DataFrame({"link_id": ids[link], "timestamp": stamps, "travel_time_seconds": seconds.astype(int)})
    kept = readings[rng.random(len(day)) > 0.03]
    kept.to_csv(folder / "readings.csv.gz", index=False, compression={"method": "gzip", "mtime": 0})
