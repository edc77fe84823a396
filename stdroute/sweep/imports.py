"""Bringing a study's own files into the store, from where every worker can read them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import Outline
from stdroute.model.network import Network, longest_time
from stdroute.readers.recipes import FileRecipe
from stdroute.store.store import DamageError, Store
from stdroute.sweep.study import Cell, Study
from stdroute.sweep.tasks import list_networks, seeded


def outline_of(network: Network) -> Outline:
    ids = network.node_ids.tolist(), network.link_ids.tolist()
    clock = network.steps_per_period, network.step_seconds
    return Outline(
        *ids,
        network.periods,
        network.days,
        longest_time(network),
        *clock,
        destinations=(),
        has_gaps=network.measured is not None,
    )


def _from_files(study: Study) -> Iterator[tuple[int, Cell, FileRecipe]]:
    return ((index, cell, cell.recipe) for index, cell in enumerate(study.cells) if isinstance(cell.recipe, FileRecipe))


def read_outlines(study: Study) -> None:
    """Learn the shape of each network that comes from files, storing nothing."""
    for _, cell, recipe in _from_files(study):
        cell.outline = outline_of(recipe.read(study.folder)(seeded(0)).network)


def import_networks(study: Study) -> dict[int, dict[str, Any]]:
    """Store each network from files that is not stored yet, and give the outlines by cell."""
    store, outlines = Store(study.store_location), {}
    for index, cell, recipe in _from_files(study):
        make = None
        with store.files.sole_writer(str(study.out)):
            for entry in (entry for entry in list_networks(study) if entry.cell == index):
                try:
                    record = store.record("networks", entry.id)
                    own = Outline(
                        **record["outline"] | {"has_gaps": any("/measured/" in key for key in record["files"])}
                    )
                except DamageError:
                    make = make or recipe.read(study.folder)
                    if recipe.identity(study.folder) != cell.identity:
                        raise InputError(
                            f"{study.document.name}: an input file changed during the run. Run again."
                        ) from None
                    imported = make(seeded(entry.seed))
                    own = outline_of(imported.network)
                    facts = {"recipe": cell.identity, "seed": entry.seed, "quality": imported.quality.as_dict()}
                    store.save_network(entry.id, imported.network, True, outline=asdict(own), **facts)
                cell.outline = own
        outlines[index] = asdict(cell.outline)
    return outlines
