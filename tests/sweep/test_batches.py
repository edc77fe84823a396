"""Studies too large to list: sums, packed groups and long tables."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from running import command, contents, records, solve_and_aggregate

from stdroute import Network, open_results, solve
from stdroute.store.catalogue import Listing
from stdroute.sweep.planning import batches as plan
from stdroute.sweep.planning.inventory import Survey
from stdroute.sweep.run import progress
from stdroute.sweep.run.messages import BatchReply
from stdroute.sweep.study.expansion import read_study

LARGE = """\
networks: {nodes: 6, periods: 4, days: 4, replicates: 120}
schemes: {radio: {links: random 1, draws: 20}}
labels: full
keep_networks: whole
parquet: true
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    config = tmp_path_factory.mktemp("large") / "config.yaml"
    config.write_text(LARGE)
    return solve_and_aggregate(config).out


def test_a_large_study_packs_its_networks_and_details(out, capsys):
    results = open_results(out)
    assert results.sizes["solve"] == 120 * 20  # of 20 draws from 18 links, two repeat
    files = sum(path.is_file() for path in out.glob("labels.zarr/**/*"))
    foreseen = int(re.search(r"Files in the store: about (\d+)", command(capsys, "run", out.parent, "-n")[1])[1])
    assert files < 100 and 0.7 < foreseen / files < 1.4
    row = results.isel(solve=-200)
    stored, details = (
        xr.open_datatree(out / "labels.zarr", group=path)
        for path in (f"networks/{row.network.item()}", f"details/{row.solve.item()}")
    )
    fresh = solve(Network.from_arrays(*stored.ends.values.T, stored.travel_time), 0, row.resolved.item(), labels="full")
    np.testing.assert_array_equal(details.labels, fresh.labels)
    np.testing.assert_array_equal(row.expected_time, fresh.expected_time)
    assert command(capsys, "verify", out)[1] == "2,400 solves checked: all intact.\n"


def test_parquet_holds_what_the_csv_does(out):
    text = dict.fromkeys(("solve", "network", "destination", "parameter"), str)
    table = pd.read_csv(out / "solves.csv", dtype=text).fillna({"parameter": ""})
    assert len(table) == 120 * 22
    pd.testing.assert_frame_equal(pd.read_parquet(out / "solves.parquet"), table, rtol=1e-12)


def test_a_large_study_grows_along_two_axes_by_its_new_solves_alone(out, tmp_path):
    shutil.copytree(out, tmp_path / "results")
    (tmp_path / "config.yaml").write_text(LARGE.replace("120", "125").replace("{radio", "{delayed: {lag: 1}, radio"))
    grown = solve_and_aggregate(tmp_path / "config.yaml").out
    assert records(out).items() < records(grown).items() and len(records(grown)) == 125 * 21
    none, late = (open_results(grown).sel(scheme=name) for name in ("none", "delayed"))
    assert none.replicate.values.tolist() == late.replicate.values.tolist() == list(range(125))


def test_a_network_solved_in_parts_gives_the_same(small_run, tmp_path, monkeypatch):
    monkeypatch.setattr("stdroute.sweep.study.analysis.SweptAnalysis.most_in_batch", 3)
    out = solve_and_aggregate(small_run[0] / "config.yaml", out=str(tmp_path)).out
    assert len(list(out.glob("labels.zarr/records/batches/*"))) >= 27  # a slow part is stored in several
    assert contents(out) == contents(small_run[0] / "results")


def test_ten_million_solves_are_a_few_thousand_batches(tmp_path):
    (tmp_path / "config.yaml").write_text("networks: {nodes: 8, periods: 6, days: 5, replicates: 5000000}")
    batches = [batch for batch, _ in plan.plan(plan.workloads(read_study(tmp_path / "config.yaml")), 2)]
    assert len(batches) < 5000
    spans = [span for batch in batches for span in batch.spans]
    assert [span.first for span in spans] + [5_000_000] == [0] + [span.stop for span in spans]


def test_a_thousand_workers_get_few_batches_and_none_goes_without(tmp_path):
    for replicates in (500_000, 5_000_000):
        (tmp_path / "config.yaml").write_text(f"networks: {{nodes: 8, periods: 6, days: 5, replicates: {replicates}}}")
        assert 1000 <= len(list(plan.plan(plan.workloads(read_study(tmp_path / "config.yaml")), 1000))) <= 2500


def test_time_left_ignores_the_batches_that_compiled(monkeypatch, capsys):
    """Of 11 like batches on one worker, the first takes 30 s with its compiling, and the others 1 s."""
    clock = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    meter = progress.Meter(Survey(11, 11, 1, True, []), 11)
    for seconds, warm in ((30, False), (1, True)):
        clock[0] += seconds
        meter.advance(BatchReply(1, 0, [], Listing.of([]), seconds, warm), 1)
    assert capsys.readouterr().out == "1 of 11 solves\n2 of 11 solves, 0:00:09 left\n"
