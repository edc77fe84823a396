"""What an analysis is. Each is one folder under `stdroute/analyses`, and one line in the registry there.

A folder's `__init__.py` defines `ANALYSIS`, and every process loads it. So its methods import Numba and Matplotlib
only when they are called. `Sums` is what the tables need of one network; it and `Options` travel as JSON.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

from stdroute.report.parts import Section, Table
from stdroute.statistics.tables import Record, write_table
from stdroute.store.batches import Solve
from stdroute.store.store import Outcome
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Basis, Options, Replicate, Task

Sums = TypeVar("Sums")
#: One network's tasks of one analysis, each with its stored solve.
Solved = Sequence[tuple[Task[Options], Solve]]
#: One network's rows, by long table.
LongRows = Mapping[str, Sequence[Record]]


class Needs(NamedTuple):
    solves: int = 0
    disk: float = 0
    memory: float = 0  # for one worker
    details: int = 0  # the solves that store more than grids
    seconds: float = 0  # of one core; by default it follows from `solves` and `cost`


@dataclass
class Results(Generic[Sums]):
    study: Study
    #: For each network in order: its cell and its sums.
    sums: Callable[[], Iterable[tuple[int, Sums]]]

    def write(self, name: str, rows: Iterable[Record]) -> None:
        write_table(self.study.out / f"{name}.csv", rows)


class Worker(Protocol[Options]):
    def run(self, tasks: Sequence[Task[Options]]) -> Iterator[tuple[Task[Options], Outcome]]:
        """Each of these tasks of one network, with its outcome, in any order."""


class Analysis(ABC, Generic[Sums]):
    """One question about a study. This plain form has no tasks, and reads the tables of those before it."""

    #: Its top-level config keys, which it reads with `study.keys` or `study.section`.
    keys: ClassVar[type[Keys]] = Keys
    #: The Snakemake rule that is named after it, if any.
    rule: ClassVar[str | None] = None
    #: Whether it values the schemes on days that their routes were not planned from.
    scores_unseen_days: ClassVar[bool] = False
    #: Its tables with a row for each solve, which workers write piece by piece.
    long_tables: ClassVar[tuple[str, ...]] = ()

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def applies(self, study: Study) -> bool:
        return any(getattr(study.config, key) for key in self.keys.model_fields)

    def prepare(self, study: Study) -> None:
        """Find whatever the config names outside itself, so that it counts in the study's fingerprint."""

    def needs(self, study: Study, cell: Cell) -> Needs:
        """For one of the cell's networks. It raises for a config that cannot work."""
        return Needs()

    @abstractmethod
    def tables(self, study: Study) -> dict[str, bool]:
        """Every table that it can write, by name, and whether this study does."""

    def files(self, study: Study) -> dict[str, bool]:
        """The same for its other files, each named with its ending."""
        return {}

    @abstractmethod
    def write(self, results: Results[Sums]) -> None:
        """Write those tables and files."""

    def figures(self, study: Study) -> dict[str, bool]:
        """As `tables`, for the pictures in its sections."""
        return {}

    @abstractmethod
    def sections(self, study: Study) -> Iterable[Section]:
        """Its part of the report, made from its tables."""

    def headline(self, study: Study) -> Table | None:
        """The table that a run ends with. The last analysis to give one has its way."""
        return None

    def warnings(self, study: Study) -> list[str]:
        """Lines to print before that table, whichever analysis gives it."""
        return []


class SweptAnalysis(Analysis[Sums], Generic[Options, Sums]):
    """One whose tasks are known from the config, and run in batches in the solve stage."""

    #: Its kinds of task, which name its batches in the store.
    kinds: ClassVar[tuple[str, ...]]
    #: What a task costs, roughly, in plain solves.
    cost: ClassVar[int] = 1
    #: A network with more tasks than this is solved in parts.
    most_in_batch: ClassVar[int] = 4000
    #: Parts for each worker where networks are few. Each part repeats the work that its tasks share.
    parts_per_worker: ClassVar[int] = 2

    @abstractmethod
    def needs(self, study: Study, cell: Cell) -> Needs: ...

    @abstractmethod
    def tasks(self, study: Study, network: Replicate) -> Iterable[Task[Options]]: ...

    @abstractmethod
    def worker(self, context: Context) -> Worker[Options]: ...

    @abstractmethod
    def sums(self, study: Study, network: Replicate, solved: Solved[Options]) -> tuple[Sums, LongRows]:
        """A worker calls this, so that no array passes through the driver."""

    def savings(self, study: Study, sums: Sums) -> list[tuple[float, float]]:
        """For each saving that the study leads with: the time saved on this network, and the time without news.

        Replicates go on until the ratio of their sums has its precision.
        """
        return []

    def parts(self, tasks: list[Task[Options]], count: int) -> list[list[Task[Options]]]:
        """One network's tasks, in `count` parts of about equal cost."""
        ordered = sorted(tasks, key=lambda task: task.destination)
        return [ordered[len(tasks) * part // count : len(tasks) * (part + 1) // count] for part in range(count)]

    def basis(self, task: Task[Options]) -> Basis:
        return Basis("dot-part", "in-sample")


#: Gives the facts of each task's outcome, from the store or else from the cluster.
Scoring = Callable[[Replicate, Sequence[Task[Options]]], list[Record]]


class SteeredAnalysis(Analysis[Sums], Generic[Options, Sums]):
    """One that picks its tasks round by round, in its own `rule` after the solve stage."""

    @abstractmethod
    def worker(self, context: Context) -> Worker[Options]: ...

    @abstractmethod
    def steer(self, study: Study, score: Scoring[Options]) -> Iterable[tuple[int, Sums]]:
        """Give what `Results.sums` will."""
