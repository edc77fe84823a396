"""The driver's index of the stored batches, so that a worker finds its records by name and lists nothing."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate

from stdroute.store.catalogue import Name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Span, number_of, numbered


class Directory:
    def __init__(self, study: Study, names: Iterable[str]) -> None:
        self._study, self.names = study, set(names)
        self._by_first: dict[int, dict[str, list[Name]]] = {}
        for name in map(Name.parse, sorted(self.names)):
            self._by_first.setdefault(name.first, {}).setdefault(name.network, []).append(name)
        self._firsts = sorted(self._by_first)
        lasts = (max(name.last for cell in self._by_first[at].values() for name in cell) for at in self._firsts)
        self._reach = list(accumulate(lasts, max))

    def near(self, spans: Sequence[Span]) -> list[Name]:
        """Those that hold anything of these networks of a series."""
        study, cell = self._study, spans[0].cell
        first, stop = number_of(study, cell, spans[0].first), number_of(study, spans[-1].cell, spans[-1].stop)
        return [
            name
            for start in self._firsts[bisect_left(self._reach, first) : bisect_left(self._firsts, stop)]
            for name in self._by_first[start].get(numbered(study, cell, start).id[:12], ())
            if name.last >= first
        ]
