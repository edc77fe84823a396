"""A sweep that needs several walltimes, on a one-node Slurm that is already running. Its solves mostly sleep."""

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import run_command

CONFIG = """\
networks: {nodes: 8, periods: 6, days: 5, replicates: 20}
schemes: {slow: {lag: [1, 2, 3, 4, 5]}}
cluster:
  kind: slurm
  workers: 1
  options: {cores: 1, memory: 1GB, walltime: "00:01:00", interface: lo, %s}
"""
SLOW = """\
import os, time
from stdroute.schemes import Delayed

class Slow(Delayed):
    def for_departure(self, departure):
        time.sleep(0.3 if "SLURM_JOB_ID" in os.environ else 0)
        return self
"""
CASES = {"workers that retire": "", "workers that Slurm kills": "worker_extra_args: [--lifetime, 1h, --no-dashboard]"}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, config = Path(scratch), Path(scratch) / "config.yaml"
        (folder / "schemes").mkdir()
        (folder / "schemes/slow.py").write_text(SLOW)
        config.write_text(CONFIG % "queue: absent")
        refused = subprocess.run([sys.executable, "-m", "stdroute", "run"], cwd=folder, capture_output=True, text=True)
        print(f"a wrong partition: exit {refused.returncode}, {refused.stderr.strip()}", flush=True)
        run_command("run", config, "--out", folder / "local", "--cluster", "local")
        for name, options in CASES.items():
            config.write_text(CONFIG % options)
            run = run_command("run", config, "--out", (out := folder / name.split()[-1]))
            logs = [path.read_text() for path in out.glob("logs/dask-worker-*.err")]
            assert (out / "summary.csv").read_bytes() == (folder / "local/summary.csv").read_bytes()
            killed = sum("TIME LIMIT" in log for log in logs)
            print(f"{name}: equal tables after {run.seconds:.0f} s and {len(logs)} jobs, {killed} killed", flush=True)
