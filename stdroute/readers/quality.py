"""The account of what was read: counts, notes, warnings, and the names of all that was not used.

A `Table` enters its own columns, so a reader only has to `include` the table's quality in its own. A reader of
anything else calls `unused` with the fields that it passed over, or with none, to say that it read the file.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, SupportsInt, TypedDict

from stdroute.errors import some_of
from stdroute.model.network import Network
from stdroute.model.road_days import RoadDays

WARNING, UNUSED = "Warning: ", "Not used: "
_ORDER = (
    "Units:",
    "Traffic:",
    "Incidents:",
    "Usual link:",
    "Step:",
    "Filled:",
    "Zones:",
    "Turns:",
    "Parts:",
    UNUSED,
    WARNING,
)
_MOST_NAMED = 100


class SavedQuality(TypedDict, total=False):
    counts: list[tuple[str, int]]
    notes: list[str]


class Fields(NamedTuple):
    """What one file holds. `used` grows as it is read."""

    path: Path
    kind: str  # in the plural, such as columns, attributes or layers
    names: list[str]
    used: set[str]
    doubts: dict[str, str]  # by name, the warning to give if that is never used


@dataclass
class Quality:
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    fields: list[Fields] = field(default_factory=list)
    #: The files beside those that were given, each with any warning to give if it is never read.
    neighbours: dict[Path, str | None] = field(default_factory=dict)

    def count(self, what: str, number: SupportsInt) -> None:
        self.counts[what] += int(number)

    def warn(self, text: str) -> None:
        self.notes.append(WARNING + text)

    def unused(self, path: Path, names: Iterable[str] = (), kind: str = "fields") -> None:
        """Say that the file was read, but for these. One that changes routes or times needs a warning as well."""
        self.fields.append(Fields(path, kind, list(names), set(), {}))

    @property
    def warnings(self) -> list[str]:
        return [note for note in self.all_notes() if note.startswith(WARNING)]

    def include(self, other: "Quality") -> None:
        self.counts.update(other.counts)
        self.notes += other.notes
        self.fields += other.fields
        self.neighbours |= other.neighbours

    def all_notes(self) -> list[str]:
        """The notes, with those on what has not been used by now. Files that leave the same names share one."""
        left, used = defaultdict[tuple[Path, str], list[str]](list), defaultdict[tuple[Path, str], set[str]](set)
        for entry in self.fields:
            left[entry.path, entry.kind] += entry.names
            used[entry.path, entry.kind] |= entry.used
        files = defaultdict(list)
        for (path, kind), names in left.items():
            if shown := [_shown(name) for name in dict.fromkeys(names) if name and name not in used[path, kind]]:
                files[kind, some_of(shown, _MOST_NAMED)].append(path.name)
        unused = [f"{UNUSED}{kind} of {some_of(paths, 3)}: {names}." for (kind, names), paths in files.items()]
        doubts = [
            doubt
            for entry in self.fields
            for name, doubt in entry.doubts.items()
            if name not in used[entry.path, entry.kind]
        ]
        read = {in_real_folder(path) for path, _ in left}
        unread = {path: doubt for path, doubt in self.neighbours.items() if path not in read}
        if unread:
            unused.append(
                f"{UNUSED}files in the same folder: {some_of([_shown(path.name) for path in unread], _MOST_NAMED)}."
            )
        doubts += filter(None, unread.values())
        return list(dict.fromkeys([*self.notes, *unused, *(WARNING + doubt for doubt in doubts)]))

    def ordered_notes(self) -> list[str]:
        """In the order of reading, with the warnings last."""
        return sorted(
            self.all_notes(),
            key=lambda note: next((at for at, start in enumerate(_ORDER) if note.startswith(start)), -1),
        )

    def lines(self) -> list[str]:
        """The whole account, but for what was counted and not found."""
        counts = [f"{what[0].upper()}{what[1:]}: {count:,}." for what, count in self.counts.items() if count]
        return [*counts, *self.ordered_notes()]

    @classmethod
    def from_dict(cls, saved: SavedQuality) -> "Quality":
        return cls(Counter(dict(saved.get("counts", ()))), list(saved.get("notes", ())))

    def as_dict(self) -> SavedQuality:
        return {"counts": list(self.counts.items()), "notes": self.ordered_notes()}


def in_real_folder(path: Path) -> Path:
    """One path for a file, however its folder was reached."""
    return path.parent.resolve() / path.name


def _shown(name: str) -> str:
    return name[:80] if name.isprintable() else ascii(name[:80])


@dataclass
class Imported:
    network: Network
    quality: Quality
    #: Finds the nodes of each zone, where the files say more of them than the network's centroids do.
    zones: Callable[[], dict[str, list[str]]] = dict
    #: What a road network's days were drawn from.
    roads: RoadDays | None = None
