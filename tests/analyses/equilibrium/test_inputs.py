import json

import pandas as pd
import pytest
from cases import BRAESS, QUEUE, TWO_ROUTES, trips
from running import command, refusal

import stdroute

FIVE, NONE = trips(("a", "b", 5)), {"none": 1}


@pytest.mark.parametrize(
    ("roads", "demand", "shares", "options", "cause"),
    [
        (TWO_ROUTES, trips(("a", "b", 1), ("a", "c", 1)), NONE, {}, "demand, row 2: to is 'c'. roads has no node c"),
        (TWO_ROUTES, trips(("b", "a", 1)), NONE, {}, "from b to a, but there is no route"),
        (BRAESS, trips((1, 2, 1)), NONE, {"centroids": "3,4"}, "no route that avoids"),
        (TWO_ROUTES.assign(capacity=[1, 1, 0, 1]), FIVE, NONE, {}, "roads, row 3: capacity is '0'"),
        (TWO_ROUTES, FIVE, {"none": 0.7, "perfect": 0.2}, {}, "sum to 0.9, not 1"),
        (TWO_ROUTES, FIVE, {"none": 1.5, "perfect": -0.5}, {}, "share of none is 1.5"),
        (TWO_ROUTES, FIVE, {"delayed:lag=1": 1}, {}, "comes late"),
        (TWO_ROUTES, FIVE, {"sign:node=a,links=0": 1}, {}, "depends on the route"),
        (TWO_ROUTES[:3], FIVE, NONE, {}, "no row for link 1 from a to b on day 1"),
        (TWO_ROUTES.assign(probability=0.4), FIVE, NONE, {}, "sum to 0.8"),
        (TWO_ROUTES, FIVE.assign(period=1), NONE, {}, "Static loading has one period"),
        (TWO_ROUTES, FIVE, NONE, {"loading": "queues"}, "loading is 'queues'"),
        (TWO_ROUTES, FIVE, NONE, {"minute": 3}, "Did you mean minutes"),
        (QUEUE, FIVE, NONE, {"loading": "queue", "step_minutes": 0.7}, "do not make up the period"),
    ],
)
def test_bad_input_gets_its_cause(roads, demand, shares, options, cause):
    with pytest.raises(stdroute.InputError, match=cause):
        stdroute.equilibrate(roads, demand, shares, **options)


def test_gmns_gives_capacity_by_lane_and_demand_by_zone(tmp_path):
    (tmp_path / "config.csv").write_text("long_length,speed\nkm,kph\n")
    (tmp_path / "node.csv").write_text("node_id,zone_id,node_type\n1,20,centroid\n2,10,centroid\n")
    (tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\n"
        "5,1,2,true,1,5,0,1,walk\n7,2,1,false,10,60,500,2,auto\n"
    )
    (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n20,10,2000\n")
    found = stdroute.equilibrate(tmp_path, tmp_path / "demand.csv", NONE)
    assert found.expected_time.item() == pytest.approx(10 * (1 + 0.15 * 2**4))
    assert found.flow.to_series().to_dict() == {("7", 0): 0, ("7-back", 0): 2000}


def test_tntp_columns_are_found_by_name_and_its_factors_count(tmp_path):
    (tmp_path / "net.tntp").write_text(
        "<TOLL FACTOR> 0.5\n<END OF METADATA>\n~ init_node term_node capacity length fftt(min) power toll b ;\n"
        "1 2 1e2 10 10 2 4 0.5 ;\n"
    )
    (tmp_path / "trips.tntp").write_text("<TOTAL OD FLOW> 300\n<END OF METADATA>\nOrigin 1\n2 : 200;\n")
    with pytest.warns(UserWarning, match="declares 300.0 trips and lists 200.0"):
        found = stdroute.equilibrate(tmp_path / "net.tntp", tmp_path / "trips.tntp", NONE)
    assert found.expected_time.item() == pytest.approx(10 * (1 + 0.5 * 2**2) + 2)


def test_the_command_says_in_every_output_whether_it_converged(tmp_path, capsys):
    roads, demand, flows = (tmp_path / f"{name}.csv" for name in ("roads", "demand", "flows"))
    BRAESS.to_csv(roads, index=False, sep=";", decimal=",")
    trips((1, 2, 6)).to_csv(demand, index=False)
    asked = "equilibrate", roads, demand, "--share", "none=0.5", "--share", "radio:links=4=0.5", "--flows", flows
    found = json.loads(command(capsys, *asked, "--gap", 1e-9, "--json")[1])
    assert found["converged"] and found["expected_time"] == pytest.approx({"none": 87.5, "radio:links=4": 87.5})
    assert pd.read_csv(flows).query("link == 4").flow.tolist() == pytest.approx([2, 0], abs=1e-6)
    code, output, errors = command(capsys, *asked, "--max-iterations", 1)
    assert code == 1 and "NOT CONVERGED" in output and "The gap stopped at" in errors
    assert "SCHEME=SHARE" in refusal(capsys, *asked, "--share", "perfect")
    assert not pd.read_csv(flows).converged.any()
    with pytest.warns(UserWarning, match="NOT CONVERGED"):
        early = stdroute.equilibrate(roads, demand, NONE, max_iterations=1)
    assert "NOT CONVERGED" in repr(early) and not early.flow.attrs["converged"]
