"""The solve stage: plan a study's batches, run them, and bring the store's arrays up to date."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from stdroute.errors import InputError, counted, some_of
from stdroute.store.arrays import Step, metadata_files, publish
from stdroute.store.catalogue import Catalogue, Listing, is_batch_name
from stdroute.store.format_1 import migrate
from stdroute.store.store import Store
from stdroute.sweep.config.keys import Cluster
from stdroute.sweep.planning.batches import SMALL_STUDY, Batch, Workload, is_small, plan, workloads
from stdroute.sweep.planning.inventory import Survey, reachable_batches, survey
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.run.messages import BatchReply, PublishStep, SolveBatch
from stdroute.sweep.run.precision import Stopping
from stdroute.sweep.run.progress import Meter
from stdroute.sweep.study.provenance import provenance
from stdroute.sweep.study.study import Study

_ROUNDS = 4
_BRIEF_SECONDS = 0.25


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
        with Dispatcher(study, store, cores) as dispatcher:
            sweep = _Sweep(dispatcher, spool, asked, found)
            for _ in range(_ROUNDS):
                sweep.run()
                failed = sum(reply.failed for reply in sweep.replies())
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
        named = sorted(line for reply in sweep.replies() for line in reply.examples)
        raise InputError(
            f"{failed:,} of {sweep.solves} solves failed, so no tables were written; the rest are stored. "
            f"`stdroute status` lists them. {some_of(named[:3])}"
        )
    spool.end(study)


def _needs_no_cluster(study: Study, asked: list[Workload], found: Survey) -> bool:
    """With next to nothing to solve, a worker takes longer to start. A user's own code could end the driver."""
    is_brief = found.share * sum(load.seconds for load in asked) < _BRIEF_SECONDS
    is_builtin = not any(code.version for code in study.inputs.codes.values())
    return found.exact and (not found.left or (is_brief and is_builtin and study.config.cluster == Cluster()))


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
    def __init__(self, dispatcher: Dispatcher, spool: Spool, asked: list[Workload], found: Survey) -> None:
        self._study, self._dispatcher, self._spool = dispatcher.study, dispatcher, spool
        self._plain, self._stopping = is_small(self._study, asked), Stopping(self._study, asked)
        self._plan: list[tuple[Batch, int]] = []
        self._replies: dict[int, list[BatchReply]] = {}  # by whole batch: its own, or else those of its parts
        self._surveys: list[Survey] = []
        self._here = True
        self._add(asked, found)

    def _add(self, asked: list[Workload], found: Survey) -> None:
        self._plan += plan(asked, self._dispatcher.workers)
        self._surveys.append(found)
        self._here = self._here and _needs_no_cluster(self._study, asked, found)

    @property
    def solves(self) -> str:
        roughest = min(self._surveys, key=lambda found: found.exact)
        return roughest.about(sum(found.solves for found in self._surveys))

    def run(self) -> None:
        """Each batch that has no reply yet, and then round after round for any cells that lack their precision."""
        self._run_planned(self._surveys[-1])
        while not any(reply.failed for reply in self.replies()) and (asked := self._stopping.further()):
            self._add(asked, found := survey(self._study, self._dispatcher.store, asked, SMALL_STUDY))
            first = [load for load in asked if load.analysis is asked[0].analysis]
            cells, networks = sum(len(load.spans) for load in first), sum(load.networks for load in first)
            print(f"{counted(networks, 'more network')}, for the precision of {counted(cells, 'cell')}", flush=True)
            self._run_planned(found)

    def _run_planned(self, found: Survey) -> None:
        todo = [(order, batch, parts) for order, (batch, parts) in enumerate(self._plan) if order not in self._replies]
        first = [
            (order, batch._replace(part=part, parts=parts, seconds=batch.seconds / parts))
            for order, batch, parts in todo
            for part in range(parts)
        ]
        with Meter(found, sum(batch.seconds for _, batch in first), self._dispatcher.pace) as meter:
            self._run(first, meter)
            split = [(order, batch) for order, batch, parts in todo if parts > 1 and not self._failed(order)]
            for order, _ in split:
                del self._replies[order]
            self._run([(order, batch._replace(seconds=0)) for order, batch in split], meter)

    def _failed(self, order: int) -> bool:
        return any(reply.failed for reply in self._replies[order])

    def _run(self, batches: list[tuple[int, Batch]], meter: Meter) -> None:
        # The longest go first, so that no worker ends alone on one.
        batches = sorted(batches, key=lambda pair: -pair[1].seconds)
        jobs = [SolveBatch(batch, self._plain) for _, batch in batches]
        for index, reply in self._dispatcher.map(jobs, here=self._here):
            order, batch = batches[index]
            if reply.pieces:
                self._spool.add(order, batch.analysis, batch.spans, reply.pieces)
                self._stopping.add(batch, reply.pieces[""])
            self._replies.setdefault(order, []).append(replace(reply, pieces={}))
            meter.advance(reply, batch.seconds)

    def replies(self) -> list[BatchReply]:
        return [reply for order in sorted(self._replies) for reply in self._replies[order]]

    def listings(self) -> list[Listing]:
        return [reply.listing for reply in self.replies()]

    def forget_withdrawn(self) -> bool:
        """Forget the replies that rest on a batch since found damaged, and say whether there were any."""
        present = self._dispatcher.store.batches()
        stale = [order for order, (reply, *_) in self._replies.items() if not present >= reply.listing.counts.keys()]
        for order in stale:
            del self._replies[order]
        return bool(stale)

    def do_steps(self, steps: Sequence[Step]) -> Iterable[object]:
        return self._dispatcher.map([PublishStep(step) for step in steps], here=self._here or len(steps) < 3)
