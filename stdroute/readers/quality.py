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


@dataclass
class Quality:
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    fields: list[Fields] = field(default_factory=list)

    def count(self, what: str, number: SupportsInt) -> None:
        self.counts[what] += int(number)

    def warn(self, text: str) -> None:
        self.notes.append(WARNING + text)

    def unused(self, path: Path, names: Iterable[str] = (), kind: str = "fields") -> None:
        """Say that the file was read, but for these. One that changes routes or times needs a warning as well."""
        self.fields.append(Fields(path, kind, list(names), set()))

    @property
    def warnings(self) -> list[str]:
        return [note for note in dict.fromkeys(self.notes) if note.startswith(WARNING)]

    def include(self, other: "Quality") -> None:
        self.counts.update(other.counts)
        self.notes += other.notes
        self.fields += other.fields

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
        return list(dict.fromkeys([*self.notes, *unused]))

    @classmethod
    def from_dict(cls, saved: SavedQuality) -> "Quality":
        return cls(Counter(dict(saved.get("counts", ()))), list(saved.get("notes", ())))

    def as_dict(self) -> SavedQuality:
        return {"counts": list(self.counts.items()), "notes": self.all_notes()}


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
