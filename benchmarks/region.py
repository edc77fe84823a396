"""Chicago Regional from import to report, for perfect, delayed:lag=5 and none on two workers.

No trip table is read, so every pair of zones counts alike.
"""

import argparse
import tempfile
from pathlib import Path

import yaml
from timing import announce, run_command

from stdroute import open_results
from stdroute.statistics.tables import read_table

MOST_BYTES = 4e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="ChicagoRegional_net.tntp")
    parser.add_argument("--destinations", type=int, help="only the first so many zones")
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--periods", type=int, default=12, help="of two minutes each")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="a new folder, to keep the results")
    args = parser.parse_args()
    if args.out and args.out.exists():
        parser.error(f"{args.out} exists, and stored solves would not be timed. Name a new folder.")
    days = {"days": args.days, "periods": args.periods, "period_seconds": 120, "incidents": 200, "duration": 10}
    config = {
        "networks": {"generator": "roads", "file": str(args.network.absolute()), **days},
        "trips": {
            "destinations": list(range(1, args.destinations + 1)) if args.destinations else "zones",
            "origins": "zones",
        },
        "schemes": {"delayed": {"lag": 5}},
        "reliability": False,
    }
    announce()
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder) / "region.yaml", args.out or Path(folder) / "results"
        path.write_text(yaml.safe_dump(config))
        run = run_command("run", path, "--out", out, "--workers", args.workers)
        results = open_results(out)
        first = results.isel(solve=0)
        print(
            f"{first.nodes.item():,} nodes, {first.links.item():,} links after folding, "
            f"{len(set(results.destination.values)):,} destinations, {results.sizes['node']:,} origins\n"
            f"{first.days.item()} days of {first.periods.item()} periods, on a step of {first.step_seconds.item():g} s"
        )
        solves = list(read_table(out / "solves.csv"))
        for row in read_table(out / "overall.csv"):
            seconds = sum(own["seconds"] for own in solves if own["scheme"] == row["scheme"])
            print(f"{row['scheme']:8} {seconds:6.1f} s of solving, saves {row['value_percent']:.2f}% in-sample")
        stored = sum(file.stat().st_size for file in (out / "labels.zarr").rglob("*") if file.is_file())
    peaks = ", ".join(f"{peak / 1e9:.2f} GB" for peak in run.workers)
    print(f"{run.seconds:.0f} s from import to report; the store takes {stored / 1e6:,.0f} MB")
    print(f"Peak memory of each worker: {peaks}; of any other process: {run.driver_bytes / 1e9:.2f} GB")
    if not 0 < run.worker_bytes < MOST_BYTES:
        raise SystemExit(f"No worker was seen, or one took over {MOST_BYTES / 1e9:g} GB.")


if __name__ == "__main__":
    main()
