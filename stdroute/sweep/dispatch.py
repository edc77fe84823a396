"""The solve stage: enrol a study's solves in the store, and fan the missing ones out."""

from __future__ import annotations

import json
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from typing import Any

from stdroute.errors import InputError, counted, some_of
from stdroute.store.catalogue import Catalogue
from stdroute.store.store import DamageError, Store
from stdroute.sweep import cluster
from stdroute.sweep.analysis import analysis_of
from stdroute.sweep.budget import check_study
from stdroute.sweep.preflight import TOKEN_KEY, check_workers, remote_call, unfit_error
from stdroute.sweep.progress import Meter
from stdroute.sweep.provenance import provenance
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task, catalogue_row

MOST_IN_BATCH = 100
# Batches known to the scheduler at once: enough for an adaptive cluster to see the demand.
MOST_IN_FLIGHT = 4000
_SOLVE_OVERHEAD = 2e6  # a solve's fixed cost, in relaxations


@dataclass(frozen=True)
class Batch:
    """Tasks of one network and analysis that run on one worker, sharing its array."""

    network: Replicate
    tasks: list[Task]
    solve_work: float
    stored: bool
    keep: str | None  # how to store the network; set in one of its batches at most

    @property
    def work(self) -> float:
        return self.solve_work * sum(analysis_of(task.kind).kinds[task.kind] for task in self.tasks)


def solve_study(study: Study, networks: Sequence[Replicate], tasks: Sequence[Task], cores: int | None = None) -> None:
    """Bring the store to hold every task, or raise an error that names those that failed."""
    store = Store(study.store_location)
    store.check_format()
    with store.files.sole_writer(str(study.out)):
        by_id = {network.id: network for network in networks}
        outlines = [cell.outline for cell in study.cells]
        catalogue = store.catalogue() or Catalogue.for_shapes(
            max(outline.periods for outline in outlines), max(len(outline.node_ids) for outline in outlines)
        )
        rows = catalogue.enrol(catalogue_row(study, by_id[task.network], task) for task in tasks)
        catalogue.provenance = provenance(study)
        store.save_catalogue(catalogue)

        done = store.ids("done")
        left = list({task.id: task for task in tasks if task.id not in done}.values())
        scope = f"{counted(len(networks), 'network')}, {len(rows):,} solves"
        print(f"{scope}: {len(rows) - len(left):,} stored, {len(left):,} to do", flush=True)
        for name in store.ids("failed") & rows.keys():
            store.forget("failed", name)
        with Dispatcher(study, store, cores) as dispatcher:
            dispatcher.rows = rows
            failures = dispatcher.run(networks, left, {"chunk": catalogue.chunk})
        for name in store.ids("damaged") & store.ids("done"):
            store.forget("damaged", name)
    if failures:
        named = [f"{catalogue.rows[rows[name]].describe()}: {reason}" for name, reason in sorted(failures.items())]
        raise InputError(
            f"{len(failures):,} of {len(rows):,} solves failed, so no tables were written; the rest are stored. "
            f"`stdroute status` lists them. {some_of(named, 3)}"
        )


class Dispatcher(ExitStack):
    """Runs tasks on the study's cluster, which starts when first needed and stops with the `with` block."""

    def __init__(self, study: Study, store: Store, cores: int | None, steered: bool = False) -> None:
        super().__init__()
        self._steered = steered  # later rounds may be larger than the first
        self.study, self.store, self.settings = study, store, study.config.cluster
        self._memory = check_study(study).memory
        self._workers = self.settings.workers or 64
        if self.settings.kind == "local" and not self.settings.scheduler:
            # With timing, neighbours would disturb the clock.
            self._workers = 1 if study.config.timing else cluster.local_workers(self.settings, cores, self._memory)
        self._connection: tuple[Any, Callable[[str], Any]] | None = None
        self.rows: dict[str, int] = {}

    def run(
        self, networks: Sequence[Replicate], tasks: list[Task], extras: dict[str, Any], quiet: bool = False
    ) -> dict[str, str]:
        """Give the reason for each task that failed. `extras` goes into every batch's message."""
        # The largest go first, so that no worker ends alone on one.
        batches = sorted(self._batches(networks, tasks, self._workers), key=lambda batch: -batch.work)
        if not batches:
            return {}
        if self._connection is None:
            call = remote_call(self.store)
            self.callback(self.store.files.remove, TOKEN_KEY)
            workers = self._workers if self._steered else min(self._workers, len(batches))
            client = self.enter_context(
                cluster.connect(self.settings, workers, self.study.folder, self.study.out / "logs")
            )
            self._wait_for_worker(client)
            check_workers(client, call, self._memory)
            self._connection = client, call
        (client, call), self._extras = self._connection, extras
        with Meter(len(tasks), sum(batch.work for batch in batches), quiet) as meter:
            return self._drain(client, call, deque(batches), meter)

    def _batches(self, networks: Sequence[Replicate], tasks: list[Task], workers: int) -> Iterator[Batch]:
        groups: dict[str, list[Task]] = {network.id: [] for network in networks}
        for task in tasks:
            groups[task.network].append(task)
        # Splitting a network's solves repeats its drawing, so do it only to keep workers busy.
        size = max(1, min(MOST_IN_BATCH, math.ceil(len(tasks) / (2 * workers))))
        stored, wanted = self.store.ids("networks"), self.study.config.keep_networks
        for network in networks:
            own = sorted(groups[network.id], key=lambda task: (task.kind, task.destination))
            kept = self._kept(network.id) if network.id in stored and (own or wanted == "whole") else None
            is_stored = kept is not None if own or wanted == "whole" else network.id in stored
            keep = None if is_stored and wanted in ("recipe", kept) else wanted
            outline = self.study.cells[network.cell].outline
            work = _SOLVE_OVERHEAD + len(outline.link_ids) * outline.periods * outline.steps_per_period * outline.days
            shared = -(-workers // len(networks))
            parts = [
                part
                for analysis in self.study.analyses
                if (mine := [task for task in own if task.kind in analysis.kinds])
                for part in analysis.batches(mine, size, shared)
            ]
            for index, part in enumerate(parts or [[]] * (keep is not None)):
                yield Batch(network, part, work, is_stored and not keep, None if index else keep)

    def _kept(self, network: str) -> str | None:
        try:
            return "whole" if self.store.record("networks", network)["whole"] else "recipe"
        except DamageError:
            return None

    def _message(self, batch: Batch) -> str:
        generator = self.study.cells[batch.network.cell].recipe
        schemes = [self.study.settings[task.setting].scheme for task in batch.tasks]
        recipe = {
            "generator": generator.name,
            "parameters": generator.model_dump(mode="json"),
            "seed": batch.network.seed,
        }
        return json.dumps(
            {
                "store": self.store.location,
                **self._extras,
                "network": batch.network.id,
                "recipe": recipe,
                "stored": batch.stored,
                "keep": batch.keep,
                "codes": {key: asdict(code) for key, code in self.study.inputs.codes.items()},
                "sizes": self.study.cells[batch.network.cell].outline.sizes,
                "tasks": [
                    (task, self.rows.get(task.id), name) for task, name in zip(batch.tasks, schemes, strict=True)
                ],
            }
        )

    def _wait_for_worker(self, client: Any) -> None:
        queued = self.settings.kind != "local" and not self.settings.scheduler
        patience = self.settings.wait_seconds or (math.inf if queued else 60)
        start, announced = time.monotonic(), False
        while True:
            try:
                if client.status != "running":
                    raise OSError
                if client.nthreads():
                    return
            except (OSError, RuntimeError, AttributeError):
                raise _scheduler_lost() from None
            waited = time.monotonic() - start
            if waited > patience:
                raise InputError(f"The cluster has had no worker for {patience:g} s. Start some and run again.")
            if waited > 3 and not announced:
                announced = True
                print("Waiting for a worker", flush=True)
            time.sleep(0.2)

    def _drain(self, client: Any, call: Callable[[str], Any], waiting: deque[Batch], meter: Meter) -> dict[str, str]:
        from distributed import KilledWorker

        running: dict[Any, Batch] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        failures: dict[str, str] = {}
        # Dask blames a death on all that a worker held, so a suspect gets a last try with the cluster to itself.
        suspects: deque[Batch] = deque()
        alone = False
        while waiting or running or suspects:
            if not waiting and not running:
                waiting.append(suspects.popleft())
                alone = True
            if waiting and len(running) <= MOST_IN_FLIGHT // 2:
                batches = [waiting.popleft() for _ in range(min(len(waiting), MOST_IN_FLIGHT // 2))]
                for batch in batches:
                    future = client.submit(
                        call, self._message(batch), pure=False, priority=round(math.log2(batch.work + 1) * 8)
                    )
                    running[future] = batch
                    future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=2)
            except queue.Empty:
                self._wait_for_worker(client)
                continue
            batch = running.pop(future)
            try:
                if future.cancelled() or client.status != "running":
                    raise _scheduler_lost()
                answer = future.result()
            except KilledWorker:
                if len(batch.tasks) > 1:  # find the solve to blame by running each on its own
                    waiting.extend(replace(batch, tasks=[task], keep=None) for task in batch.tasks)
                    waiting.extend([replace(batch, tasks=[])] if batch.keep else [])
                    continue
                if not alone:
                    suspects.append(batch)
                    continue
                reason = "its worker died at every attempt; it may need more memory"
                answer = {"failures": {task.id: reason for task in batch.tasks if not self.store.has("done", task.id)}}
                for name in answer["failures"]:
                    self.store.commit("failed", name, reason=reason)
            except Exception:
                if future.status == "error" and client.status == "running":
                    raise
                raise _scheduler_lost() from None
            if "unfit" in answer:
                raise unfit_error([answer["unfit"]])
            failures |= answer["failures"]
            meter.advance(len(batch.tasks), batch.work)
            future.release()
        return failures


def _scheduler_lost() -> InputError:
    return InputError("The scheduler was lost. Finished solves are stored; run the same command again.")
