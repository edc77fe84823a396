"""Finding the solve that kills its worker, without blaming a batch for a worker that was taken from it.

A batch that has lost several workers runs carefully: one step at a time, each noted before it starts.
Only a step that is under way at several deaths in a row fails. A walltime strikes a different one each time.
The scheduler keeps the notes, since the next worker's host might not yet see a file.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from stdroute.errors import InputError
from stdroute.sweep.study.tasks import Task

OnFailure = Callable[[Task[Any], BaseException], None]
_DEATHS = 3
#: After this many of a batch's solves have failed so, the rest are not tried.
_MOST_KILLERS = 3
_DIED = "its worker died at every attempt; it may need more memory, or a longer walltime"


class Notes(Protocol):
    """A Dask client."""

    def get_metadata(self, keys: list[str], default: Any) -> Any: ...
    def set_metadata(self, key: list[str], value: Any) -> Any: ...


class Blame:
    """With no `notes`, the job does not run carefully."""

    def __init__(self, notes: Notes | None, run: str, job: str) -> None:
        self._notes, self._key = notes, [f"stdroute-{run}-{job}"]
        saved = notes.get_metadata(self._key, {}) if notes else {}
        self._killers: list[str] = list(saved.get("killers", []))
        self._suspect: str | None = saved.get("step")
        self._deaths: int = saved.get("deaths", 0) + 1
        if self._suspect and self._deaths >= _DEATHS:
            self._killers.append(self._suspect)

    def _begin(self, step: str) -> bool:
        if step in self._killers:
            return False
        note = {"killers": self._killers, "step": step, "deaths": self._deaths if step == self._suspect else 0}
        assert self._notes
        self._notes.set_metadata(self._key, note)
        return True

    def require(self, step: str) -> None:
        if self._notes and not self._begin(step):
            raise InputError(f"The {step} cannot be made: {_DIED}.")

    def groups(self, tasks: list[Task[Any]], fail: OnFailure) -> Iterator[list[Task[Any]]]:
        """The tasks to run together."""
        if not self._notes:
            yield tasks
            return
        for task in sorted(tasks, key=lambda task: task.id != self._suspect):
            if len(self._killers) >= _MOST_KILLERS and task.id not in self._killers:
                fail(task, InputError("it was not tried, since other solves of its batch killed their workers"))
            elif self._begin(task.id):
                yield [task]
            else:
                fail(task, InputError(_DIED))
