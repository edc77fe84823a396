"""An upgrade computes again what it changes, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pins
import pytest
from running import REPO, TINY, planned, records, solve_and_aggregate

from stdroute import open_results
from stdroute.readers.formats import tntp
from stdroute.store.store import Store
from stdroute.sweep.study import identities
from stdroute.sweep.study.expansion import read_study, study_from_json
from stdroute.sweep.study.imports import read_outlines
from stdroute.sweep.study.tasks import list_networks, seeded


def test_no_result_changes_while_its_version_stays():
    recorded, found = json.loads(pins.FILE.read_text()), pins.digests()
    assert not found.keys() - recorded.keys(), "Record the new versions with `python tests/pins.py`."
    changed = [name for name in found if found[name] != recorded[name]]
    assert not changed, "These results changed, so stored ones are stale. Raise their versions."


def test_any_change_of_code_changes_a_studys_fingerprint(tmp_path):
    package = shutil.copytree(REPO / "stdroute", tmp_path / "stdroute", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tiny.yaml").write_text(TINY)
    code = "import pathlib, stdroute.sweep.study.expansion as s\n"
    code += "print(s.read_study(pathlib.Path('tiny.yaml')).fingerprint)"

    def fingerprint():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."})

    found = [fingerprint(), fingerprint()]
    for pattern in ("limits.py", "splits.py", "report.html"):
        with next(package.rglob(pattern)).open("a") as file:
            file.write("# changed\n")
        found.append(fingerprint())
    assert found[0] == found[1] and len(set(found)) == 4


def test_a_released_store_opens_and_only_what_was_corrected_is_solved_again(tmp_path):
    folder = shutil.copytree(REPO / "tests/data/format-1-held-out", tmp_path / "study")
    with tarfile.open(folder / "labels.zarr.tar.gz") as archive:
        archive.extractall(folder / "results")
    before, stored = open_results(folder / "results").expected_time.load(), records(folder / "results")
    after = open_results(solve_and_aggregate(folder / "config.yaml").out)
    assert stored.items() < records(folder / "results").items()
    corrected = (before.generator == "readings") | (before.method == "forecast")
    corrected |= (before.scheme == "sign") & (before.kind == "evaluate")
    np.testing.assert_array_equal(np.isin(before.solve, after.solve), ~corrected)
    assert 8 < np.count_nonzero(~corrected) < len(before)
    certified = [name for name, record in stored.items() if '"bounds"' in record]
    assert sum(name in (folder / "results/certificates.csv").read_text() for name in certified) == len(certified) / 2

    # What was kept is what today's code gives.
    again = open_results(solve_and_aggregate(folder / "config.yaml", out=str(tmp_path / "again")).out)
    np.testing.assert_allclose(after.expected_time, again.expected_time, rtol=1e-14)


SOUND = [(1, 2, 2, 3), (2, 3, 2, 3)]


def roads(folder, *networks, options=""):
    """A config with a TNTP file for each list of links: tail, head, kilometres and minutes."""
    for at, links in enumerate(networks):
        rows = "".join(f"{tail} {head} 900 {length} {time} ;\n" for tail, head, length, time in links)
        (folder / f"{at}_net.tntp").write_text("<END OF METADATA>\n" + rows)
    files = [f"{at}_net.tntp" for at in range(len(networks))]
    block = f"generator: roads, file: {files}, days: 2, periods: 3, replicates: 2, {options}"
    (folder / "c.yaml").write_text(f"networks: {{{block}}}\ntrips: {{destinations: 2}}")
    return folder / "c.yaml"


def ids(config, **overrides):
    return [network.id for network in planned(config, **overrides)[1]]


@pytest.mark.parametrize("lost_records", [False, True])
def test_a_changed_reader_renames_just_the_networks_that_it_changes(tmp_path, monkeypatch, lost_records):
    config = roads(tmp_path, SOUND, [(1, 2, 2, 3), (2, 3, 3, 4)])
    before, number = ids(config), tntp.tntp_number

    def upgraded(code, misread):
        if lost_records:
            shutil.rmtree(tmp_path / "results/labels.zarr/records/networks")
        monkeypatch.setattr(identities, "code_digest", lambda: code)
        monkeypatch.setattr(tntp, "tntp_number", lambda *cell, **how: misread.get(cell[2]) or number(*cell, **how))
        return ids(config)

    assert upgraded("same reader", {}) == before
    after = upgraded("reads 4 as 5", {"4": 5})
    assert after[:2] == before[:2] and not {*after[2:]} & {*before}
    assert upgraded("still reads 4 as 5", {"4": 5}) == after
    assert not {*upgraded("reads 4 as 6", {"4": 6})[2:]} & {*before, *after}
    assert upgraded("mended", {}) == before


def test_files_are_read_once_and_later_stages_get_the_same_networks(tmp_path, monkeypatch):
    config, reads, lines = roads(tmp_path, [(1, 2, 0.05, 0.05)]), [], tntp._links
    monkeypatch.setattr(tntp, "_links", lambda *args: reads.append(args) or lines(*args))
    study, networks, _ = planned(config)
    assert len(reads) == 1
    assert planned(config)[1] == list(list_networks(study_from_json(study.to_json()))) == networks
    assert len(reads) == 1
    read_outlines(dry := read_study(config, {"out": str(study.out)}))
    assert list(list_networks(dry)) == networks


@pytest.mark.parametrize(
    ("links", "options", "added"),
    [
        (SOUND, "", {}),
        (SOUND, "step_seconds: 10, steps_per_period: 6", {}),
        (SOUND, "period_seconds: 120", {"period_seconds": 120, "revision": "2 10"}),
        ([(1, 2, 0.05, 0.05)], "", {"revision": "2 3"}),
        ([(1, 2, 0.05, 0.05)], "step_seconds: 10", {}),
        ([*SOUND, (3, 4, 0, 0)], "step_seconds: 10", {"step_seconds": 10, "revision": "2 10"}),
    ],
)
def test_the_identities_that_seeds_follow_from_stay_as_released(tmp_path, links, options, added):
    identity = planned(roads(tmp_path, links, options=options))[0].cells[0].identity
    assert identity.pop("sha256")
    assert identity == {"generator": "roads", "version": 1, "days": 2, "periods": 3, **added}


def test_a_network_stored_under_the_other_form_of_its_identity_is_kept(tmp_path):
    study = read_study(config := roads(tmp_path, SOUND), {"out": str(tmp_path / "results")})
    (cell,), store = study.cells, Store(study.store_location)
    cell.identity = cell.identity | {"revision": "2 10"}
    first, second = list_networks(study)
    network = cell.recipe.read(tmp_path)(seeded(first.seed)).network
    store.save_network(first.id, network, True, recipe=cell.identity, outline={"step_seconds": 10})
    assert ids(config) == [first.id, second.id] != ids(config, out=str(tmp_path / "new"))


def test_two_cells_never_share_a_network(tmp_path):
    found = ids(config := roads(tmp_path, SOUND, options="step_seconds: [10, null]"))
    assert len(set(found)) == 4 and ids(config) == found
