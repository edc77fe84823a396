"""The catalogue: which batch owns which rows of the store's arrays, and which solves the latest study asks for."""

import base64
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

from stdroute.store.encoding import squeeze, unsqueeze
from stdroute.store.records import Record
from stdroute.store.shards import MOST_ROWS, ShardShape

FORMAT_VERSION = 2
GRIDS = {
    "expected_time": {"units": "steps", "long_name": "expected travel time to the destination"},
    "standard_deviation": {"units": "steps", "long_name": "standard deviation of the travel time over the days"},
    "percentile_95": {"units": "steps", "long_name": "95th percentile of the travel time over the days"},
    "objective_value": {"long_name": "probability of being on time, or expected cost"},
}
#: The kind of a batch that holds networks and no solve.
NETWORKS = "networks"
_NAME = re.compile(r"(\w+)\.(\d+)-(\d+)\.([0-9a-f]+)\.(\d+)x(\d+)x(\d+)\.([0-9a-f]{20})")


class Row(NamedTuple):
    """A solve's coordinates. Each field becomes an array along the `solve` dimension."""

    solve: str
    network: str
    generator: str
    nodes: int
    links: int
    periods: int
    days: int
    replicate: int
    seed: int
    step_seconds: float
    destination: str
    scheme: str
    parameter: str
    resolved: str
    objective: str
    kind: str
    method: str
    sample: str

    def describe(self) -> str:
        what = self.resolved if len(self.resolved) < 60 else f"{self.scheme}:{self.parameter}"
        return (
            f"{self.solve} ({self.kind} {what} to node {self.destination}, {self.nodes} nodes, "
            f"{self.periods} periods, replicate {self.replicate})"
        )


class Name(NamedTuple):
    """A batch's name. It says enough to find and count solves without opening any file."""

    kind: str
    first: int  # its lowest replicate; in a design, 10**8 times the point is added
    last: int
    network: str  # how the id of the first replicate starts, which tells the cell
    solves: int
    periods: int  # the shape of its grids, or 0
    nodes: int
    digest: str  # of the ids of all that it holds

    def __str__(self) -> str:
        return "{}.{}-{}.{}.{}x{}x{}.{}".format(*self)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := _NAME.fullmatch(text)):
            raise ValueError(f"{text} names no batch")
        kind, first, last, network, solves, periods, nodes, digest = match.groups()
        return cls(kind, int(first), int(last), network, int(solves), int(periods), int(nodes), digest)


def is_batch_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


class Listing(NamedTuple):
    """Some of a study's solves, in its order and with its wording of their parameters."""

    counts: dict[str, int]  # by batch
    packed: str

    @classmethod
    def of(cls, entries: Sequence[tuple[str, int, str]]) -> Self:
        """Each entry is a batch, a position in it, and the parameter as written."""
        counts = dict(Counter(name for name, _, _ in entries))
        numbers = {name: number for number, name in enumerate(sorted(counts))}
        positions = [at for _, at, _ in entries]
        # The differences are nearly all 1, and pack to nothing.
        steps = [at - before for before, at in zip([0, *positions], positions, strict=False)]
        columns = [numbers[name] for name, _, _ in entries], steps, [parameter for _, _, parameter in entries]
        return cls(counts, base64.b64encode(squeeze(columns)).decode())

    def entries(self) -> Iterator[tuple[str, int, str]]:
        names, (numbers, steps, parameters) = sorted(self.counts), unsqueeze(base64.b64decode(self.packed))
        return zip((names[number] for number in numbers), accumulate(steps), parameters, strict=True)


@dataclass(frozen=True)
class Catalogue:
    layout: ShardShape | None = None
    rows: list[str] = field(default_factory=list)  # the batches that have rows, in their order
    current: list[Listing] = field(default_factory=list)
    unlisted: int = 0  # the latest study's other solves
    provenance: Record = field(default_factory=dict)
    #: Until a run has listed all its solves: the batches that were there before it. Any other is its own.
    earlier: list[str] | None = None
    reused: int = 0  # until then, about how many of the unlisted solves those hold
    study: str = ""  # its fingerprint

    @cached_property
    def starts(self) -> dict[str, int]:
        sizes = (Name.parse(name).solves for name in self.rows)
        return dict(zip(self.rows, accumulate(sizes, initial=0), strict=False))

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return shape_of(self.rows)

    @property
    def chunks(self) -> range:
        """The numbers of a coordinate's chunks."""
        return range(-(-self.shape[0] // MOST_ROWS))

    def encode(self) -> bytes:
        return squeeze({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def decode(cls, saved: Record) -> Self:
        layout = saved["layout"] and ShardShape(*map(tuple, saved["layout"]))
        rest = {name: value for name, value in saved.items() if name not in ("format_version", "layout", "current")}
        return cls(layout, current=[Listing(*part) for part in saved["current"]], **rest)


def shape_of(batches: Iterable[str]) -> tuple[int, int, int]:
    """Of arrays that hold these batches."""
    names = [Name.parse(name) for name in batches]
    periods, nodes = max([1, *(name.periods for name in names)]), max([1, *(name.nodes for name in names)])
    return sum(name.solves for name in names), periods, nodes
