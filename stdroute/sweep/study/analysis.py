"""What an analysis is. Each is one folder under `stdroute/analyses`, and one line in the registry there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from stdroute.sweep.config.keys import Config, Keys

if TYPE_CHECKING:
    from stdroute.report.parts import Table
    from stdroute.sweep.study.study import Cell, Study
    from stdroute.sweep.study.tasks import Replicate, Task


class Needs(NamedTuple):
    solves: int = 0
    disk: float = 0
    memory: float = 0  # for one worker
    details: int = 0  # the solves that store more than grids
    seconds: float = 0  # of one core; by default it follows from `solves` and `kinds`


class Analysis:
    """One question about a study. A folder's `__init__.py` defines it, and should load quickly.

    The heavier parts stand in modules beside it, which load only where they are needed:
    - `work.Worker(context).run(tasks)` yields each task with its outcome;
    - `tables.sums(study, network, solved)` reduces one network's solves, on the worker, to `Sums`;
    - `steering.steer(study, dispatcher)` gives records for the tables;
    - `tables.write(results)` writes the tables;
    - `sections.sections(study)` yields the report's sections.
    """

    #: Its top-level config keys.
    keys: ClassVar[type[Keys]] = Keys
    #: Its kinds of task, each with its rough cost in solves.
    kinds: ClassVar[dict[str, int]] = {}
    #: The rule that counts its `tasks`. Or, if it `steers`, the rule that picks tasks round by round after the solves.
    rule: ClassVar[str | None] = None
    steers: ClassVar[bool] = False
    #: Its tables with a row for each solve, which workers write piece by piece.
    long_tables: ClassVar[tuple[str, ...]] = ()
    #: A network with more tasks than this is solved in parts.
    most_in_batch: ClassVar[int] = 4000
    #: Parts for each worker where networks are few. Each part repeats the work that its tasks share.
    parts_per_worker: ClassVar[int] = 2

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def part(self, module: str) -> Any:
        return import_module(f"{type(self).__module__}.{module}")

    def applies(self, study: Study) -> bool:
        return bool(getattr(study.config, self.name))

    def prepare(self, study: Study) -> None:
        """Find whatever the config names outside itself, so that it counts in the study's fingerprint."""

    def needs(self, study: Study, cell: Cell) -> Needs:
        """For one of the cell's networks. It raises for a config that cannot work."""
        return Needs()

    def tasks(self, study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
        """Workers call this, for one network at a time."""
        return iter(())

    def parts(self, tasks: list[Task], count: int) -> list[list[Task]]:
        """One network's tasks, in `count` parts of about equal cost."""
        ordered = sorted(tasks, key=lambda task: task.destination)
        return [ordered[len(tasks) * part // count : len(tasks) * (part + 1) // count] for part in range(count)]

    def coordinates(self, task: Task) -> dict[str, Any]:
        """The store's `method` and `sample` for a task."""
        return {"method": task.options.get("method", "dot-part"), "sample": "in-sample"}

    def tables(self, study: Study) -> dict[str, bool]:
        """Every table that it can write, by name, and whether this study does."""
        return {}

    def figures(self, study: Study) -> dict[str, bool]:
        return {}

    def headline(self, study: Study) -> Table | None:
        """The table that a run ends with. The last analysis to give one has its way."""
        return None


@cache
def registered() -> tuple[Analysis, ...]:
    names = import_module("stdroute.analyses").REGISTRY
    return tuple(import_module(f"stdroute.analyses.{name}").ANALYSIS for name in names)


@cache
def analysis_of(kind: str) -> Analysis:
    return next(own for own in registered() if kind in own.kinds)


@cache
def config_model() -> type[Config]:
    """The shared keys with those of every analysis."""
    bases = [own.keys for own in registered() if own.keys is not Keys]
    return type("Config", (*reversed(bases), Config), {"__doc__": Config.__doc__})
