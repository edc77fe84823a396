"""Damage is found and named, and never read as a result."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from running import REPO, TINY, command, contents, records, refusal, solve_and_aggregate, stdroute

from stdroute import InputError, open_results, solve
from stdroute.cli.workspace import prepare
from stdroute.store.batches import find_network
from stdroute.store.catalogue import Catalogue
from stdroute.store.contents import contents_of, locate
from stdroute.store.encoding import to_json
from stdroute.store.shards import ShardShape
from stdroute.store.store import Outcome, Store
from stdroute.store.writer import Writer


def remove(path):
    path.unlink()


def cut(path):
    path.write_bytes(path.read_bytes()[:-5])


def alter(path, at=None):
    content = bytearray(path.read_bytes())
    content[at or len(content) // 2] ^= 1
    path.write_bytes(content)


def assert_plain_xarray_agrees(out):
    checked = open_results(out, everything=True)
    plain = xr.open_zarr(out / "labels.zarr", chunks=None)
    assert plain.sizes["solve"] == len(records(out))
    for name in (*checked.data_vars, "scheme", "parameter", "resolved", "network"):
        found = plain[name].load().sel(solve=checked.solve.values.tolist())
        np.testing.assert_array_equal(found.values.tolist(), checked[name].values.tolist())


def test_verify_names_the_damage_and_the_next_run_repairs_just_that(small_copy, capsys):
    out = small_copy / "results"
    store, whole, before = out / "labels.zarr", contents(out), records(out)
    assert command(capsys, "verify", out)[:2] == (0, "63 solves checked: all intact.\n")
    batches = {solve.batch.name: solve.batch.ids for solve in contents_of(locate(out)).solves.values()}
    (first, its), (second, others), _ = batches.items()
    network = open_results(out).network.values[0]
    alter(store / f"details/{its[4]}/policy/c.0.0.0.0")
    cut(store / f"records/batches/{second}")
    remove(store / f"networks/{network}/travel_time/c.0.0.0")
    cut(store / "records/rows.json.zst")
    for _ in range(2):
        code, output, _ = command(capsys, "verify", out)
        assert code == 1
        assert [name for name in batches if name in output] == [first, second]
        assert all(word in output for word in ("missing", "altered", network, its[4], "index"))
    assert command(capsys, "status", out)[1].startswith("21 done, 42 left, 0 failed")
    with pytest.raises(InputError, match="42 of 63 solves are not finished"):
        open_results(out)
    assert set(open_results(out, partial=True).solve.values) == before.keys() - {*its, *others}

    assert "21 stored, 42 to do" in stdroute("run", cwd=small_copy).stdout
    assert contents(out) == whole
    assert {name for name, record in records(out).items() if record != before[name]} == {*its, *others}
    assert command(capsys, "verify", out)[0] == 0
    assert_plain_xarray_agrees(out)


@pytest.mark.parametrize("damage", [remove, cut, lambda path: alter(path, 40)])
def test_a_damaged_shard_is_never_read_as_a_result(small_copy, damage):
    damage(small_copy / "results/labels.zarr/expected_time/c.0.0.0")
    results = open_results(small_copy / "results")
    assert results.percentile_95[19, 0, 0] == 0
    with pytest.raises(InputError, match=r"expected_time/c\.0\.0\.0 is"):
        results.expected_time.load()


@pytest.mark.parametrize("name", ["scheme/c.0", "current/c.0", "objective_value/c.0.0.0", "expected_time/zarr.json"])
def test_verify_checks_what_only_plain_readers_see(small_copy, name, capsys):
    remove(small_copy / "results/labels.zarr" / name)
    assert f"index: {name}" in command(capsys, "verify", small_copy / "results")[1]
    solve_and_aggregate(small_copy / "config.yaml")
    assert command(capsys, "verify", small_copy / "results")[0] == 0


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 70), st.integers(1, 300)), min_size=1, max_size=3))
@settings(max_examples=15)
def test_zarr_reads_a_shard_as_it_was_written(shapes):
    shape = sum(size[0] for size in shapes), *np.max(shapes, axis=0)[1:].tolist()
    layout, wanted, pieces = ShardShape.holding(*shape[1:]), np.full(shape, np.nan), []
    for size in shapes:
        start = sum(len(values) for _, values in pieces)
        pieces.append((start, np.random.default_rng(start).random(size)))
        wanted[start : start + size[0], : size[1], : size[2]] = pieces[-1][1]
    files = {"zarr.json": to_json(layout.metadata(shape, {})), "c.0.0.0": layout.encode(pieces)}
    with tempfile.TemporaryDirectory() as folder:
        for key, content in files.items():
            Path(folder, key).write_bytes(content)
        np.testing.assert_array_equal(zarr.open_array(folder, mode="r")[:], wanted)
    for start, values in pieces:
        layout.decode(files["c.0.0.0"], start, found := np.empty(values.shape))
        np.testing.assert_array_equal(found, values)


def run_lags(folder, lags):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(
        f"networks: {{nodes: 8, periods: 12, days: 9}}\nschemes: {{delayed: {{lag: {lags}}}}}\n"
    )
    with (folder / "config.yaml").open("a") as file:
        file.write("keep_networks: whole\n")
    return solve_and_aggregate(folder / "config.yaml").out


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """A study, and a copy of it that has grown."""
    first = run_lags(tmp_path_factory.mktemp("first"), [1])
    return first, run_lags(shutil.copytree(first.parent, tmp_path_factory.mktemp("second") / "study"), [1, 9, 5])


def assert_true_values(out):
    plain = xr.open_zarr(out / "labels.zarr", chunks=None).load()
    network = find_network(locate(out), plain.network.values[0]).load()
    for scheme, values in zip(plain.resolved.values, plain.expected_time.values, strict=True):
        np.testing.assert_array_equal(values, solve(network, 0, scheme).expected_time)


@pytest.mark.parametrize("overwrite", [False, True])
def test_files_copied_between_stores_never_change_a_label(grown, overwrite, tmp_path, capsys):
    out = shutil.copytree(grown[0], tmp_path / "results")
    shutil.copytree(
        grown[1],
        out,
        dirs_exist_ok=True,
        copy_function=lambda source, target: (overwrite or not os.path.exists(target)) and shutil.copy(source, target),
    )
    assert_true_values(out)
    run_lags(tmp_path, [1, 5, 9])
    assert_true_values(out)
    assert_plain_xarray_agrees(out)
    assert command(capsys, "verify", out)[0] == 0


def test_a_solve_takes_the_wording_of_the_latest_config(grown, tmp_path):
    shutil.copytree(grown[1], tmp_path / "results")
    out = run_lags(tmp_path, ["0.75K"])
    assert records(out) == records(grown[1])
    assert open_results(out).parameter.values.tolist() == ["", "lag=0.75K", ""]
    assert xr.open_zarr(out / "labels.zarr").current.sum() == 3
    assert_plain_xarray_agrees(out)


def test_sweeps_of_either_format_merge_and_then_need_no_solve(grown, small_run, tmp_path, capsys):
    shutil.unpack_archive(REPO / "tests/data/format-1/labels.zarr.tar.gz", tmp_path / "old", filter="data")
    sources, out = [*grown, small_run[0] / "results", tmp_path / "old"], tmp_path / "results"
    wanted = {name: record for source in reversed(sources) for name, record in records(source).items()}
    assert f"holds {len(wanted)} solves" in command(capsys, "merge", *sources, "--out", out)[1]
    assert records(out) == wanted and open_results(out).sizes["solve"] == len(wanted)
    assert_plain_xarray_agrees(out)
    assert command(capsys, "verify", out)[0] == 0
    solve_and_aggregate(small_run[0] / "config.yaml", out=str(out))
    assert contents(small_run[0] / "results").items() <= contents(out).items()
    assert records(out) == wanted


def test_a_merge_refuses_a_conflict_and_damage_before_it_writes(grown, tmp_path, capsys):
    held, other = next(iter(contents_of(locate(grown[0])).solves.values())), Store(tmp_path / "other")
    other.save_catalogue(Catalogue())
    writer = Writer(other)
    writer.add(held.row, Outcome({name: held.grid(name) + 1 for name in held.grids}), False)
    writer.flush()
    line = refusal(capsys, "merge", grown[0], tmp_path / "other", "--out", tmp_path / "out")
    assert f"different values for solve {held.row.solve}" in line
    alter(shutil.copytree(grown[0], tmp_path / "spoilt") / "labels.zarr/percentile_95/c.0.0.0", 40)
    assert "percentile_95/c.0.0.0 is altered" in refusal(
        capsys, "merge", tmp_path / "spoilt", "--out", tmp_path / "out"
    )
    assert "holds no stdroute results" in refusal(capsys, "merge", tmp_path / "typo", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_merge_compares_whatever_facts_both_scores_hold(tmp_path, capsys):
    for name, facts in (("a", {"cost": [1.5]}), ("b", {"cost": [1.5], "more": {"x": 1}}), ("c", {"cost": [2.5]})):
        Store(tmp_path / name).save_catalogue(Catalogue())
        Store(tmp_path / name).commit("scores", "one", **facts)
    assert command(capsys, "merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "ab")[0] == 0
    assert "the cost of score one" in refusal(capsys, "merge", tmp_path / "a", tmp_path / "c", "--out", tmp_path / "ac")


def test_results_hold_every_kind_that_has_grids_and_outlast_a_damaged_network(small_copy):
    store = locate(small_copy / "results")
    before, held, writer = open_results(store.location), next(iter(contents_of(store).solves.values())), Writer(store)
    writer.add(held.row._replace(solve="a", kind="new"), Outcome({"expected_time": np.ones((2, 3))}), False)
    writer.add(held.row._replace(solve="b", kind="bare"), Outcome({}), False)
    writer.flush()
    remove(small_copy / "results/labels.zarr/networks" / before.network.values[0] / "node/c.0")
    after = open_results(store.location, everything=True)
    assert after.solve.values.tolist() == [*before.solve.values, "a"] and after.node.equals(before.node)
    assert after.expected_time.sel(kind="new").sum() == 6


def test_a_study_with_a_relative_store_can_be_moved(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/config.yaml").write_text(TINY + "store: kept/one.zarr\n")
    study = solve_and_aggregate(tmp_path / "a/config.yaml")
    prepare(study, "receipts")
    assert open_results((tmp_path / "a").rename(tmp_path / "b") / "results").sizes["solve"] == 6


def test_a_newer_format_is_refused_by_name(small_copy, capsys):
    out = small_copy / "results"
    root = json.loads((out / "labels.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (out / "labels.zarr/zarr.json").write_text(json.dumps(root))
    before = {path: path.stat().st_mtime_ns for path in out.glob("labels.zarr/**/*")}
    for words in (["status", out], ["verify", out], ["run", small_copy, "--out", out]):
        assert "labels.zarr has format version 3" in refusal(capsys, *words)
    with pytest.raises(InputError, match="format version 3"):
        open_results(out)
    assert {path: path.stat().st_mtime_ns for path in out.glob("labels.zarr/**/*")} == before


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
        fresh = solve(find_network(locate(out), row.network.item()).load(), 0, row.resolved.item(), labels="full")
        np.testing.assert_array_equal(row.expected_time, fresh.expected_time)
        np.testing.assert_array_equal(xr.open_zarr(out / "labels.zarr/details" / row.solve.item()).labels, fresh.labels)
    before, values, plain = records(out), open_results(out).load(), xr.open_zarr(out / "labels.zarr")
    solve_and_aggregate(folder / "config.yaml")
    assert records(out) == before
    assert open_results(out).format_version == 2 and open_results(out).equals(values)
    assert not list(out.glob("labels.zarr/records/done/*"))
    shapes = (
        {name: variable.dims for name, variable in store.variables.items()}
        for store in (plain, xr.open_zarr(out / "labels.zarr"))
    )
    assert next(shapes) == next(shapes)
    assert_plain_xarray_agrees(out)
    assert command(capsys, "verify", out)[0] == 0
