"""The most solves a second that the real driver and scheduler sustain. `scale.py driver` runs it.

Its workers skip the arithmetic: each answers at once with a real batch's answer. The scheduler shares the driver's
process, as it does in a run, so the processor time of this process is all that a sweep cannot spread.
"""

import pickle
import sys
import time
from pathlib import Path

import distributed

from stdroute.store.store import Store
from stdroute.sweep.planning import batches as plan
from stdroute.sweep.planning.inventory import Survey
from stdroute.sweep.run import dispatch
from stdroute.sweep.run import driver as solving
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.run.messages import SolveBatch
from stdroute.sweep.study.expansion import read_study

PROCESSES, THREADS, PLANNED = 2, 32, 1000


def main(config: Path, out: Path) -> None:
    study = read_study(config, {"out": str(out / "driver")})
    store, asked, spool = Store(study.store_location), plan.workloads(study), Spool(study.out)
    batches = [batch for batch, _ in plan.plan(asked, PLANNED)]
    with dispatch.Dispatcher(study, store, None, here=True) as here:
        ((_, answer),) = here.map([SolveBatch(batches[0], plain=False)])
    solves = len(batches) * answer.solved
    packed = pickle.dumps(answer)

    def skip(message: bytes) -> bytes:
        return packed if message else b""

    dispatch.remote_call = lambda *_: skip
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=PROCESSES, threads_per_worker=THREADS, **place) as cluster:
        settings = {"scheduler": cluster.scheduler_address, "workers": PLANNED}
        study = read_study(config, {"out": str(study.out), "cluster": settings})
        spool.begin()
        start, clock = time.perf_counter(), time.process_time()
        with dispatch.Dispatcher(study, store, None) as dispatcher:
            solving._Sweep(dispatcher, spool, asked, Survey(solves, solves, 1, False, [])).run()
        spool.end(study)
        seconds, sweeping = time.perf_counter() - start, time.process_time() - clock
    clock = time.process_time()
    aggregate(study, spool)
    tables = time.process_time() - clock
    print(
        f"{solves:,} solves in {len(batches):,} batches: {solves / seconds:,.0f} a second. The driver's time for each: "
        f"{1e6 * sweeping / solves:.1f} us with the scheduler's, and {1e6 * tables / solves:.1f} us for the tables"
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
