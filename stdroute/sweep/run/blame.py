"""Finding the solve that kills its worker, without blaming a batch for a worker that was taken from it.

A batch that has lost several workers runs carefully: one step at a time, each noted in the store before it starts.
Only a step that is under way at several deaths in a row fails. A walltime strikes a different one each time.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any

from stdroute.errors import InputError
from stdroute.store.files import PARTIAL
from stdroute.store.store import Store
from stdroute.sweep.study.tasks import Task

OnFailure = Callable[[Task[Any], BaseException], None]
_DEATHS = 3
#: After this many of a batch's solves have failed so, the rest are not tried.
_MOST_KILLERS = 3
_DIED = "its worker died at every attempt; it may need more memory, or a longer walltime"


class Blame:
    def __init__(self, store: Store, job: str, careful: bool) -> None:
        self._files, self._key, self._careful = store.files, f"{PARTIAL}/blame-{job}", careful
        saved = json.loads(self._files.read(self._key) or "{}") if careful else {}
        self._killers: list[str] = saved.get("killers", [])
        self._suspect: str | None = saved.get("step")
        self._deaths: int = saved.get("deaths", 0) + 1
        if self._suspect and self._deaths >= _DEATHS:
            self._killers.append(self._suspect)

    def _begin(self, step: str) -> bool:
        if step in self._killers:
            return False
        note = {"killers": self._killers, "step": step, "deaths": self._deaths if step == self._suspect else 0}
        self._files.write(self._key, json.dumps(note).encode())
        return True

    def require(self, step: str) -> None:
        if self._careful and not self._begin(step):
            raise InputError(f"The {step} cannot be made: {_DIED}.")

    def groups(self, tasks: list[Task[Any]], fail: OnFailure) -> Iterator[list[Task[Any]]]:
        """The tasks to run together."""
        if not self._careful:
            yield tasks
            return
        for task in sorted(tasks, key=lambda task: task.id != self._suspect):
            if len(self._killers) >= _MOST_KILLERS and task.id not in self._killers:
                fail(task, InputError("it was not tried, since other solves of its batch killed their workers"))
            elif self._begin(task.id):
                yield [task]
            else:
                fail(task, InputError(_DIED))
