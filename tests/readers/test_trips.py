"""Trip weights and equilibrium demand come from one reader."""

import numpy as np
import pytest

from stdroute import InputError
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.readers.trips.weights import read_weights

ROADS = "from,to,free_flow,capacity\n1,2,5,100\n2,1,5,100\n"
TNTP = "<TOTAL OD FLOW> 9\n<END OF METADATA>\nOrigin 1\n1 : 2; 2 : 3; 9 : 0;\nOrigin 2\n1 : 4;\n"


@pytest.fixture
def read(tmp_path):
    def as_one(use, text, encoding="utf-8", roads="roads.csv"):
        """The amount of each pair of nodes, and the notes."""
        (tmp_path / "roads.csv").write_text(ROADS)
        (path := tmp_path / "trips").write_text(text, encoding)
        if use == "weights":
            names, pairs, *_, doubts = read_weights(path)
            return {(names[origin], names[end]): weight for origin, end, weight in pairs.tolist()}, doubts
        file = read_supply(tmp_path / roads, SupplyOptions())
        demand = read_demand(path, file, SupplyOptions())
        ends = (file.supply.node_ids[nodes].astype(str).tolist() for nodes in demand[:2])
        return dict(zip(zip(*ends, strict=True), demand.volumes.tolist(), strict=True)), file.quality.notes

    return as_one


@pytest.mark.parametrize("use", ["weights", "demand"])
def test_both_uses_read_the_same_files_alike(read, use):
    right = {("1", "2"): 3, ("2", "1"): 4}
    for amount in ("weight", "trips", "demand", "flow", "volume", "volume_vph", "vehicles", "total"):
        assert read(use, f"from,to,{amount}\n1,2,1\n2,1,4\n1,2,2\n1,1,2\n1,9,0\n")[0] == right
    assert read(use, TNTP)[0] == read(use, TNTP, "utf-16")[0] == right
    for text, note in (
        (TNTP.replace("> 9", "> 12"), "declares 12.0 trips and lists 9.0"),
        ("from,to,trips\n1,2,3\n2,1,4\nTotal,,7\n", "a closing row"),
        ("from,to,volumne\n1,2,3\n2,1,4\n", "column volumne was taken for"),
    ):
        amounts, notes = read(use, text)
        assert amounts == right and note in " ".join(notes)
    for text, cause in (("1,1,3\n1,2,0", "above 0 between two places"), ("1,2,-1", "line 2: trips is '-1'")):
        with pytest.raises(InputError, match=cause):
            read(use, f"from,to,trips\n{text}\n")


def test_each_use_prefers_the_column_of_its_name(read):
    text = "from,to,volume,weight\n1,2,300,0.5\n"
    assert (read("weights", text)[0], read("demand", text)[0]) == ({("1", "2"): 0.5}, {("1", "2"): 300})


def test_weights_add_up_periods_and_days_but_demand_cannot(read):
    for column, cause in (("period", "period is 'AM'"), ("day", "demand is the same on every day")):
        text = f"from,to,{column},trips\n1,2,AM,1\n1,2,PM,2\n"
        amounts, doubts = read("weights", text)
        assert amounts == {("1", "2"): 3} and ("added up" if column == "day" else "Not used") in doubts[0]
        with pytest.raises(InputError, match=cause):
            read("demand", text)


def test_the_encoding_of_the_roads_does_not_hide_a_short_tntp_file(read, tmp_path):
    notes = read("demand", TNTP.replace("> 9", "> 12"), "utf-16")[1]
    file = read_supply(tmp_path / "roads.csv", options := SupplyOptions(encoding="cp1252"))
    assert np.sum(read_demand(tmp_path / "trips", file, options).volumes) == 7
    assert file.quality.notes == notes and "declares 12.0" in notes[0]


def test_a_centroid_with_no_zone_id_is_the_zone_of_its_name(read, tmp_path):
    (tmp_path / "config.csv").write_text("long_length,speed\nkm,kph\n")
    (tmp_path / "node.csv").write_text("node_id,zone_id,node_type\n1,20,centroid\n2,,centroid\n")
    (tmp_path / "link.csv").write_text("from_node_id,to_node_id,length,free_speed,capacity\n1,2,1,50,900\n")
    assert read("demand", "o_zone_id,d_zone_id,volume\n20,2,5\n", roads="link.csv")[0] == {("1", "2"): 5}
