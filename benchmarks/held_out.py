"""Whole studies, from command to report, beside release 1.0.0. Name some cases, or run all.

The case `aarhus` needs AARHUS_DATA.
"""

import re
import sys
import tempfile
from pathlib import Path

import yaml
from timing import announce, first_release, run_command

CONFIGS = Path(__file__).parent.parent / "config"
DEFAULT = yaml.safe_load((CONFIGS / "default.yaml").read_text())
TOWNS = {key: DEFAULT[key] for key in ("seed", "networks", "schemes")}
WARM_UP = {
    "networks": [{"generator": "incident", "nodes": 4, "days": 90, "step_seconds": step} for step in (30, 1)],
    "schemes": {"delayed": {"lag": 1}},
    "held_out": {"methods": ["forecast", "persistence"]},
}


def towns(days: int, replicates: int, method: str) -> dict:
    networks = TOWNS["networks"] | {"days": days, "replicates": replicates}
    return TOWNS | {"networks": networks, "held_out": {"split": "k-fold", "methods": method}}


#: For `default`, each release runs its own study of that name. The others are the same for both.
CASES = {
    "default": "default",
    "towns-50-days": towns(50, 6, "forecast"),
    "towns-500-days": towns(500, 3, "forecast"),
    "towns-500-days-persistence": towns(500, 3, "persistence"),
    "aarhus": yaml.safe_load((CONFIGS / "aarhus.yaml").read_text().replace("draws: 5", "draws: 2")),
}


def both(case: str | dict) -> list[tuple[float, float]]:
    """For the first release and then this code: the whole run's seconds, and those from the first solve to the last."""
    found = []
    for env in (first_release(), None):
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder) / "study.yaml"
            config.write_text(yaml.safe_dump(case))
            run = run_command("run", case if isinstance(case, str) else config, "--out", Path(folder) / "out", env=env)
        found.append((run.seconds, float(re.findall(r"solves in ([\d.]+) s", run.output)[-1])))
    return found


if __name__ == "__main__":
    announce()
    both(WARM_UP)
    for name in sys.argv[1:] or CASES:
        (old, old_solves), (new, new_solves) = both(CASES[name])
        print(
            f"{name}: {old:.1f} s then, {new:.1f} s now ({old / new:.2f}x); "
            f"solves alone {old_solves:.1f} s and {new_solves:.1f} s ({old_solves / new_solves:.1f}x)",
            flush=True,
        )
