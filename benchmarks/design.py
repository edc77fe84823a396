"""Designs, and replicates to a precision.

`design.py cost [POINTS] [STUDY ...]`: points over ranges, beside as many replicates of their middle point.
`design.py coverage [NETWORKS] [REPEATS]`: how often an interval that stopped at a precision holds the true saving.
"""

import io
import resource
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import yaml
from scipy import stats
from timing import announce, run_command

from stdroute.analyses.in_sample import ANALYSIS as IN_SAMPLE
from stdroute.statistics.intervals import percent
from stdroute.statistics.stopping import FIRST_LOOK, look
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.run.driver import solve_study
from stdroute.sweep.study.expansion import read_study

#: The networks are small, so that what a cell costs is not hidden behind its solves. No range changes their size.
NETWORKS = {"generator": "incident", "nodes": 9, "periods": 12, "days": 10}
RANGES = {"incidents": (1, 5), "severity": (2, 12), "duration": (2, 10), "lag": (1, 5), "links": (10, 90)}
STUDIES = {"in-sample": {}, "held-out": {"held_out": {"split": "fresh", "test_days": 10, "methods": "persistence"}}}


def config_of(study: str, points: int, sampled: bool) -> dict[str, object]:
    def value(name: str) -> object:
        low, high = RANGES[name]
        ends = [f"random {end}%" if name == "links" else end for end in (low, high, (low + high) // 2)]
        return {"from": ends[0], "to": ends[1]} if sampled else ends[2]

    networks = NETWORKS | {name: value(name) for name in ("incidents", "severity", "duration")}
    return {
        "networks": networks | {"replicates": 1 if sampled else points},
        "schemes": {"delayed": {"lag": value("lag")}, "radio": {"links": value("links")}},
        **STUDIES[study],
        **({"design": {"points": points}} if sampled else {}),
    }


def measure(config: dict[str, object]) -> tuple[float, float, int]:
    """From command to report: the seconds on the clock, those of all its processes, and the page's bytes."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.yaml")).write_text(yaml.safe_dump(config))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        run = run_command("run", path, "--out", out := Path(folder, "results"))
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return run.seconds, sum(after[:2]) - sum(before[:2]), (out / "report.html").stat().st_size


def cost(points: str = "10000", *studies: str) -> None:
    studies = studies or tuple(STUDIES)
    measure(config_of(studies[-1], 32, sampled=True))  # compiles the kernels
    for study in studies:
        design, replicates = (measure(config_of(study, int(points), sampled)) for sampled in (True, False))
        print(
            f"{study}, {int(points):,} points against as many replicates: "
            f"{design[0]:.0f} s against {replicates[0]:.0f} s on the clock ({design[0] / replicates[0]:.2f}x); "
            f"{design[1]:.0f} s against {replicates[1]:.0f} s of processor time ({design[1] / replicates[1]:.2f}x); "
            f"a page of {design[2] / 1e6:.2f} MB against {replicates[2] / 1e6:.2f} MB",
            flush=True,
        )


def population(networks: int) -> tuple[list[str], np.ndarray]:
    """The informed schemes, and (network, scheme, 2): the time saved in-sample, and the time without news."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.yaml")).write_text(yaml.safe_dump(config_of("in-sample", networks, False)))
        study = read_study(path, {"out": folder})
        with redirect_stdout(io.StringIO()):
            solve_study(study, spool := Spool(Path(folder, "sums")))
        savings = [IN_SAMPLE.savings(study, sums) for _, sums in spool.sums(IN_SAMPLE.name)]
    return [setting.label for setting in study.settings[1:]], np.array(savings)[:, 1:]


def coverage(networks: str = "4000", repeats: str = "4000", most: int = 1000) -> None:
    """Each repeat draws from a population of solved networks, whose own saving is thus the truth."""
    (labels, pairs), rng = population(int(networks)), np.random.default_rng(0)
    for label, own in zip(labels, pairs.transpose(1, 0, 2), strict=True):
        truth = percent(*own.T)
        skewness = stats.skew(own[:, 0] - truth.value / 100 * own[:, 1])
        for needed in (10, 50, 200):  # the networks that the width would take, were the spread known
            within, held, counts = (truth.high - truth.value) * (len(own) / needed) ** 0.5, [], []
            for _ in range(int(repeats)):
                drawn, count, wanted = own[rng.integers(len(own), size=most)], 0, FIRST_LOOK
                while wanted > count:
                    count, wanted = wanted, min(look(drawn[:wanted, None], within).wanted, most)
                found = percent(*drawn[:count].T)
                held.append(found.low <= truth.value <= found.high)
                counts.append(count)
            print(
                f"{label:24} saves {truth.value:.2f}%, skewness {skewness:.1f}; within {within:.3f}: "
                f"held by {np.mean(held):.1%}, after {np.mean(counts):.0f} networks on average",
                flush=True,
            )


if __name__ == "__main__":
    announce()
    {"cost": cost, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
