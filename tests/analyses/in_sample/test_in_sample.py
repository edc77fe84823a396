"""One study through the whole stack, checked against solves and statistics made here."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from running import REPO, TINY, contents, python, records, solve_and_aggregate, stdroute
from scipy import stats

from stdroute import Network, open_results, solve
from stdroute.analyses.in_sample.growth import fit_growth
from stdroute.statistics.intervals import percent
from stdroute.statistics.tables import read_table, write_table


def stored_network(out, name):
    group = xr.open_zarr(out / "labels.zarr/networks" / name)
    tails, heads = group.ends.values.T
    return Network.from_arrays(tails, heads, group.travel_time.values, group.probability.values, group.steps_per_period)


def test_a_run_ends_with_the_headline_and_the_report(small_run):
    folder, output = small_run
    lines = output.splitlines()
    assert " left" in output
    assert lines[-1] == "Report: results/report.html"
    assert lines[-3].startswith("perfect")
    for name in ("value", "departures", "lag", "coverage"):
        assert (folder / f"results/figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"results/figures/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_plain_xarray_opens_the_store(small_run):
    out = small_run[0] / "results"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        store = xr.open_zarr(out / "labels.zarr").load()
    assert store.expected_time.dims == ("solve", "departure", "node")
    assert store.expected_time.units == "steps"
    assert json.loads(store.config)["seed"] == store.attrs["seed"] == 5
    assert {"stdroute", "numba"} <= set(json.loads(store.versions))
    assert store.format_version == 2
    checked = open_results(out).expected_time
    np.testing.assert_array_equal(store.expected_time.sel(solve=checked.solve), checked)
    for index in range(0, store.sizes["solve"], 4):
        row = store.isel(solve=index)
        fresh = solve(stored_network(out, row.network.item()), 0, row.resolved.item(), labels="full")
        np.testing.assert_array_equal(row.expected_time[: int(row.periods), : int(row.nodes)], fresh.expected_time)
        assert row.expected_time[int(row.periods) :].isnull().all()
        details = xr.open_zarr(out / "labels.zarr/details" / row.solve.item())
        np.testing.assert_array_equal(details.labels, fresh.labels)
        np.testing.assert_array_equal(details.policy[int(details.plan_of[3])], fresh.policy(3))


def test_the_summary_follows_its_definitions(small_run):
    out = small_run[0] / "results"
    solves, summary = (pd.read_csv(out / name).fillna({"parameter": ""}) for name in ("solves.csv", "summary.csv"))
    assert len(solves) == 9 * 7
    assert len(summary) == 3 * 6
    for row in summary.itertuples():
        own = solves[(solves.cell == row.cell) & (solves.scheme == row.scheme) & (solves.parameter == row.parameter)]
        gaps, means = [], []
        for name, draws in own.groupby("network"):
            network = stored_network(out, name)
            none, perfect, *times = (
                solve(network, 0, scheme).expected_time.values[:, 1:] for scheme in ("none", "perfect", *draws.resolved)
            )
            gaps.append(np.mean([100 * (time - perfect) / perfect for time in times]))
            means.append((np.mean(times), none.mean(), perfect.mean()))
        time, none, perfect = np.array(means).T
        spread = stats.t.ppf(0.975, 2) * stats.sem(gaps)
        assert (row.gap_percent, row.gap_percent_high) == pytest.approx((np.mean(gaps), np.mean(gaps) + spread))
        assert row.value_steps_low == pytest.approx(
            np.mean(none - time) - stats.t.ppf(0.975, 2) * stats.sem(none - time)
        )
        assert row.value_percent == pytest.approx(100 * (1 - time.sum() / none.sum()))
        assert row.gap_of_sums_percent == pytest.approx(100 * (time.sum() / perfect.sum() - 1))
        assert row.share_of_perfect_percent == pytest.approx(100 * (none - time).sum() / (none - perfect).sum())
    assert set(summary["sample"]) == {"in-sample"}
    assert "lag=0.5K" in set(summary.parameter)


def test_results_are_selected_by_name(small_run):
    results = open_results(small_run[0] / "results")
    assert results.sel(scheme="delayed", parameter="lag=2", nodes=12).expected_time.shape == (3, 12, 12)
    none, perfect = (results.expected_time.sel(scheme=name).groupby("network").mean() for name in ("none", "perfect"))
    assert (none - perfect).min() == 0 < (none - perfect).max()
    assert (results.expected_time - results.expected_time).max() == 0
    assert len(results.to_dataframe()) == 63 * 12 * 12


def test_one_worker_and_several_give_the_same_bytes(small_run, tmp_path):
    for workers in (1, 3):
        out = tmp_path / str(workers)
        solve_and_aggregate(small_run[0] / "config.yaml", out=str(out), cluster={"workers": workers})
        assert contents(out) == contents(small_run[0] / "results")


def test_a_sweep_grows_and_shrinks_without_losing_or_redoing_work(small_copy):
    config, out = small_copy / "config.yaml", small_copy / "results"
    original, before, summary = config.read_text(), records(out), (out / "summary.csv").read_bytes()
    config.write_text(
        original.replace("[8, 12]", "[140, 8, 12]")
        .replace("1, replicates: 3", "1, replicates: 4")
        .replace("[0.5K, 2]", "[1, 0.5K, 2]")
        .replace("  pretrip:", "  predictive: {horizon: 1}")
    )
    assert "13 networks, 104 solves: 54 stored, 50 to do" in stdroute("run", cwd=small_copy).stdout
    assert before.items() < records(out).items()
    assert open_results(out).sizes["solve"] == 104
    everything = open_results(out, everything=True).expected_time.load()
    plain = xr.open_zarr(out / "labels.zarr").expected_time
    np.testing.assert_array_equal(everything, plain.sel(solve=everything.solve))
    assert everything.shape == (113, 12, 140)

    config.write_text(original)
    assert "63 stored, 0 to do" in stdroute("run", cwd=small_copy).stdout
    assert (out / "summary.csv").read_bytes() == summary
    assert len(records(out)) == 113
    assert "solves" not in stdroute("run", cwd=small_copy).stdout


def test_plain_snakemake_runs_the_given_config_alone(tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY + "timing: true\n")
    flags = ["-s", REPO / "Snakefile", "--configfile", "tiny.yaml", "--config", "out=o u t", "--cores", 2]
    assert "solve" in python("snakemake", *flags, "--dag", cwd=tmp_path).stdout
    assert not (tmp_path / "o u t").exists()
    assert python("snakemake", *flags, cwd=tmp_path).stdout.endswith("Report: o u t/report.html\n")
    assert len(pd.read_csv(tmp_path / "o u t/growth.csv")) == 3
    dry = python("snakemake", *flags, "-n", cwd=tmp_path)
    assert "Nothing to be done" in dry.stdout + dry.stderr


def test_the_workflow_passes_snakemakes_lint(tmp_path):
    assert "good condition" in python("snakemake", "-s", REPO / "Snakefile", "--lint", cwd=tmp_path).stderr


def test_the_interval_of_a_ratio_covers_the_truth():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(2000):
        whole = rng.uniform(10, 20, 10)
        estimate = percent(0.2 * whole + rng.normal(0, 1, 10), whole)
        hits += estimate.low <= 20 <= estimate.high
    assert 0.93 < hits / 2000 < 0.97


def test_the_growth_fit_recovers_known_exponents():
    sizes = [(m, k, r) for m in (10, 40) for k in (5, 9) for r in (3, 30)]
    rows = [
        {"scheme": "a", "parameter": "", "links": m, "periods": k, "days": r, "seconds": m * k**2 * r**0.5}
        for m, k, r in sizes
    ]
    (fit,) = fit_growth(rows)
    assert [fit[f"{name}_exponent"] for name in ("links", "periods", "days")] == pytest.approx([1, 2, 0.5])


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    rows = [{"link": name, "value": -0.1} for name in ("=1+1", "@a", "'=b", "-5", "007")]
    write_table(tmp_path / "t.csv", rows)
    assert pd.read_csv(tmp_path / "t.csv").link.tolist() == ["'=1+1", "'@a", "''=b", "-5", "007"]
    assert list(read_table(tmp_path / "t.csv")) == rows


def test_the_page_in_a_browser(small_run, new_page):
    page, requests = new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((small_run[0] / "results/report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.inner_text("h1") == "A <b>small</b> study"
    assert page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth > 1000)") == [True] * 4
    saved = pd.read_csv(small_run[0] / "results/overall.csv").set_index("parameter").value_percent["lag=2"]
    assert "reported 2 periods late" in page.inner_text("dt:text-is('delayed lag=2') + dd")
    assert f"{saved:.1f} (" in page.inner_text("#section-1 tr:has-text('2 periods late')")
    assert "Do not plan on these values" in page.inner_text("#section-1") and "lag=" not in page.inner_text(
        "#section-1"
    )
    assert "Table 5" not in page.inner_text("main")
    page.click("summary >> nth=0")
    assert page.locator("details tbody tr:visible").count() == 18
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_papers_grid_lands_near_the_prototype(tmp_path, new_page):
    stdroute("run", "paper", "--out", tmp_path)
    gaps = (
        pd.read_csv(tmp_path / "summary.csv")
        .fillna({"parameter": ""})
        .groupby(["scheme", "parameter"])
        .gap_percent.mean()
    )
    order = [
        ("none", ""),
        ("delayed", "lag=0.5K"),
        ("delayed", "lag=0.25K"),
        ("radio", "links=random 1"),
        ("pretrip", ""),
    ]
    assert gaps[order].tolist() == pytest.approx([24.0, 10.2, 4.4, 0.5, 0], rel=0.1)
    page = new_page()
    page.goto((tmp_path / "report.html").as_uri())
    average = page.inner_text("tr:has-text('Average')")
    assert f"{gaps['none', '']:.1f} [26.9]" in average
    assert all(f"[{published}]" in average for published in (11.2, 4.7, 0.8))
