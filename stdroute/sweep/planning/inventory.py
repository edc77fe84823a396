"""Which of a study's solves a store holds. Solves are found by their ids, in whichever batch they were written."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import accumulate, islice
from typing import Any, NamedTuple

import numpy as np

from stdroute.store.batches import BatchCache, BatchDamageError, Solve, StoredNetwork
from stdroute.store.catalogue import NETWORKS, Catalogue, Listing, Name
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import Workload, cut
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Span, Task, networks_in, number_of, numbered


class Inventory:
    """What is stored of some networks of one series. With `repair`, a damaged record is withdrawn on sight."""

    def __init__(self, cache: BatchCache, repair: bool = True) -> None:
        self.cache, self._repair = cache, repair
        self.solves: dict[str, Solve] = {}
        self.networks: dict[str, StoredNetwork] = {}

    def find(self, study: Study, names: Iterable[Name], spans: Sequence[Span], kinds: Iterable[str]) -> Inventory:
        wanted, network = {*kinds, NETWORKS}, lru_cache(None)(partial(numbered, study, spans[0].cell))
        start, stop = number_of(study, spans[0].cell, spans[0].first), number_of(study, spans[-1].cell, spans[-1].stop)
        near = (name for name in names if name.first < stop and start <= name.last)
        found = (name for name in near if name.kind in wanted and network(name.first).id[:12] == name.network)
        self.add(sorted(map(str, found)))
        return self

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                batch = self.cache.batch(name)
            except BatchDamageError as error:
                if self._repair and error.args[2] != "missing":  # another worker has withdrawn it
                    self.cache.store.withdraw(name, error.finding)
                continue
            self.solves.update(zip(batch.ids, batch.solves(), strict=True))
            for network, facts in batch.record["networks"].items():
                if facts["whole"] or network not in self.networks:
                    self.networks[network] = batch.network(network)

    def listing(self, study: Study, tasks: Iterable[Task[Any]]) -> Listing:
        """Of those that are stored. Where two settings come to one solve, the first gives its parameter."""
        entries: dict[str, tuple[str, int, str]] = {}
        for task in tasks:
            if task.id not in entries and (solve := self.solves.get(task.id)):
                entries[task.id] = solve.batch.name, solve.at, study.settings[task.setting].parameter
        return Listing.of(list(entries.values()))


def reachable_batches(store: Store, catalogue: Catalogue) -> set[str]:
    """Without the records that were copied from another store, and whose grids were not."""
    placed = store.loose().union(catalogue.rows)
    return {name for name in store.batches() if name in placed or not Name.parse(name).periods}


class Survey(NamedTuple):
    solves: int
    left: int
    share: float  # of the work, that is left
    exact: bool
    listings: list[Listing]  # where it is exact, the solves that are stored

    def about(self, count: int) -> str:
        return f"{count:,}" if self.exact else f"about {int(float(f'{count:.3g}')):,}"


def survey(study: Study, store: Store, asked: list[Workload], most: int) -> Survey:
    """Count a study's distinct solves, and those still to do. Past `most`, estimate them from a sample."""
    old = store.ids("done") if store.is_format_1() else None
    catalogue = (None if old is not None else store.catalogue()) or Catalogue()
    names, cache = [Name.parse(name) for name in reachable_batches(store, catalogue)], BatchCache(store, catalogue)
    sizes = [load.networks * load.needs.solves for load in asked]
    exact, listings, totals = sum(sizes) <= most, [], np.zeros(4)
    if exact:
        sample = [(load, 1.0) for load in asked]
    else:
        ends, count = list(accumulate(sizes)), int(np.clip(most // max(load.needs.solves for load in asked), 1, 40))
        sample = []
        for at in (np.arange(count) + 0.5) * ends[-1] / count:
            load = asked[index := int(np.searchsorted(ends, at, "right"))]
            span = _one_of(load.spans, int((at - ends[index] + sizes[index]) // load.needs.solves))
            sample.append((load._replace(spans=[span]), ends[-1] / count / load.needs.solves))
    for load, weight in sample:
        stored = Inventory(cache, repair=False).find(study, names, load.spans, load.analysis.kinds)
        networks = networks_in(study, load.spans)
        every = (task for network in networks for task in load.analysis.tasks(study, network))
        tasks = list(every if exact else islice(every, 10 * most))
        weight *= load.needs.solves / len(tasks) if len(tasks) == 10 * most else 1
        ids = {task.id for task in tasks}
        left = len(ids - (stored.solves.keys() if old is None else old))
        work = load.seconds
        totals += weight * np.array([len(ids), left, work, work * left / max(len(ids), 1)])
        if exact:
            listings.append(stored.listing(study, tasks))
    return Survey(round(totals[0]), round(totals[1]), totals[3] / totals[2], exact, listings)


def _one_of(spans: Sequence[Span], at: int) -> Span:
    cell, _, stop = next(cut(spans, at + 1))[-1]
    return Span(cell, stop - 1, stop)
