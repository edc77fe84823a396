"""Directions, modes, capacities and time-of-day rules in a planner's table of links."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stdroute import InputError
from stdroute.readers.formats import read_roads, road_file
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.supply import SupplyOptions, read_supply

ENDS = "link_id,from_node_id,to_node_id"
UNITS = {"length_unit": "km", "speed_unit": "km/h"}


def roads_in(folder, files, **flags):
    for name, text in files.items():
        (folder / name).write_text(text)
    options = RoadOptions(**flags)
    file, kind = road_file(folder, options)
    roads = read_roads(file.path, kind, options)
    return roads, lambda: kind.read_curves(roads, options)


def table(folder, header, *rows, beside=None, **flags):
    """Link 1 leads from node 1 to node 2, and so on. Each is 2 km at 60 km/h."""
    lines = [f"{at},{at},{at + 1},2,60,{row}" for at, row in enumerate(rows, start=1)]
    text = "\n".join([f"{ENDS},length,free_speed,{header}", *lines])
    return roads_in(folder, {"link.csv": text} | (beside or {}), **UNITS, **flags)


def arcs(roads):
    return {str(link): (tail, head) for link, tail, head in zip(roads.link_ids, roads.tails, roads.heads, strict=True)}


def warned(roads):
    return " ".join(roads.quality.warnings)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("direction", ("0", "1", "-1")),
        ("Dir", ("0.0", "", "-1.0")),
        ("dir_flag", ("0", "1", "-1")),
        ("direction", ("Both", "FT", "TF")),
        ("oneway", ("", "yes", "-1")),
        ("oneway", ("B", "F", "T")),
    ],
)
def test_a_column_of_directions(tmp_path, column, cells):
    roads, _ = table(tmp_path, column, *cells)
    assert arcs(roads) == {"1": (1, 2), "2": (2, 3), "3": (4, 3), "1-back": (2, 1)} and not warned(roads)


def test_flags_that_are_not_the_direction_of_traffic(tmp_path):
    listed = {"1": (1, 2), "2": (2, 3)}
    for columns, rows, warning in (
        ("directed,dir_flag", ("true,0", "true,-1"), ""),
        ("directed,dir_flag", (",0", ",-1"), "--column direction=dir_flag"),
        ("geometry_id,dir_flag", ("7,1", "8,-1"), "--column direction=dir_flag"),
        ("directed,direction", ("true,0", "true,1"), "--column direction=direction"),
        ("direction", ("NB", "Southbound"), ""),
        ("direction", ("up", "down"), "was not followed"),
    ):
        roads, _ = table(tmp_path, columns, *rows)
        assert arcs(roads) == listed and warning in warned(roads) and bool(warning) == bool(warned(roads))
    roads, _ = table(tmp_path, "directed,dir_flag", "true,1", "true,-1", columns={"direction": "dir_flag"})
    assert arcs(roads)["2"] == (3, 2)
    with pytest.raises(InputError, match="line 3: direction is '2'"):
        table(tmp_path, "direction", "1", "2")
    split = f"{ENDS},length,free_speed,dir_flag\n1,1,2,2,60,0\n2,2,1,2,60,0\n"
    assert arcs(roads_in(tmp_path, {"link.csv": split}, **UNITS)[0]) == {"1": (1, 2), "2": (2, 1)}


def test_one_id_for_both_ways(tmp_path):
    text = f"{ENDS},length,free_speed\n7,1,2,3,60\n7,2,1,3,30\n"
    roads, _ = roads_in(tmp_path, {"link.csv": text}, **UNITS)
    assert arcs(roads) == {"7": (1, 2), "7-back": (2, 1)} and roads.seconds == pytest.approx([180, 360])
    for more in ("7,2,1,3,30\n", "7,2,3,3,30\n"):
        with pytest.raises(InputError, match="listed twice"):
            roads_in(tmp_path, {"link.csv": text + more}, **UNITS)


def test_each_way_has_its_own_speed_time_and_capacity(tmp_path):
    text = (
        "link_id,a_node,b_node,direction,distance,speed_ab,speed_ba,travel_time_ba,capacity_ab,capacity_ba,lanes_ab\n"
        "1,1,2,0,2,60,30,,3600,900,2\n2,2,3,-1,2,,40,,,700,\n3,3,4,0,2,60,60,5,800,600,1\n"
    )
    roads, curves = roads_in(tmp_path, {"links.csv": text}, **UNITS)
    assert list(arcs(roads).values()) == [(1, 2), (3, 2), (3, 4), (2, 1), (4, 3)]
    assert roads.seconds == pytest.approx([120, 180, 120, 240, 300])
    assert curves().capacity.tolist() == [3600, 700, 800, 900, 600]


def test_a_table_of_times_with_no_speeds(tmp_path):
    (path := tmp_path / "links.csv").write_text(
        "a_node,b_node,direction,speed_ab,free_flow_time,capacity_ab,capacity_ba\n1,2,0,,6,900,800\n"
    )
    supply = read_supply(path, SupplyOptions()).supply
    assert (supply.free_flow.ravel().tolist(), supply.capacity.ravel().tolist()) == ([6, 6], [900, 800])
    path.write_text("from,to,direction,free_flow,capacity_per_lane,lanes\n1,2,0,6,900,2\n")
    file = read_supply(path, SupplyOptions())
    assert file.supply.capacity.item() == 1800 and "column direction is not followed" in warned(file)


@pytest.mark.parametrize(
    ("column", "cars", "others"),
    [
        ("modes", ("c", "wcb", "cTt", "ck"), ("wb", "t")),
        ("modes", ("car;bike", "Car"), ("walk", "bicycle", "truck")),
        ("allowed_uses", ("c", "a", "ct", "AUTO", "auto bike", "", "\"['bus', 'car']\""), ("w", "wb", "bus", "truck")),
    ],
)
def test_modes(tmp_path, column, cars, others):
    roads, _ = table(tmp_path, column, *cars, *others)
    assert roads.link_ids == list(range(1, len(cars) + 1)) and not warned(roads)


def test_uses_that_are_unknown_or_grouped(tmp_path):
    roads, _ = table(tmp_path, "allowed_uses", "auto", "motorised", "hov2")
    assert roads.link_ids == [1, 3] and "(motorised) closed 1 link" in warned(roads) and "occupancy" in warned(roads)
    assert table(tmp_path, "modes", "car", "coach")[0].link_ids == [1]
    groups = {"use_group.csv": 'use_group,uses\nmotorised,"light, bus"\nlight,"sov, motorised"\nslow,"walk, bike"\n'}
    roads, _ = table(tmp_path, "allowed_uses", "auto", "motorised", "slow", beside=groups)
    assert roads.link_ids == [1, 2] and not warned(roads)


def test_lists_in_cells(tmp_path):
    speeds = ("\"['50 km/h', '70 km/h']\"", "30;50", "\"['20 mph', '30 mph']\"", "DE:urban", "60")
    rows = "".join(f"{at},{at},{at + 1},2,{speed},900,\"['3', '2']\"\n" for at, speed in enumerate(speeds, start=1))
    roads, curves = roads_in(tmp_path, {"link.csv": f"{ENDS},length,free_speed,capacity,lanes\n{rows}"}, **UNITS)
    assert roads.seconds == pytest.approx([120, 180, 2000 / 11.176, 144, 120]) and set(curves().capacity) == {1800}


def test_a_period_has_its_own_times_capacities_and_uses(tmp_path):
    columns = "capacity,lanes,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_fftt2,VDF_cap2,VDF_alpha2,VDF_allowed_uses2"
    rows = "900,2,3,1000,1,4,500,2,", "900,2,,,1,2,700,2,bus"
    roads, curves = table(tmp_path, columns, *rows)
    assert roads.seconds == pytest.approx([180, 120]) and curves().capacity.tolist() == [1000, 1800]
    assert "--column vdf_period=VDF_fftt2" in warned(roads)
    roads, curves = table(tmp_path, columns, *rows, columns={"vdf_period": "VDF_fftt2"})
    assert (roads.seconds.tolist(), curves().capacity.tolist(), curves().b.tolist()) == ([240], [500], [2])
    assert not warned(roads)


@pytest.mark.parametrize(
    ("column", "idle", "telling"),
    [
        ("VDF_penalty1", "0.0", "1.5"),
        ("toll", "0", "2"),
        ("toll_auto", "", "2"),
        ("cycle_length", "0", "90"),
        ("access", "yes", "private"),
        ("free_flow_time", None, "9"),
        ("VDF_preload1", "0", "100"),
        ("VDF_plf", "1.00", "0.9"),
        ("vdf_type", "0", "2"),
    ],
)
def test_a_column_that_cannot_be_applied_gives_a_warning(tmp_path, column, idle, telling):
    for cell in filter(lambda cell: cell is not None, (idle, telling)):
        roads, curves = table(tmp_path, f"capacity,{column}", f"900,{cell}")
        if column != "toll":
            curves()
        assert (column in warned(roads)) == (cell == telling) and roads.seconds == pytest.approx([120])


@pytest.mark.parametrize("name", ["segment.csv", "lane_tod.csv", "link_tod.csv", "signal_timing_plan.csv"])
def test_so_does_a_file_that_has_rows(tmp_path, name):
    for text in ("link_id,lanes\n", "link_id,lanes\n1,1\n"):
        roads, _ = table(tmp_path, "lanes", "1", beside={name: text})
        assert (name in warned(roads)) == ("1,1" in text) and name in " ".join(roads.quality.lines())


def test_a_capacity_too_large_for_one_lane(tmp_path):
    roads, curves = table(tmp_path, "capacity,lanes", "5400,3")
    assert curves().capacity == [16200] and "--column road_capacity=capacity" in warned(roads)
    roads, curves = table(tmp_path, "capacity,lanes", "5400,3", columns={"road_capacity": "capacity"})
    assert curves().capacity == [5400] and not warned(roads)


def test_time_of_day_rules(tmp_path):
    files = {
        "link_tod.csv": "link_id,time_day,timeday_id,allowed_uses,free_speed,lanes,capacity\n"
        "1,01111100_0700_0930,,bus,,,\n2,,am,,30,3,\n3,,am,auto,,,500\n4,10000010_2200_0600,,,,0,\n",
        "time_set_definitions.csv": "timeday_id,monday,tuesday,wednesday,thursday,Friday,saturday,sunday,holiday,"
        "start_time,end_time\nam,1,1,1,1,1,0,0,0,07:00,10:00\n",
    }

    def read(**when):
        rows = "900,2,all", "900,2,all", "900,2,bus", "900,2,all"
        roads, curves = table(tmp_path, "capacity,lanes,allowed_uses", *rows, beside=files, **when)
        return roads.link_ids, roads.seconds.round().tolist(), curves().capacity.tolist(), warned(roads)

    assert read(window="07:00-09:00") == ([2, 3, 4], [240, 120, 120], [2700, 1000, 1800], "")
    assert read(window="07:00-09:00", weekdays="sat") == ([1, 2, 4], [120] * 3, [1800] * 3, "")
    assert read(window="01:00-05:00", weekdays="sun,mon")[::3] == ([1, 2], "")
    links, *_, warning = read(window="09:20-10:00")
    assert links == [1, 2, 3, 4] and "rules change within the window, or overlap, for 1 link (1)" in warning
    files["link_tod.csv"] += "1,mornings,,bus,,,\n"
    with pytest.raises(InputError, match="line 6: time_day is 'mornings'"):
        read(window="07:00-09:00")
    (tmp_path / "link_tod.csv").unlink()
    assert "change nothing" in warned(table(tmp_path, "lanes", "1", window="07:00-09:00")[0])


HOURS = st.integers(0, 23)


@given(st.lists(st.booleans(), min_size=7, max_size=7), HOURS, HOURS, st.integers(0, 6), HOURS)
def test_a_rule_holds_in_just_its_hours(tmp_path_factory, from_sunday, opens, closes, day, hour):
    holds = any(
        divmod(first * 24 + opens + passed, 24) in ((day, hour), (day + 7, hour))
        for first in range(7)
        if from_sunday[first]
        for passed in range((closes - opens) % 24 or 24)
    )
    rule = f"link_id,time_day,lanes\n1,{''.join('01'[on] for on in from_sunday)}0_{opens:02}00_{closes:02}00,0\n"
    when = {"window": f"{hour}:00-{hour + 1}:00", "weekdays": ["sun", "mon", "tue", "wed", "thu", "fri", "sat"][day]}
    roads, _ = table(tmp_path_factory.mktemp("tod"), "lanes", "1", "1", beside={"link_tod.csv": rule}, **when)
    assert roads.link_ids == ([2] if holds else [1, 2])


def tntp(folder, header, *rows, above=""):
    lines = ["\t".join(["", *row.split(","), ";"]) for row in rows]
    return roads_in(folder, {"a_net.tntp": "\n".join([above, "<END OF METADATA>", f"~ {header} ;", *lines])})


def test_tntp_capacities_for_each_lane(tmp_path):
    header, row = "from to %s length (km) fftt (min) lanes", "1,2,1100,3,3,2"
    for name in ("capacity (per lane)", "capacity (veh/h/ln)", "capacity_per_lane", "lane capacity"):
        assert tntp(tmp_path, header % name, row)[1]().capacity == [2200]
    assert tntp(tmp_path, header % "capacity", row, above="<ORIGINAL HEADER>~ a b capacity (vphpl)")[1]().capacity == [
        2200
    ]
    roads, curves = tntp(tmp_path, header % "capacity", row)
    assert curves().capacity == [1100] and "for each lane" in warned(roads)
    with pytest.raises(InputError, match="no lanes"):
        tntp(tmp_path, "from to capacity (per lane) length (km) fftt (min)", "1,2,1100,3,3")[1]()


def test_tntp_cells_left_empty(tmp_path):
    header = "from to capacity length (km) fftt (min) b power"
    roads, curves = tntp(tmp_path, header, "1,2,0,0,,0.15,4", "2,3,900,3,3,,2", "3,,4,,900,,2,,2,,1,,4")
    assert roads.seconds.tolist() == [0, 180, 120] and curves().b.tolist() == [0.15, 0.15, 1]
    with pytest.raises(InputError, match="line 4: the free-flow time is ''"):
        tntp(tmp_path, header, "1,2,900,3,,0.15,4")
