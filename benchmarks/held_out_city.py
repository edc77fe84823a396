"""Held-out studies of Chicago Sketch, on the clock and days of config/city.yaml.

`zone` gives the processor time of a further zone on 10 held-out days, beside the last release's: planning, following,
measuring, encoding for the store and decoding again. `study` runs all 387 zones, three informed schemes and 30 fresh
days on two workers. TNTP_DATA names the folder of the ChicagoSketch files, if it is not ../shared/data/tntp.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np

DATA = Path(os.environ.get("TNTP_DATA", Path(__file__).parent.parent.parent / "shared/data/tntp")).resolve()
ZONES, DAYS = 387, {"periods": 30, "period_seconds": 120, "incidents": 20}
SCHEME, REFERENCES = "perfect information", "no information and the three references"
RUNS = {
    SCHEME: [("perfect", "forecast")],
    REFERENCES: [("none", method) for method in ("forecast", "mean", "baseline", "clairvoyant")],
}


def measure(few: int, many: int) -> None:
    """With whichever release Python imports. What `few` zones cost is taken off, and with it all that zones share."""
    import stdroute
    from stdroute.analyses.held_out import work
    from stdroute.analyses.held_out.crossing import Folds, Run
    from stdroute.analyses.held_out.splits import Split
    from stdroute.schemes.parsing import as_scheme
    from stdroute.store.encoding import decode_group, encode_group

    network = stdroute.read_network(DATA / "ChicagoSketch_net.tntp", **DAYS, days=40, duration=15)
    crops = "starts" in Folds.__init__.__code__.co_varnames  # the last release follows and stores every node
    only_zones = {"starts": np.arange(ZONES)} if crops else {}
    folds = Folds(network, Split(split="past-to-future", train_share=0.75), **only_zones)
    task, zones = SimpleNamespace(options={"nodes": "zones"}), np.random.default_rng(0).permutation(ZONES).tolist()

    def cost(name: str, count: int) -> tuple[float, int]:
        start, digest = time.process_time(), 0
        runs = [Run(as_scheme(scheme, network), method, zones[:count]) for scheme, method in RUNS[name]]
        for run, trips in zip(runs, folds.trips(runs), strict=True):
            for zone, taken in zip(run.destinations, trips, strict=True):
                files = dict(encode_group("", work._outcome(folds, zone, run.objective, taken, task).details, {}))
                steps = decode_group(files.__getitem__, "")[0]["travel_time"].values
                if zone == zones[0]:
                    digest = zlib.crc32(steps[:, :ZONES].astype(float).tobytes(), digest)
        return time.process_time() - start, digest

    found = {}
    for name in RUNS:
        cost(name, few)  # compiles
        (less, _), (more, digest) = cost(name, few), cost(name, many)
        found[name] = (more - less) / (many - few), digest
    print(json.dumps(found))


def zone() -> None:
    from timing import LAST_RELEASE, one_core, release

    one_core()
    sides = (release(LAST_RELEASE), "1", "7"), (dict(os.environ), "8", "104")
    before, now = (
        json.loads(subprocess.check_output([sys.executable, "-P", __file__, "measure", *counts], env=env))
        for env, *counts in sides
    )
    for name in RUNS:
        (old, expected), (new, digest) = before[name], now[name]
        assert digest == expected
        print(f"A further zone, {name}: {1e3 * new:.0f} ms against {1e3 * old:.0f} ms, {old / new:.1f}x; equal trips")
    if before[SCHEME][0] < 10 * now[SCHEME][0]:
        raise SystemExit("A further zone costs more than a tenth of what it did.")


def study(out: Path, demand: bool) -> None:
    from timing import run_command

    trips = str(DATA / "ChicagoSketch_trips.tntp")
    roads = {"generator": "roads", "file": str(DATA / "ChicagoSketch_net.tntp"), **DAYS, "days": 30, "replicates": 1}
    config = {
        "title": "What is traffic information worth across Chicago Sketch?",
        "seed": 1,
        "networks": roads | ({"demand": trips, "step_seconds": 10} if demand else {"duration": 15}),
        "trips": {"destinations": "zones", "weights": trips},
        "schemes": {"delayed": {"lag": 5}, "radio": {"links": "random 10%"}},
        "held_out": {"split": "fresh", "test_days": 30},
        "reliability": False,
        "cluster": {"workers": 2},
    }
    if (out / "results").exists():
        raise SystemExit(f"{out} has results already, which would not be solved again. Choose another folder.")
    out.mkdir(parents=True, exist_ok=True)
    (out / "config.yaml").write_text(json.dumps(config, indent=2))
    run = run_command("run", out / "config.yaml", "--out", out / "results")
    print(f"{run.output}\nAll zones: {run.seconds / 60:.1f} minutes; at most {run.worker_bytes / 1e9:.2f} GB a worker")
    if run.seconds > 600 or run.worker_bytes > 2e9:
        raise SystemExit("That is more than 10 minutes, or 2 GB a worker.")


def main() -> None:
    from timing import announce

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["zone", "study"])
    parser.add_argument("--demand", action="store_true", help="for study: usual times and incidents follow the trips")
    parser.add_argument("--out", type=Path, help="for study: keep its config and results in this folder")
    args = parser.parse_args()
    announce()
    if args.part == "zone":
        zone()
    else:
        with tempfile.TemporaryDirectory() as folder:
            study((args.out or Path(folder)).resolve(), args.demand)


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measure(*map(int, sys.argv[2:]))
    else:
        main()
