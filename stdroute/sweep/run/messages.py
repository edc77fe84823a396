"""All that passes between the driver and a worker. Each kind of job names the type of its reply."""

from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from stdroute.store.arrays import Step
from stdroute.store.catalogue import Listing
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


@dataclass(frozen=True)
class ScoreTasks(Job[list[str]]):
    """Some tasks of an analysis that steers. The reply gives the reasons of those that failed."""

    analysis: str
    network: Replicate
    tasks: list[Task[Any]]


@dataclass(frozen=True)
class PublishStep(Job[None]):
    step: Step


class Envelope(NamedTuple):
    job: Job[Any]
    round: int  # the catalogue may have changed from one to the next
    careful: bool  # see `blame.py`


class Refusal(NamedTuple):
    """In place of any reply: the text of an `InputError`."""

    message: str
