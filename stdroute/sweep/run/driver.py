"""The solve stage: plan a study's batches, run them, and bring the store's arrays up to date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stdroute.errors import InputError, counted, some_of
from stdroute.store.arrays import Step, metadata_files, publish
from stdroute.store.catalogue import Catalogue, Listing, is_batch_name
from stdroute.store.format_1 import migrate
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import SMALL_STUDY, Batch, Workload, is_small, plan, workloads
from stdroute.sweep.planning.inventory import Survey, reachable_batches, survey
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.run.progress import Meter
from stdroute.sweep.study.provenance import provenance
from stdroute.sweep.study.study import Study

_ROUNDS = 4


def solve_study(study: Study, spool: Spool, cores: int | None = None) -> None:
    """Bring the store to hold every solve and the spool every sum, or raise an error that names what failed."""
    store, asked = Store(study.store_location), workloads(study)
    store.check_format()
    with store.files.sole_writer(str(study.out)):
        migrate(store)
        catalogue, found = _begin(study, store, asked)
        scope = (
            f"{counted(sum(cell.replicates for cell in study.cells), 'network')}, {found.about(found.solves)} solves"
        )
        print(f"{scope}: {found.about(found.solves - found.left)} stored, {found.about(found.left)} to do", flush=True)
        spool.begin()
        with Dispatcher(study, store, cores, here=found.exact and not found.left) as dispatcher:
            sweep = _Sweep(dispatcher, spool, asked)
            for _ in range(_ROUNDS):
                sweep.run(found)
                failed = sum(answer["failed"] for answer in sweep.answers())
                catalogue = replace(catalogue, current=sweep.listings(), unlisted=failed, earlier=None, reused=0)
                store.save_catalogue(catalogue)
                catalogue = publish(store, catalogue, sweep.do_steps)
                if failed or not sweep.forget_withdrawn():
                    break
            else:
                raise InputError(f"{store.location}: files are damaged as fast as they are written. Check its disk.")
        for name in filter(is_batch_name, store.ids("damaged")) if not failed else ():
            store.forget("damaged", name)
    if failed:
        named = sorted(line for answer in sweep.answers() for line in answer["examples"])
        raise InputError(
            f"{failed:,} of {found.about(found.solves)} solves failed, so no tables were written; the rest are stored. "
            f"`stdroute status` lists them. {some_of(named[:3])}"
        )
    spool.end()


def _begin(study: Study, store: Store, asked: list[Workload]) -> tuple[Catalogue, Survey]:
    """Save what `status` needs while the study runs."""
    catalogue = store.catalogue() or Catalogue()
    present = reachable_batches(store, catalogue)
    for name in store.batches() - present:
        store.withdraw(name, "its grids are missing")
    for name in store.ids("failed"):
        store.forget("failed", name)
    found = survey(study, store, asked, SMALL_STUDY)
    if found.exact or catalogue.earlier is None or catalogue.study != study.fingerprint:
        unlisted, reused = (found.left, 0) if found.exact else (found.solves, found.solves - found.left)
        earlier = sorted(present) if unlisted else None
        origin = provenance(study)
        catalogue = Catalogue(
            catalogue.layout, catalogue.rows, found.listings, unlisted, origin, earlier, reused, study.fingerprint
        )
        store.save_catalogue(catalogue)
    if store.files.read("zarr.json") is None:
        store.update(metadata_files(replace(catalogue, rows=[])))
    return catalogue, found


class _Sweep:
    def __init__(self, dispatcher: Dispatcher, spool: Spool, asked: list[Workload]) -> None:
        self._dispatcher, self._spool, self._plain = dispatcher, spool, is_small(asked)
        self._plan = list(plan(asked, dispatcher.workers))
        self._answers: dict[int, list[dict[str, Any]]] = {}  # by whole batch: its own, or else those of its parts

    def run(self, found: Survey) -> None:
        """Each batch that has no answer yet."""
        todo = [(order, *own) for order, own in enumerate(self._plan) if order not in self._answers]
        first = [
            (order, batch._replace(part=part, parts=parts, seconds=batch.seconds / parts))
            for order, batch, parts in todo
            for part in range(parts)
        ]
        with Meter(found, sum(batch.seconds for _, batch in first)) as meter:
            self._run(first, meter)
            split = [(order, batch) for order, batch, parts in todo if parts > 1]
            split = [own for own in split if not any(answer["failed"] for answer in self._answers[own[0]])]
            for order, _ in split:
                del self._answers[order]
            self._run([(order, batch._replace(seconds=0)) for order, batch in split], meter)

    def _run(self, batches: list[tuple[int, Batch]], meter: Meter) -> None:
        # The longest go first, so that no worker ends alone on one.
        batches = sorted(batches, key=lambda own: -own[1].seconds)
        jobs = [{"batch": batch, "plain": self._plain} for _, batch in batches]
        for index, answer in self._dispatcher.map(jobs):
            order, batch = batches[index]
            if "pieces" in answer:
                self._spool.add(order, batch.analysis, batch.cell, answer.pop("pieces"))
            self._answers.setdefault(order, []).append(answer)
            meter.advance(answer["solved"], batch.seconds)

    def answers(self) -> list[dict[str, Any]]:
        return [answer for order in sorted(self._answers) for answer in self._answers[order]]

    def listings(self) -> list[Listing]:
        return [Listing(*answer["listing"]) for answer in self.answers()]

    def forget_withdrawn(self) -> bool:
        """Forget the answers that rest on a batch since found damaged, and say whether there were any."""
        present = self._dispatcher.store.batches()
        stale = [order for order, own in self._answers.items() if not present >= own[0]["listing"][0].keys()]
        for order in stale:
            del self._answers[order]
        return bool(stale)

    def do_steps(self, steps: Sequence[Step]) -> list[Any]:
        return list(self._dispatcher.map([{"step": step} for step in steps], here=len(steps) < 3))
