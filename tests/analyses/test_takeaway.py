"""What a planner takes away: services by name, money, and layers for a GIS."""

import json

import pandas as pd
import pytest
from running import command, refusal, solve_and_aggregate

import stdroute
from stdroute.analyses import benefit, gis
from stdroute.report.maps import network_map
from stdroute.store.network_file import save_network
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.tabulating import first_network

CONFIG = """\
networks: {generator: file, file: village.zarr}
trips: {destinations: zones, weights: trips.csv}
held_out: {split: k-fold, folds: 2, methods: persistence}
benefit: {value_of_time: 20, days_per_year: 250, currency: euros}
crs: EPSG:25832
"""


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    """120 trips. The motorway takes 10 minutes, or 30 on one day in four; the lane takes 16."""
    folder, times = tmp_path_factory.mktemp("village"), [[10, 10, 10, 30] * 2, [16] * 8]
    names = {"link_ids": ["motorway", "=lane"], "centroids": ["a", "b"], "step_seconds": 60}
    places = [(570000, 6220000), (575000, 6221000)]
    network = stdroute.Network.from_arrays(["a", "a"], ["b", "b"], [times], coordinates=places, **names)
    save_network(folder / "village.zarr", network)
    (folder / "trips.csv").write_text("from,to,trips\na,b,120\n")
    (folder / "config.yaml").write_text(CONFIG)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "_drain", Dispatcher._run_here)
        return solve_and_aggregate(folder / "config.yaml")


def test_the_yearly_benefit_is_the_one_worked_out_by_hand(village):
    # News saves 14 minutes on one day in four: 7 vehicle-hours a day.
    (row,) = pd.read_csv(village.out / "yearly_benefit.csv").itertuples()
    assert (row.sample, row.vehicle_hours_saved, row.yearly_benefit) == pytest.approx(("held-out", 7, 35_000))
    assert (
        row.yearly_benefit_low == pytest.approx(5000 * row.vehicle_hours_saved_low) and row.yearly_benefit_low < 35_000
    )
    (section,) = benefit.ANALYSIS.sections(village)
    assert "live news of every link is worth 35,000 (" in section.paragraphs[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [(2, "would price in-sample savings"), (1, "needs the number of trips")],
)
def test_money_needs_held_out_days_and_trips(village, capsys, line, message):
    lines = CONFIG.splitlines()
    (config := village.folder / "other.yaml").write_text("\n".join(lines[:line] + lines[line + 1 :]))
    assert f"line 3: benefit {message}" in refusal(capsys, "run", config, "-n")


def test_the_layers_hold_the_held_out_results_at_their_places(village):
    zones, links = (json.loads((village.out / f"{name}.geojson").read_text()) for name in ("zones", "links"))
    (zone,) = (zone for zone in zones["features"] if zone["properties"]["scheme"] == "perfect")
    assert zone["geometry"] == {"type": "Point", "coordinates": [570000, 6220000]}
    assert (zone["properties"]["sample"], zone["properties"]["vehicle_hours_saved"]) == ("held-out", pytest.approx(7))
    assert [link["properties"]["link"] for link in links["features"]] == ["motorway", "=lane"]
    assert links["features"][0]["geometry"]["coordinates"] == [[570000, 6220000], [575000, 6221000]]
    assert "in a GIS" in next(iter(gis.ANALYSIS.sections(village))).paragraphs[0]


def test_gdal_opens_the_layers(village):
    pyogrio = pytest.importorskip("pyogrio")
    for name, shape in (("zones", "Point"), ("links", "LineString")):
        layer = pyogrio.read_info(village.out / f"{name}.geojson")
        assert (layer["crs"], layer["geometry_type"], layer["features"]) == ("EPSG:25832", shape, 2)


def test_the_map_shows_every_id(village):
    (axes,) = network_map(first_network(village).topology(), ["b"]).axes
    assert {text.get_text() for text in axes.texts} == {"a", "b", "motorway", "=lane"}


@pytest.mark.parametrize(
    ("generator", "scheme", "name"),
    [
        ("incident", "delayed: {lag: 10}", "news of every link, 10 minutes late"),
        ("incident, step_seconds: 15", "delayed: {lag: 1}", "news of every link, 30 seconds late"),
        ("incident, periods: 42", "delayed: {lag: 0.25K}", "news of every link, 10 minutes late"),
        ("random", "delayed: {lag: 2}", "news of every link, 2 periods late"),
        ("random", "delayed: {lag: 0.25K}", "news of every link, 25% of the day late"),
        ("incident", "radio: {links: 4+5, lag: 1}", "news of links 4 and 5, 1 minute late"),
        ("incident", "radio: {links: random 10%, classes: 3}", "live news of a random 10% of the links, in 3 classes"),
        ("incident", "sign: {node: 3, links: all}", "a sign at node 3 for every link"),
        ("incident", "predictive: {horizon: 5}", "an exact forecast, 5 minutes ahead"),
    ],
)
def test_a_service_has_a_plain_name(tmp_path, generator, scheme, name):
    (tmp_path / "config.yaml").write_text(f"networks: {{nodes: 9, generator: {generator}}}\nschemes: {{{scheme}}}")
    study = read_study(tmp_path / "config.yaml")
    (setting,) = (setting for setting in study.settings if setting.scheme not in ("none", "perfect"))
    assert service_name(study, setting.columns) == name


def test_a_new_study_is_valued_on_days_not_seen(tmp_path, capsys):
    command(capsys, "init", tmp_path / "study")
    assert read_study(tmp_path / "study/config.yaml").config.held_out.split == "fresh"
