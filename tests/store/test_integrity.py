"""Damage is found and named, and never read as a result."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from running import REPO, command, contents, planned, records, refusal, solve_and_aggregate, stdroute

from stdroute import InputError, open_results, solve
from stdroute.store.store import Store
from stdroute.sweep.reading import aggregate


def remove(path):
    path.unlink()


def cut(path):
    path.write_bytes(path.read_bytes()[:-5])


def alter(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_verify_names_the_damage_and_the_next_run_repairs_just_that(small_copy, capsys):
    out = small_copy / "results"
    store, whole, before = out / "labels.zarr", contents(out), records(out)
    assert command(capsys, "verify", out)[:2] == (0, "63 solves checked: all intact.\n")
    names, network = open_results(out).solve.values.tolist(), open_results(out).network.values[0]
    remove(store / "expected_time/c.0.0.0")
    cut(store / "expected_time/c.1.0.0")
    alter(store / "expected_time/c.2.0.0")
    shutil.copy(store / "expected_time/c.9.0.0", store / "expected_time/c.3.0.0")
    alter(store / f"details/{names[4]}/policy/c.0.0.0.0")
    cut(store / f"records/done/{names[5]}.json")
    remove(store / f"networks/{network}/travel_time/c.0.0.0")
    remove(store / "scheme/c.0")
    cut(store / "records/catalogue.json.zst")
    for _ in range(2):
        code, output, _ = command(capsys, "verify", out)
        assert code == 1
        assert [name for name in names if name in output] == names[:6]
        assert all(word in output for word in ("missing", "cut short", "altered", f"network {network}", "index"))
    assert command(capsys, "status", out)[1].startswith("57 done, 6 left, 0 failed")
    with pytest.raises(InputError, match="6 of 63 solves are not finished"):
        open_results(out)
    assert open_results(out, partial=True).solve.values.tolist() == names[6:]

    assert "57 stored, 6 to do" in stdroute("run", cwd=small_copy).stdout
    assert contents(out) == whole
    assert {name for name, record in records(out).items() if record != before[name]} == set(names[:6])
    assert command(capsys, "verify", out)[0] == 0


@pytest.mark.parametrize("damage", [remove, cut, alter])
def test_a_damaged_chunk_is_never_read_as_a_result(small_copy, damage):
    out = small_copy / "results"
    (out / "summary.csv").unlink()
    damage(out / "labels.zarr/expected_time/c.20.0.0")
    results = open_results(out)
    assert results.expected_time[19, 0, 0] == 0
    with pytest.raises(InputError, match=r"c\.20\.0\.0 is"):
        results.expected_time.load()
    with pytest.raises(InputError, match=r"c\.20\.0\.0 is"):
        aggregate(*planned(small_copy / "config.yaml"))
    assert not (out / "summary.csv").exists()
    assert len(records(out)) == 62


def test_a_newer_format_is_refused_by_name(small_copy, capsys):
    out = small_copy / "results"
    root = json.loads((out / "labels.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (out / "labels.zarr/zarr.json").write_text(json.dumps(root))
    before = contents(out)
    for words in (["status", out], ["verify", out], ["run", small_copy, "--out", out]):
        assert "labels.zarr has format version 2" in refusal(capsys, *words)
    with pytest.raises(InputError, match="format version 2"):
        open_results(out)
    assert contents(out) == before


def test_somebody_elses_zarr_store_is_left_alone(tmp_path, capsys):
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "labels.zarr", consolidated=False)
    assert "not a stdroute results store" in refusal(capsys, "run", "--out", tmp_path)


def test_a_version_1_store_opens_whole_and_is_reused(tmp_path, capsys):
    folder = shutil.copytree(REPO / "tests/data/format-1", tmp_path / "old")
    shutil.unpack_archive(folder / "labels.zarr.tar.gz", folder / "results", filter="data")
    out = folder / "results"
    assert command(capsys, "verify", out)[0] == 0
    results = open_results(out).sel(kind="solve") if len(set(open_results(out).kind.values)) > 1 else open_results(out)
    assert results.sizes["solve"] >= 3
    for index in range(results.sizes["solve"]):
        row = results.isel(solve=index)
        fresh = solve(Store(out / "labels.zarr").network(row.network.item()), 0, row.resolved.item(), labels="full")
        np.testing.assert_array_equal(row.expected_time, fresh.expected_time)
        np.testing.assert_array_equal(xr.open_zarr(out / "labels.zarr/details" / row.solve.item()).labels, fresh.labels)
    before = records(out)
    solve_and_aggregate(folder / "config.yaml")
    assert records(out) == before
