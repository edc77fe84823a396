"""`stdroute import` on ten million rows, beside a bare pandas read of the same file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import announce, race, run_command

LINKS, DAYS, PERIODS = 2000, 52, 96


def write_sample(folder: Path) -> None:
    rng, ids = np.random.default_rng(0), np.array([f"110+{link:05}" for link in range(LINKS)])
    ends = {"link": ids, "from": np.arange(LINKS) // 3, "to": rng.integers(0, LINKS // 3, LINKS)}
    pd.DataFrame(ends).to_csv(folder / "links.csv", index=False)
    for index, day in enumerate(pd.date_range("2024-01-01", periods=DAYS + 1)):
        stamps = pd.date_range(day + pd.Timedelta("6h"), periods=PERIODS, freq="5min").astype(str)
        rows = pd.DataFrame({"tmc_code": ids.repeat(PERIODS), "measurement_tstamp": np.tile(stamps, LINKS)})
        rows["travel_time_seconds"] = rng.lognormal(4, 0.8, len(rows)).round(2)
        rows[rng.random(len(rows)) > 0.015].to_csv(folder / "readings.csv", mode="a", header=not index, index=False)


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as scratch:
        folder, runs = Path(scratch), []
        write_sample(folder)
        words = "import", folder / "readings.csv", folder / "links.csv", "--out", folder / "network.zarr"
        bare = [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", folder / "readings.csv"]
        ways = {"import": lambda: runs.append(run_command(*words)), "pandas": lambda: subprocess.run(bare, check=True)}
        ours, theirs = race(ways, rounds=3).values()
    peak = max(run.driver_bytes for run in runs)
    print(runs[0].output.splitlines()[0].strip())
    print(f"import {ours:.1f} s, pandas {theirs:.1f} s ({ours / theirs:.2f}x), peak {peak / 1e6:.0f} MB")
