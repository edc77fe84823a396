"""Results behave as an xarray user expects."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from running import REPO

from stdroute import InputError, open_results, open_summary
from stdroute.store.batches import find_network
from stdroute.store.contents import contents_of
from stdroute.store.selecting import selectable
from stdroute.store.store import Store

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def out(small_run):
    return small_run[0] / "results"


@pytest.fixture
def results(out):
    return open_results(out)


@pytest.fixture(scope="module")
def plain(small_run):
    store = xr.open_zarr(small_run[0] / "results/labels.zarr", chunks=None).drop_vars("current").load()
    return store.sel(solve=open_results(small_run[0] / "results").solve.values.tolist())


def assert_true_to(plain, found):
    """Each solve still has its own values and coordinates."""
    wanted = plain.sel(solve=found.solve.values.tolist())
    for name in ("expected_time", "scheme", "parameter", "network", "seed"):
        np.testing.assert_array_equal(found[name].values.tolist(), wanted[name].values.tolist())


def test_parts_concatenate(results, plain):
    both = xr.concat([results.sel(scheme="radio"), results.sel(scheme="delayed")], "solve")
    assert both.scheme.values.tolist() == ["radio"] * 18 + ["delayed"] * 18
    assert_true_to(plain, both)
    assert both.sel(scheme="delayed", parameter="lag=2").sizes["solve"] == 9
    studies = xr.concat([both.expected_time, both.expected_time + 1], "study")
    assert studies.sel(scheme="radio", nodes=8).shape == (2, 6, 12, 12)


def test_parts_merge(results, plain):
    parts = results.sel(scheme=["none", "radio"]), results.sel(scheme=["radio", "delayed"])
    merged = xr.merge(parts, join="outer", compat="no_conflicts")
    assert merged.sizes["solve"] == 45
    assert_true_to(plain, merged)
    assert merged.sel(scheme="delayed").sel(parameter="lag=2").sizes["solve"] == 9
    merged = parts[0].merge(parts[1], join="outer", compat="no_conflicts")
    assert merged.sel(scheme="delayed", parameter="lag=2").sizes["solve"] == 9


def test_reordered_solves_keep_their_coordinates(results, plain):
    backwards = results.solve.values[::-1]
    assert_true_to(plain, results.reindex(solve=backwards))
    assert_true_to(plain, xr.align(xr.DataArray(np.ones(63), {"solve": backwards}), results)[1])


def test_coordinates_can_be_dropped_and_made_dimensions(results):
    fewer = results.drop_vars(["seed", "percentile_95"])
    assert set(results.variables) - set(fewer.variables) == {"seed", "percentile_95"}
    assert fewer.expected_time.drop_vars("network").sel(scheme="delayed", parameter="lag=2").sizes["solve"] == 9
    late = results.expected_time.sel(scheme="delayed")
    table = late.set_index(solve=["network", "parameter"]).unstack()
    first = late[0]
    np.testing.assert_array_equal(table.sel(network=first.network.item(), parameter=first.parameter.item()), first)


@pytest.mark.parametrize("part", [slice(2, 9), slice(None, None, -7), slice(4, 4), [5, 1], 3])
def test_slices_by_position(results, plain, part):
    for dim in ("solve", "departure", "node"):
        np.testing.assert_array_equal(results.isel({dim: part}).expected_time, plain.expected_time.isel({dim: part}))


def test_slices_by_label(results):
    some = results.sel(nodes=slice(9, 12), departure=slice(2, 4), scheme="none")
    assert sorted(some.nodes.values) == [9] * 3 + [12] * 3
    assert some.departure.values.tolist() == [2, 3, 4]
    assert set(results.sel(nodes=slice(None, 9)).nodes.values) == {8, 9}
    with pytest.raises(KeyError, match="Give a list"):
        results.sel(scheme=slice("a", "z"))


def test_groups(results, plain):
    means = results.groupby(["scheme", "parameter"]).mean(...).expected_time
    late = plain.expected_time.values[(plain.parameter == "lag=2").values]
    assert means.sel(scheme="delayed", parameter="lag=2") == pytest.approx(np.nanmean(late))
    times = results.expected_time.load()
    gaps = times.groupby("network") - times.sel(scheme="perfect").groupby("network").mean()
    assert gaps.sel(scheme="perfect").max() == 0 < gaps.sel(scheme="none").max()
    for _, part in results.groupby("network"):
        assert part.sel(scheme="delayed", parameter="lag=2").sizes["solve"] == 1


def test_selection_outlasts_other_methods(results):
    times = results.expected_time
    for derived in (np.sqrt(times), times.where(times > 0), times.to_dataset(), pickle.loads(pickle.dumps(results))):
        assert derived.sel(scheme="delayed", parameter="lag=2").sizes["solve"] == 9
    assert type(times.mean("solve")) is xr.DataArray


def test_an_array_is_a_view_of_its_results(results):
    results.expected_time.attrs["note"] = "mine"
    results.expected_time.encoding["dtype"] = "float32"
    assert (results.expected_time.note, results.expected_time.encoding["dtype"]) == ("mine", "float32")


def test_becoming_selectable_changes_nothing_else(results):
    results.encoding["source"] = "here"
    stacked = results.set_index(solve=["network", "scheme", "parameter"]).stack(trip=["departure", "node"])
    for given in (results, stacked, results.expected_time, stacked.expected_time):
        plain = xr.DataArray(given) if isinstance(given, xr.DataArray) else xr.Dataset(given.data_vars, given.coords)
        plain.encoding, plain.attrs = {"source": "here"}, {"note": "mine"}
        kind, made = type(plain), selectable(plain)
        assert type(plain) is kind is not type(made)
        assert made.identical(plain) and made.encoding == plain.encoding and list(made.xindexes) == list(plain.xindexes)


def test_values_are_read_only_when_they_are_used(small_copy):
    for shard in (small_copy / "results/labels.zarr/expected_time").glob("c.*"):
        shard.unlink()
    results = selectable(xr.Dataset(open_results(small_copy / "results").data_vars))
    late = results.sel(scheme="delayed").expected_time.to_dataset().expected_time.sel(parameter="lag=2")
    with pytest.raises(InputError, match="missing"):
        late.load()


def test_netcdf_holds_everything(results, tmp_path):
    assert results.seed.max() > 2**31
    results.to_netcdf(tmp_path / "results.nc")
    assert xr.load_dataset(tmp_path / "results.nc").identical(results)


def test_method_is_never_ignored(results):
    mixed = results.assign_coords(method=("solve", np.where(results.nodes == 8, "forecast", "dot-part")))
    for part in (mixed, mixed.expected_time):
        assert part.sel(method="forecast", scheme="radio").nodes.values.tolist() == [8] * 6
        assert part.sel(method="forecast").sizes["solve"] == part.sel({"method": "forecast"}).sizes["solve"] == 21
        assert part.sel(method=["forecast", "dot-part"]).sizes["solve"] == 63
        assert part.sel(departure=2.2, method="nearest").departure == 2
    with pytest.raises(KeyError, match="For method, choose from dot-part"):
        results.sel(method="forecast", scheme="radio")
    for without in (results.drop_vars("method"), results.isel(solve=0)):
        with pytest.raises((KeyError, ValueError), match="method"):
            without.sel(method="forecast")


def test_the_summary_has_every_number_of_its_table(out, tmp_path):
    summary = open_summary(out)
    table = pd.read_csv(out / "summary.csv").fillna({"parameter": ""})
    assert dict(summary.sizes) == {"cell": 3, "scheme": 5, "parameter": 4}
    assert summary.nodes.dims == ("cell",)
    for row in table.to_dict("records"):
        part = summary.sel(cell=row["cell"], scheme=row["scheme"], parameter=row["parameter"])
        assert {name: part[name].item() for name in row} == pytest.approx(row, nan_ok=True)
    assert summary.gap_percent.count() == len(table)
    assert (summary.gap_percent_low.units, summary.value_steps.units) == ("percent", "steps")
    summary.to_netcdf(tmp_path / "summary.nc")
    assert xr.load_dataset(tmp_path / "summary.nc").identical(open_summary(out / "summary.csv"))


def test_what_is_no_summary_is_refused(out, tmp_path):
    with pytest.raises(InputError, match=r"summary\.csv does not exist"):
        open_summary(tmp_path)
    for other in ("overall.csv", "departures.csv", "figures/value.png"):
        with pytest.raises(InputError, match="is not the summary"):
            open_summary(out / other)
    lines = (out / "summary.csv").read_text().splitlines(keepends=True)
    for edited, problem in (([*lines, lines[1]], "lines 2 and 20"), ([lines[0], lines[1][:-1] + "x"], "line 2: ")):
        (tmp_path / "summary.csv").write_text("".join(edited))
        with pytest.raises(InputError, match=problem):
            open_summary(tmp_path)


def test_a_tree_has_the_finished_networks_and_details(small_copy, plain):
    path = small_copy / "results/labels.zarr"
    store, solves = Store(path), plain.solve.values.tolist()
    lost = contents_of(store).solves[solves[-1]].batch
    store.withdraw(lost.name, "lost")
    unfinished, finished = lost.ids[0], [name for name in solves if name not in lost.ids]
    tree = xr.open_datatree(path)
    np.testing.assert_array_equal(tree.expected_time.sel(solve=solves[5]), plain.expected_time[5])
    assert set(tree["details"].children) == set(finished)
    assert set(tree["networks"].children) == set(plain.network.values.tolist())
    for name, network in tree["networks"].children.items():
        np.testing.assert_array_equal(network.travel_time, find_network(store, name).load().travel_time)
    row = plain.isel(solve=0)
    labels = tree["details"][finished[0]].labels
    assert labels.dims == ("network_departure", "network_node", "day")
    np.testing.assert_allclose(labels.mean("day"), row.expected_time[: int(row.periods), : int(row.nodes)])
    assert set(xr.open_datatree(path, group="networks").children) == set(tree["networks"].children)
    assert xr.open_dataset(path).identical(xr.open_dataset(path, engine="zarr"))
    with pytest.raises(InputError, match="no finished group"):
        xr.open_datatree(path, group=f"details/{unfinished}")


def test_a_released_store_opens_as_a_tree(tmp_path):
    shutil.unpack_archive(REPO / "tests/data/format-1/labels.zarr.tar.gz", tmp_path, filter="data")
    tree = xr.open_datatree(tmp_path, engine="stdroute")
    assert set(tree["details"].children) == set(open_results(tmp_path).solve.values.tolist())
    assert all("travel_time" in network for network in tree["networks"].children.values())


def test_schemes_come_with_a_plain_import():
    code = "import stdroute; print(stdroute.schemes.Delayed(2).lag)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2\n"


def test_a_type_checker_knows_the_public_names(tmp_path):
    import stdroute

    names = [*stdroute.__all__, "schemes", "slove"]
    (tmp_path / "program.py").write_text("import stdroute\n" + "".join(f"stdroute.{name}\n" for name in names))
    # The top-level file alone: checking all that it imports takes a minute.
    (tmp_path / "stdroute").mkdir()
    shutil.copy(stdroute.__file__, tmp_path / "stdroute")
    (tmp_path / "stdroute/schemes.py").touch()
    flags = ["--no-site-packages", "--ignore-missing-imports", "--strict", "--cache-dir", os.devnull]
    done = subprocess.run([sys.executable, "-m", "mypy", *flags, "program.py"], cwd=tmp_path, capture_output=True)
    (error,) = (line for line in done.stdout.decode().splitlines() if line.startswith("program.py"))
    assert 'no attribute "slove"' in error
