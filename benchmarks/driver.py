"""What limits a sweep on 1,000 workers: each batch's file operations, and the driver's time. `scale.py driver` runs it.

First, real batches are solved, and every operation that they make on the store is counted. Then the whole study goes
through the real driver and scheduler, over TLS. Its workers skip the arithmetic, but repeat a real batch's reads and
writes, and give its answer. The scheduler shares the driver's process, as it does in a run, so the processor time of
this process is all that a sweep cannot spread.
"""

import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from unittest.mock import patch

import distributed
from distributed.utils import thread_state

from stdroute.store.arrays import publish
from stdroute.store.catalogue import Catalogue, Name, is_batch_name
from stdroute.store.files import LATENCY_SECONDS, Folder
from stdroute.store.store import BATCHES, Store
from stdroute.sweep.cluster.connection import connect
from stdroute.sweep.planning import batches as plan
from stdroute.sweep.planning.inventory import Survey
from stdroute.sweep.run import dispatch
from stdroute.sweep.run import driver as solving
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.run.messages import Answer, PublishStep, SolveBatch
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.study import identify

PLANNED, SAMPLE, CROWD = 1000, 10, 100_000
#: By the names of Python's audit events, which report every such call, whoever makes it.
OPERATIONS = {"os.rename": "renames", "os.remove": "removals", "os.mkdir": "new folders", "open": "opens"}
OPERATIONS |= {"os.listdir": "listings", "os.scandir": "listings"}


def count_operations(config: Path, out: Path) -> Path:
    """Gives a file with one batch's reads, writes and answer."""
    counts, steps, read, write = Counter(), [], Folder.read, Folder.write

    def in_worker() -> bool:
        return hasattr(thread_state, "execution_state")

    def note(event: str, arguments: tuple) -> None:
        if event in OPERATIONS and str(out) in str(arguments[0]) and in_worker():
            counts[OPERATIONS[event]] += 1

    def noted(change: Callable[..., object]) -> Callable[..., object]:
        def step(files: Folder, key: str, *content: bytes) -> object:
            if in_worker():
                steps.append((key, *content))
            return change(files, key, *content)

        return step

    def report(what: str, work: Callable[[], object]) -> None:
        counts.clear(), steps.clear()
        work()
        each = ", ".join(f"{counts[name] / SAMPLE:.1f} {name}" for name in dict.fromkeys(OPERATIONS.values()))
        written = sum(len(step[1]) for step in steps if step[1:]) / SAMPLE
        print(f"{what}, for each batch: {each}; {written / 1e6:.2f} MB written", flush=True)

    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    sys.addaudithook(note)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **place) as one,
        patch.multiple(Folder, read=noted(read), write=noted(write)),
    ):
        study = read_study(config, {"out": str(out), "cluster": {"scheduler": one.scheduler_address}})
        store = Store(study.store_location)
        jobs = [SolveBatch(batch, plain=False) for batch, _ in plan.plan(plan.workloads(study), PLANNED)]
        with dispatch.Dispatcher(study, store, None) as dispatcher:

            def solve(start: int, stop: int) -> list:
                return [reply for _, reply in dispatcher.map(jobs[start:stop])]

            def gather() -> None:
                publish(store, Catalogue(), lambda steps: dispatcher.map([PublishStep(step) for step in steps]))

            solve(1, 2)  # loads the study and the kernels
            steps.clear()
            (reply,) = solve(0, 1)
            (sample := out / "sample").write_bytes(pickle.dumps((steps, reply)))
            print(f"A batch has {reply.solved:,} solves, and takes {reply.seconds:.2f} s")
            report("Solving", lambda: solve(2, 2 + SAMPLE))
            for name in store.batches():
                if Name.parse(name).first < jobs[2].batch.spans[0].first:
                    store.files.remove(f"{BATCHES}/{name}")
            report("Gathering into shards", gather)
            for number in range(CROWD):
                name = Name("solve", 10**7 + number, 10**7 + number, "0" * 12, 1, 1, 1, "0" * 20)
                (store.files.root / BATCHES / str(name)).touch()
            report(f"Solving beside {CROWD:,} other records", lambda: solve(2 + SAMPLE, 2 + 2 * SAMPLE))
    return sample


@cache
def loaded(sample: Path) -> tuple:
    return pickle.loads(sample.read_bytes())


def repeat_batch(location: str, token: str, sample: Path, message: bytes) -> bytes:
    """The sample's reads and writes, under this batch's names."""
    (steps, reply), files, span = loaded(sample), Folder(location), pickle.loads(message).job.batch.spans[0]
    files.enter(token, distributed.get_worker().id)
    for key, *content in steps:
        folder, _, name = key.rpartition("/")
        if is_batch_name(name):
            name = Name.parse(name)._replace(first=span.first, last=span.stop - 1, digest=identify(name, span)[:20])
        (files.write if content else files.read)(f"{folder}/{name}", *content)
    return pickle.dumps(Answer(reply, files.changes))


def time_driver(config: Path, out: Path, sample: Path) -> None:
    def remote_call(location: str, token: str, *_: object) -> Callable[[bytes], bytes]:
        return lambda message: message and repeat_batch(location, token, sample, message)

    study = read_study(config, {"out": str(out)})
    store, asked, spool = Store(study.store_location), plan.workloads(study), Spool(study.out)
    batches = len(list(plan.plan(asked, PLANNED)))
    solves = batches * loaded(sample)[1].solved
    dispatch.remote_call, dispatch.connect = remote_call, lambda settings, _, *places: connect(settings, 2, *places)
    spool.begin()
    with dispatch.Dispatcher(study, store, None) as dispatcher:
        dispatcher.workers, dispatcher._patience = PLANNED, LATENCY_SECONDS  # as with workers on other hosts
        dispatcher._connect([None])
        start, clock = time.perf_counter(), time.process_time()
        solving._Sweep(dispatcher, spool, asked, Survey(solves, solves, 1, False, [])).run()
        seconds, sweeping = time.perf_counter() - start, time.process_time() - clock
    spool.end(study)
    assert sum(Name.parse(name).solves for name in store.batches()) == solves
    clock = time.process_time()
    aggregate(study, spool)
    tables = time.process_time() - clock
    print(
        f"{solves:,} solves in {batches:,} batches: {batches / seconds:,.0f} batches a second, with the reads and "
        f"writes on the same cores. The driver and scheduler take {1e3 * sweeping / batches:.1f} ms for each, which "
        f"allows {batches / sweeping:,.0f} a second. The tables take {1e6 * tables / solves:.1f} us for each solve."
    )


if __name__ == "__main__":
    from driver import count_operations, time_driver  # under a name by which workers can import it

    config, folder = map(Path, sys.argv[1:])
    time_driver(config, folder / "driver", count_operations(config, folder / "operations"))
