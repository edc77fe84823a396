"""Whole studies whose answer is known: the Ishigami function's indices, and the saving on two like roads.

Give a folder for the results.
"""

import math
import shutil
import sys
from pathlib import Path

import pandas as pd

import stdroute
from stdroute.statistics.intervals import mean

PLANTED = Path(__file__).parent.parent / "tests/data/planted"
ISHIGAMI = {"first_order": [0.3139, 0.4424, 0, 0], "total": [0.5576, 0.4424, 0.2437, 0]}


def ishigami(folder: Path) -> None:
    stdroute.run(folder / "ishigami.yaml", folder / "ishigami", workers=1)
    for noise, rows in pd.read_csv(folder / "ishigami/sensitivity.csv").groupby("noise"):
        worst = max((rows[name] - truth).abs().max() for name, truth in ISHIGAMI.items())
        print(f"\nNoise {noise}: chance is {rows.chance_share.iloc[0]:.0%} of the variance; largest error {worst:.4f}")
        print(rows.set_index("factor").filter(regex="^(first_order|total)").to_string())


def two_roads(folder: Path) -> None:
    config = folder / "two-roads.yaml"
    config.write_text(config.read_text().replace("{split: fresh}", "{split: fresh, train_days: [400, 3200]}"))
    stdroute.run(config, folder / "two-roads", workers=1)
    table = pd.read_csv(folder / "two-roads/held_out.csv").query("scheme == 'delayed'")
    for days, rows in table.groupby("train_days"):
        truth = rows.spread * rows.memory**rows.delayed_lag / math.sqrt(math.pi)
        held = (rows.saving_seconds_low <= truth) & (truth <= rows.saving_seconds_high)
        short = mean((truth - rows.saving_seconds).to_numpy())
        print(
            f"{days} training days: {held.sum()} of {len(rows)} intervals hold the formula. Its mean is "
            f"{truth.mean():.2f} s, and the saving is {short.value:.2f} s less ({short.low:.2f} to {short.high:.2f})"
        )


if __name__ == "__main__":
    folder = Path(shutil.copytree(PLANTED, sys.argv[1], dirs_exist_ok=True))
    for study in (ishigami, two_roads):
        if study.__name__ in (sys.argv[2:] or [study.__name__]):
            study(folder)
