"""All that passes between the driver and a worker. Each kind of job names the type of its reply."""

from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from stdroute.store.arrays import Step
from stdroute.store.catalogue import Listing, Name
from stdroute.store.files import Changes
from stdroute.store.records import Record
from stdroute.sweep.planning.batches import Batch
from stdroute.sweep.study.tasks import Replicate, Task

Reply = TypeVar("Reply")
#: The topic under which a worker tells the driver that it has begun to compile a kernel.
COMPILING = "stdroute-compiling"


class Job(Generic[Reply]):
    pass


@dataclass
class BatchReply:
    solved: int
    failed: int
    examples: list[str]  # of the failures
    listing: Listing
    seconds: float = 0
    warm: bool = False  # it loaded no kernel, so its time is a guide to that of the batches to come
    pieces: dict[str, bytes] = field(default_factory=dict)  # the sums, from a whole batch in which nothing failed


@dataclass(frozen=True)
class SolveBatch(Job[BatchReply]):
    batch: Batch
    plain: bool  # networks and details become Zarr groups of their own


class Scores(NamedTuple):
    facts: dict[str, Record]  # by task
    failures: list[str]  # the reasons


@dataclass(frozen=True)
class ScoreTasks(Job[Scores]):
    """Some tasks of an analysis that steers."""

    analysis: str
    network: Replicate
    tasks: list[Task[Any]]


@dataclass(frozen=True)
class PublishStep(Job[None]):
    step: Step


class Envelope(NamedTuple):
    job: Job[Any]
    round: int  # jobs of one round read nothing that the others write
    catalogue: str  # its stamp
    stored: list[Name]  # the batches that concern the job
    plain_networks: bool  # whether any network is stored as a group of its own
    careful: bool = False  # see `blame.py`
    patience: float = 0  # the seconds that it may take the worker's host to see another's file


class Answer(NamedTuple):
    reply: object
    changes: Changes  # to the store, that the reply rests on


class Barred(NamedTuple):
    """In place of an answer, from a worker that may no longer write."""

    worker: str


class Refusal(NamedTuple):
    """In place of an answer: the text of an `InputError`."""

    message: str
