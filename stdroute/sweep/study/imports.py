"""Bringing a study's own files into the store, from where every worker can read them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import filterfalse
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.generators import Outline, outline_of
from stdroute.model.network import Array, Network
from stdroute.model.trips import LinkEnds, scattered_sample
from stdroute.readers.account import with_parts
from stdroute.readers.quality import UNUSED, WARNING, Imported, Quality
from stdroute.readers.recipes import FileRecipe, RoadNetwork
from stdroute.store.batches import plain_network
from stdroute.store.networks import links_in
from stdroute.store.store import DamageError, Store
from stdroute.sweep.study.endpoints import needs_zones
from stdroute.sweep.study.identities import CellFiles, held_network
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Replicate, destinations_of, node_positions, trip_weights

_CHECKED_DESTINATIONS = 64


def _settled(study: Study, store: Store) -> Iterator[tuple[CellFiles, list[Replicate]]]:
    store.check_format()
    stored = [held for name in sorted(store.ids("networks")) if (held := held_network(store, name))]
    for index, cell in enumerate(study.cells):
        if isinstance(cell.recipe, FileRecipe):
            files = CellFiles(study, index, cell.recipe, store)
            yield files, files.settle(stored)


def read_outlines(study: Study) -> None:
    """Give each cell from files its final identity and its outline, storing nothing."""
    if not all(cell.is_outlined for cell in study.cells):
        told: set[str] = set()
        for files, _ in _settled(study, Store(study.store_location)):
            network = files.sample.network
            _set_outline(study, files, _outline(network))
            _tell(
                study,
                files.cell,
                _account(study, files.sample),
                LinkEnds(network.tails, network.heads, network.centroids),
                told,
            )


def import_networks(study: Study) -> None:
    """The same, and store their networks. One that other code stored is written again, with today's account."""
    if not any(isinstance(cell.recipe, FileRecipe) for cell in study.cells):
        return
    store, told = Store(study.store_location), set[str]()
    with store.files.sole_writer(str(study.out)):
        for files, replicates in _settled(study, store):
            for entry in filterfalse(files.is_current, replicates):
                imported = files.imported(entry.seed)
                store.save_network(
                    entry.id,
                    imported.network,
                    True,
                    outline=asdict(_outline(imported.network)),
                    recipe=files.cell.identity,
                    seed=entry.seed,
                    quality=_account(study, imported).as_dict(),
                    imported_by=files.importer,
                )
            record = store.record("networks", replicates[-1].id)
            _set_outline(study, files, Outline(**record["outline"]))
            with suppress(DamageError):  # the solve stage deals with that
                links = links_in(plain_network(store, replicates[-1].id).topology())
                _tell(study, files.cell, Quality.from_dict(record["quality"]), links, told)


def _account(study: Study, imported: Imported) -> Quality:
    """The config, and any file that it names, such as one of trips, is used by the study if not by the network."""
    beside = {path.name for path in imported.quality.neighbours}
    named = Quality()
    for text in (Path(study.document.name).name, *_texts(study.document.values)):
        if Path(text).name in beside:
            named.unused(study.folder / os.path.expanduser(text))
    named.include(imported.quality)
    return with_parts(replace(imported, quality=named))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _outline(network: Network) -> Outline:
    longest = np.zeros(network.nodes)
    np.maximum.at(longest, network.heads, network.travel_time.max(axis=0).max(axis=1))
    return replace(outline_of(network), reach=float((longest * ~network.centroids).mean()))


def _set_outline(study: Study, files: CellFiles, outline: Outline) -> None:
    if needs_zones(study) and isinstance(files.cell.recipe, RoadNetwork):
        outline = replace(outline, zones=files.sample.zones() or outline.zones)
    files.cell.outline = outline
    if isinstance(files.cell.recipe, RoadNetwork) and (files.cell.recipe.demand or has_unseen_days(study)):
        files.cell.roads = files.sample.roads


def _tell(study: Study, cell: Cell, quality: Quality, links: LinkEnds, told: set[str]) -> None:
    """Print the account, but for the lines that were `told` for another cell."""
    trips = study.trip_table.doubts if study.trip_table else []
    unused = [note for note in trips if note.startswith(UNUSED)]
    doubts = [WARNING + note for note in trips if note not in unused]
    for line in (*quality.lines(), *unused, *doubts):
        if line not in told:
            told.add(line)
            print(line, flush=True)
    with suppress(InputError):  # an unknown node, which the check of the config places better
        destinations = destinations_of(study, cell)
        sample = [destinations[at] for at in scattered_sample(len(destinations), _CHECKED_DESTINATIONS)]
        weights: Array = np.array([trip_weights(study, cell, node) for node in sample])
        if weights.any():
            reached = links.reversed().reachable(np.array(node_positions(cell.outline, sample)))[:, : weights.shape[1]]
            lost = weights[~reached].sum() / weights.sum()
            if lost > 0.5:
                print(
                    f"{WARNING}{study.document.name}: {lost:.0%} of the trips have no route, and no figure counts "
                    "them. Check the links' directions and the nodes' spelling; `stdroute import` lists the parts.",
                    flush=True,
                )
