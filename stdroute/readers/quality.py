"""The data-quality summary of an import."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from stdroute.model.network import Network


@dataclass
class Quality:
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def count(self, what: str, number: Any) -> None:
        self.counts[what] += int(number)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Quality":
        return cls(Counter(dict(saved.get("counts", ()))), list(saved.get("notes", ())))

    def as_dict(self) -> dict[str, Any]:
        return {"counts": list(self.counts.items()), "notes": list(dict.fromkeys(self.notes))}


@dataclass
class Imported:
    network: Network
    quality: Quality
