"""The data-quality summary of an import."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import SupportsInt, TypedDict

from stdroute.model.network import Network
from stdroute.model.road_days import RoadDays

WARNING = "Warning: "


class SavedQuality(TypedDict, total=False):
    counts: list[tuple[str, int]]
    notes: list[str]


@dataclass
class Quality:
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def count(self, what: str, number: SupportsInt) -> None:
        self.counts[what] += int(number)

    def warn(self, text: str) -> None:
        self.notes.append(WARNING + text)

    @property
    def warnings(self) -> list[str]:
        return [note for note in dict.fromkeys(self.notes) if note.startswith(WARNING)]

    def include(self, other: "Quality") -> None:
        self.counts.update(other.counts)
        self.notes += other.notes

    @classmethod
    def from_dict(cls, saved: SavedQuality) -> "Quality":
        return cls(Counter(dict(saved.get("counts", ()))), list(saved.get("notes", ())))

    def as_dict(self) -> SavedQuality:
        return {"counts": list(self.counts.items()), "notes": list(dict.fromkeys(self.notes))}


@dataclass
class Imported:
    network: Network
    quality: Quality
    #: Finds the nodes of each zone, where the files say more of them than the network's centroids do.
    zones: Callable[[], dict[str, list[str]]] = dict
    #: What a road network's days were drawn from.
    roads: RoadDays | None = None
