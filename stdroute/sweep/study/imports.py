"""Bringing a study's own files into the store, from where every worker can read them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from stdroute.errors import InputError
from stdroute.model.generators import Outline, centroid_zones, outline_of
from stdroute.model.network import Array, Network
from stdroute.model.trips import LinkEnds, scattered_sample
from stdroute.readers.account import with_parts
from stdroute.readers.quality import WARNING, Quality
from stdroute.readers.recipes import FileRecipe
from stdroute.store.batches import plain_network
from stdroute.store.store import DamageError, Store
from stdroute.sweep.study.endpoints import needs_zones
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import destinations_of, list_networks, node_positions, seeded, trip_weights

_CHECKED_DESTINATIONS = 64


def _from_files(study: Study) -> Iterator[tuple[int, Cell, FileRecipe]]:
    return ((index, cell, cell.recipe) for index, cell in enumerate(study.cells) if isinstance(cell.recipe, FileRecipe))


def read_outlines(study: Study) -> None:
    """Learn the shape of each network that comes from files, storing nothing."""
    for _, cell, recipe in _from_files(study):
        imported = recipe.read(study.folder)(seeded(0))
        cell.outline = _with_zones(study, recipe, _outline(network := imported.network))
        _warn(study, cell, imported.quality, LinkEnds(network.tails, network.heads, network.centroids))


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
                    if recipe.contents(study.folder) != cell.identity["sha256"]:
                        raise InputError(
                            f"{study.document.name}: an input file changed during the run. Run again."
                        ) from None
                    imported = make(seeded(entry.seed))
                    own = _outline(imported.network)
                    facts = {"recipe": cell.identity, "seed": entry.seed, "quality": with_parts(imported).as_dict()}
                    store.save_network(entry.id, imported.network, True, outline=asdict(own), **facts)
        cell.outline = own = _with_zones(study, recipe, own)
        with suppress(DamageError):  # the solve stage deals with that
            topology, saved = (stored := plain_network(store, entry.id)).topology(), stored.facts.get("quality", {})
            tails, heads = topology["ends"].T
            centroids = topology.get("centroid", np.zeros(len(topology["node"]), bool))
            # An earlier release stored its outline without zones.
            cell.outline = replace(own, zones=own.zones or centroid_zones(topology["node"], centroids))
            _warn(study, cell, Quality.from_dict(saved), LinkEnds(tails, heads, centroids))
        outlines[index] = asdict(cell.outline)
    return outlines


def _outline(network: Network) -> Outline:
    longest = np.zeros(network.nodes)
    np.maximum.at(longest, network.heads, network.travel_time.max(axis=0).max(axis=1))
    return replace(outline_of(network), reach=float((longest * ~network.centroids).mean()))


def _with_zones(study: Study, recipe: FileRecipe, outline: Outline) -> Outline:
    return replace(outline, zones=recipe.zones(study.folder) or outline.zones) if needs_zones(study) else outline


def _warn(study: Study, cell: Cell, quality: Quality, links: LinkEnds) -> None:
    doubts = study.trip_table.doubts if study.trip_table and study.config.trips.is_citywide else []
    for warning in (*quality.warnings, *(WARNING + doubt for doubt in doubts)):
        print(warning, flush=True)
    with suppress(InputError):  # an unknown node, which the check of the config places better
        destinations = destinations_of(study, cell)
        sample = [destinations[at] for at in scattered_sample(len(destinations), _CHECKED_DESTINATIONS)]
        weights: Array = np.array([trip_weights(study, cell, node) for node in sample])
        if weights.any():
            backwards = LinkEnds(links.heads, links.tails, links.centroids)
            lost = weights[~backwards.reachable(np.array(node_positions(cell.outline, sample)))].sum() / weights.sum()
            if lost > 0.5:
                print(
                    f"{WARNING}{study.document.name}: {lost:.0%} of the trips have no route, and no figure counts "
                    "them. Check the links' directions and the nodes' spelling; `stdroute import` lists the parts.",
                    flush=True,
                )
