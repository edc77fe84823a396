"""One town gives the same trips in every network format, and no damage to its files gives a traceback."""

import gzip
import os
import random
import resource
from contextlib import contextmanager

import numpy as np
import pandas as pd
import psutil
import pytest
from test_network_files import mutated, shuffled
from towns import WRITERS, Town

from stdroute import InputError, equilibrate, read_network, solve
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks

CALM = {"incidents": 0, "peak": 0, "periods": 1, "days": 1}
TOWN = Town()


def node_ids(network, name):
    """In the town's order. Nodes made by snapping are found by their places."""
    if name != "shapefile":
        return list(TOWN.places)
    nearest = [np.abs(network.coordinates - place).sum(axis=1).argmin() for place in TOWN.places.values()]
    return network.node_ids[nearest].tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_trip_times(tmp_path, name):
    WRITERS[name](TOWN, tmp_path)
    network = read_network(tmp_path, step_seconds=0.1, **CALM)
    nodes = node_ids(network, name)
    times = [solve(network, node, "none").expected_time.sel(node=nodes).values[0] for node in nodes]
    assert np.transpose(times) * network.step_seconds == pytest.approx(TOWN.least_seconds(), rel=0.01)


@pytest.mark.filterwarnings("ignore:.*SUMO gives no capacities")
@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("tntp", "graphml")])
def test_every_format_with_capacities_gives_the_same_equilibrium(tmp_path, name):
    def minutes(path, nodes):
        trips = pd.DataFrame({"from": [nodes[0], nodes[-1]], "to": [nodes[-1], nodes[1]], "volume": [7000, 5000]})
        return float(equilibrate(path, trips, {"none": 1}, gap=1e-6).expected_time.sel(scheme="none"))

    (tmp_path / "other").mkdir()
    path, reference = WRITERS[name](TOWN, tmp_path), WRITERS["tntp"](TOWN, tmp_path / "other")
    wanted = minutes(reference, list(TOWN.places))
    assert wanted > 1.2 * TOWN.least_seconds()[0, -1] / 60  # so capacities count
    assert minutes(path, node_ids(read_network(path, **CALM), name)) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("name", ["shapefile", "aequilibrae", "sumo"])
def test_a_study_reads_the_town(tmp_path, name):
    path = WRITERS[name](TOWN, tmp_path)
    (tmp_path / "c.yaml").write_text(f"networks: {{generator: roads, file: {path.name}, days: 2, periods: 2}}")
    study = read_study(tmp_path / "c.yaml", {"out": str(tmp_path / "results")})
    import_networks(study)
    assert {file.suffix for file in study.cells[0].recipe.inputs(tmp_path)} >= (
        {".shp", ".dbf", ".prj"} if name == "shapefile" else {path.suffix}
    )


@contextmanager
def spare_memory(size):
    """An allocation past this many more bytes fails."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def overwritten(content, chance):
    """For binary files, whose parts must stay in their places for any to be read."""
    content, filled = bytearray(content), [at for at, byte in enumerate(content) if byte]
    for at in chance.choices(filled, k=1 + len(filled) // 1000):
        content[at] = chance.choice([0, 1, 0x7F, 0xFF, chance.randrange(256)])
    return bytes(content)


@pytest.mark.filterwarnings("error", "ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "ending"),
    [
        *((name, None) for name in ("geojson", "geopackage", "aequilibrae", "matsim", "sumo")),
        *(("shapefile", ending) for ending in (".shp", ".shx", ".dbf", ".prj", ".cpg")),
    ],
)
def test_fuzzed_files_end_in_a_network_or_a_clear_error(tmp_path, name, ending):
    """STDROUTE_FUZZ_CASES raises the number of cases."""
    in_degrees = {"crs": "EPSG:4326"} if ending not in (None, ".prj") else {}  # a projection is slow to set up
    path = WRITERS[name](Town(3), tmp_path, **in_degrees)
    target, chance, refused = path.with_suffix(ending or path.suffix), random.Random(f"{name}{ending}"), 0
    original = gzip.decompress(target.read_bytes()) if name == "matsim" else target.read_bytes()
    is_text = b"\0" not in original
    read_network(path, **CALM)  # libraries load before memory is limited
    for case in range(int(os.environ.get("STDROUTE_FUZZ_CASES", 40))):
        damage = mutated if case % 4 == 0 else shuffled if is_text and case % 4 == 1 else overwritten
        target.write_bytes(damage(original, chance))
        try:
            with spare_memory(2**30):
                assert read_network(path, step_seconds=1, **CALM).links
                assert (read_supply(path, SupplyOptions()).supply.capacity > 0).all()
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
    assert refused or ending == ".cpg"  # without it the encoding is guessed
