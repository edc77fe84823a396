"""Whether stored solves apply to a network from files. Its content decides, so no reader need say that it changed.

Until its files are read, a cell is known by its options and their hashes. That may name a stored network which the
same files no longer give. So the cell takes an identity under which every stored replicate is what the files give
today, and failing that, one under which nothing is stored.
"""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from stdroute.errors import InputError
from stdroute.model.folding import roads_of
from stdroute.model.network import checksum
from stdroute.readers.quality import Imported
from stdroute.readers.recipes import FileRecipe, Maker, Readings, RoadNetwork
from stdroute.shipped import code_digest
from stdroute.store.store import DamageError, Store
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.study import POINT, Study, identify
from stdroute.sweep.study.tasks import Replicate, network_of, seeded

_USUAL_CLOCK = {"step_seconds": 10, "steps_per_period": 6}


class Held(NamedTuple):
    """What a store says of one of its networks."""

    identity: Parameters
    content: tuple[str, float | None]  # the checksum, and the step, which that leaves out
    imported_by: str | None  # None if its record is lost, or an earlier release wrote it


def held_network(store: Store, name: str) -> Held | None:
    """Solves outlive a damaged record, and the group's attributes then say what they were solved on."""
    with suppress(ValueError, KeyError, TypeError):
        try:
            facts = store.record("networks", name)
        except DamageError:
            facts = json.loads(store.files.read(f"networks/{name}/zarr.json") or b"")["attributes"]
            facts["imported_by"] = None
        return Held(facts["recipe"], (facts["checksum"], facts["outline"]["step_seconds"]), facts.get("imported_by"))
    return None


class CellFiles:
    """One cell's files, which are read at most once."""

    def __init__(self, study: Study, index: int, recipe: FileRecipe, store: Store) -> None:
        self._study, self._index, self._recipe, self._store = study, index, recipe, store
        self.cell = study.cells[index]
        self._given: Parameters = {
            **recipe.options(),
            **{key: self.cell.identity[key] for key in ("sha256", POINT) if key in self.cell.identity},
        }
        names = [path.name for path in recipe.inputs(study.folder)]  # a name may say what a file holds
        #: Stored with each network. The same code would give the same again, so it need not read the files.
        self.importer = identify(self._given, repr(recipe), names, code_digest())

    @cached_property
    def _make(self) -> Maker:
        with self._study.document.at(self.cell.place):
            make = self._recipe.read(self._study.folder)
        if self._recipe.contents(self._study.folder) != self._given["sha256"]:
            raise InputError(f"{self._study.document.name}: an input file changed during the run. Run again.")
        return make

    @cached_property
    def sample(self) -> Imported:
        """For what all replicates share."""
        return self.imported(0)

    def imported(self, seed: int) -> Imported:
        return self._make(seeded(seed))

    def is_current(self, replicate: Replicate) -> bool:
        held = held_network(self._store, replicate.id)
        return held is not None and held.imported_by == self.importer

    def settle(self, stored: list[Held]) -> list[Replicate]:
        """Give the cell its final identity, and list its networks."""
        taken = [cell.identity for cell in self._study.cells[: self._index]]
        for identity in self._candidates(stored):
            if identity not in taken and self._fits(replicates := self._adopt(identity)):
                return replicates
        fresh = self._identities[0]
        replicates = self._adopt(fresh)
        while self.cell.identity in taken or any(held_network(self._store, entry.id) for entry in replicates):
            content = identify(self.cell.identity, [self._content(entry) for entry in replicates])
            replicates = self._adopt(fresh | {"content": content})
            if self.cell.identity not in taken and self._fits(replicates):  # stored, but its records are lost
                break
        return replicates

    def _candidates(self, stored: list[Held]) -> Iterator[Parameters]:
        """The latest forms first, since they have the latest solves. The very first need no reading of the files."""
        yield from _distinct(held.identity for held in stored if held.imported_by == self.importer)
        fresh, other = self._identities
        changed = _distinct(held.identity for held in stored if "content" in held.identity)
        yield from (identity for identity in changed if identity == fresh | {"content": identity["content"]})
        yield from (fresh, other) if "revision" in fresh else (other, fresh)

    def _adopt(self, identity: Parameters) -> list[Replicate]:
        self.cell.identity = identity
        return [network_of(self._study, self._index, number) for number in range(self.cell.replicates)]

    def _content(self, replicate: Replicate) -> tuple[str, float | None]:
        network = self.imported(replicate.seed).network
        return checksum(network), network.step_seconds

    def _fits(self, replicates: list[Replicate]) -> bool:
        """Whether some are stored, and each of those is what the files give."""
        stored = [(entry, held) for entry in replicates if (held := held_network(self._store, entry.id))]
        return bool(stored) and all(
            held.imported_by == self.importer or held.content == self._content(entry) for entry, held in stored
        )

    @cached_property
    def _identities(self) -> tuple[Parameters, Parameters]:
        """The one for a new store, and the other form that an older store may have.

        Seeds follow from an identity, so which form a network takes may never change.
        """
        recipe, network, plain = self._recipe, self.sample.network, self._given
        step, is_folded = network.step_seconds, roads_of(network.link_ids.tolist()).max() < network.links - 1
        if isinstance(recipe, RoadNetwork):
            plain = {key: value for key, value in plain.items() if (key, value) not in _USUAL_CLOCK.items()}
            revision = f"2 {step:g}"
            is_revised = is_folded or bool(recipe.period_seconds) or step != (recipe.step_seconds or 10)
        else:
            revision, period = f"{checksum(network)[:16]} {step}", round((step or 1) * network.steps_per_period)
            is_revised = isinstance(recipe, Readings) and (
                is_folded or step != (recipe.step_seconds or math.gcd(10, period))
            )
        revised = self._given | {"revision": revision}
        return (revised, plain) if is_revised else (plain, revised)


def _distinct(identities: Iterable[Parameters]) -> Iterable[Parameters]:
    return {identify(identity): identity for identity in identities}.values()
