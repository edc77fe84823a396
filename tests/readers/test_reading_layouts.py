"""Readings in other units, layouts and rhythms than the clean file's."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from test_readings import LINKS, ROWS, as_text, read  # noqa: F401

from stdroute import InputError, read_network, solve
from stdroute.model.network import checksum
from stdroute.readers.tabular import sources

# ruff: noqa: F811
TIMES = pd.DataFrame(ROWS, columns=["link", "timestamp", "time"]).pivot(index="timestamp", columns="link")["time"]
SPEEDS = (np.array([5400, 2700]) / TIMES).rename_axis(index=None, columns=None)
WIDE = SPEEDS.to_csv()
MINUTES = [(link, when, value / 60) for link, when, value in ROWS]


def test_wide_tables(read, tmp_path):
    clean = checksum(read().network)
    assert checksum(read(WIDE, speed_unit="km/h").network) == clean
    assert checksum(read(TIMES.assign(other=1).to_csv(sep=";", decimal=","), time_unit="s").network) == clean
    SPEEDS.to_parquet(tmp_path / "speeds_kmh.parquet")
    assert checksum(read_network(tmp_path / "speeds_kmh.parquet", tmp_path / "l.csv")) == clean
    with pytest.raises(InputError, match=r"--speed-unit if its cells are speeds, or --time-unit"):
        read(WIDE)
    with pytest.raises(InputError, match="no column named for a link"):
        read(WIDE.replace(",007,012", ",x1,x2"), speed_unit="km/h")


@pytest.mark.parametrize(
    "stamp",
    [
        '"[%Y-%m-%d %H:%M:%S,%Y-%m-%d 09:00:00)"', "%Y-%m-%dT%H:%MZ/%Y-%m-%dT09:00Z", "%Y-%m-%dT%H:%M/PT5M",
        "%d.%m.%Y %H:%M - 09:00", "%Y/%m/%d %H:%M to %Y/%m/%d 09:00", "%Y-%m-%dT%H:%M-09:00",
    ],
)  # fmt: skip
def test_an_interval_stands_for_its_start(read, stamp):
    assert checksum(read(as_text(stamp=stamp)).network) == checksum(read().network)


@pytest.mark.parametrize("interval", ["%H:%M-09:00", '"[%Y-%m-%d %H:%M:%S,%Y-%m-%d 09:00:00)"'])
def test_an_interval_beside_a_date(read, interval):
    text = as_text(stamp=f"%Y-%m-%d,{interval}", header="link,date,time_interval,travel_time")
    assert checksum(read(text).network) == checksum(read().network)


def test_units_in_a_row_or_in_the_cells(read):
    clean = checksum(read().network)
    assert checksum(read(as_text(MINUTES, header="link,timestamp,travel_time\n,,[min]")).network) == clean
    typed = [(link, when, f"{value / 60} min" if link == "007" else f"{value}s") for link, when, value in ROWS]
    assert checksum(read(as_text(typed)).network) == clean
    with pytest.raises(InputError, match=r"line 2: travel_time is '63.5 kg'"):
        read(as_text().replace(",63.5", ",63.5 kg"))


@pytest.mark.parametrize(
    "links",
    [
        LINKS,
        "link,from,to,from_x,from_y,to_x,to_y\n007,a,b,8,50,8,50.01\n012,b,c,8,50.01,8,50.04\n",
        "link,from,to,free_flow_time_s\n007,a,b,60\n012,b,c,900\n",
    ],
)
def test_minutes_are_not_taken_for_seconds(read, links):
    with pytest.raises(InputError, match="--time-unit min would fit"):
        read(as_text(MINUTES), links)
    assert checksum(read(as_text(MINUTES), links, time_unit="min").network) == checksum(read(links=links).network)
    assert "--time-unit" in read(as_text(MINUTES), links, time_unit="s").quality.warnings[0]


def polls(minutes, jitter):
    rng, start = np.random.default_rng(0), datetime(2014, 4, 1, 7)
    return [
        (link, start + timedelta(day, 60 * minutes * poll + int(rng.choice(jitter))), 100 * (poll + 1))
        for day in range(6)
        for poll in range(4)
        for link in ("007", "012")
    ]


@pytest.mark.parametrize(
    ("minutes", "jitter"), [(60, range(600, 1800, 60)), (15, range(40)), (10, range(-50, 50)), (120, [0])]
)
def test_the_period_is_the_usual_spacing(read, minutes, jitter):
    network = read(as_text(polls(minutes, jitter))).network
    assert network.step_seconds * network.steps_per_period == 60 * minutes and network.measured is None
    assert (network.travel_time.T * network.step_seconds == [100, 200, 300, 400]).all()


def test_a_network_that_would_be_mostly_filled_is_refused(read):
    text = as_text(polls(60, [0]))
    with pytest.raises(InputError, match=r"in 37 periods of 300 s, 89% .* filled.*--period-seconds"):
        read(text, period_seconds=300)
    assert read(text, period_seconds=300, max_filled=0.9).network.periods == 37


def test_short_readings_get_a_short_step_and_a_connector_costs_nothing(read):
    links = "link,from,to,length_m\n007,a,b,40\nc,b,c,0\n012,c,d,40\n"
    network = read(as_text([(link, when, 3) for link, when, _ in ROWS]), links).network
    assert solve(network, "d", "none").expected_time.sel(node="a").values[0] * network.step_seconds == 6


@pytest.mark.parametrize(
    ("one", "other", "nodes", "warned"),
    [
        ("Old Mill", "Old\u00a0 Mill", 3, False),
        ("Mill", "MILL", 3, True),
        ("Mill", "\uff2dill.", 3, True),
        ("aB3", "Ab3", 4, True),
        ("7", "07", 4, True),
    ],
)
def test_a_node_spelt_in_two_ways(read, one, other, nodes, warned):
    imported = read(links=f"link,from,to\n007,x,{one}\n012,{other},y\n")
    assert imported.network.nodes == nodes
    assert [one in warning and other in warning for warning in imported.quality.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Тверская улица", "cp1251"), ("长安街西口", "gbk"), ("しぶや駅前", "cp932"), ("강남역 테헤란로 입구", "cp949")],
)
def test_short_names_in_other_scripts(read, name, encoding):
    assert name in read(links=LINKS.replace("Århus", name).encode(encoding)).network.node_ids


@pytest.mark.parametrize(
    "flaw", ["", "\n", "\n,,\n", "\nTotal,,1\n", '\n012, "2014-04-03 07:00",\n', "\n012,2014-04-03\n"]
)
def test_a_flaw_in_any_block_loses_and_repeats_no_row(read, monkeypatch, flaw):
    lines, clean = as_text().splitlines(), read()
    monkeypatch.setattr(sources, "BLOCK_BYTES", 64)
    for at in (3, 11):
        imported = read("\n".join(lines[:at]) + (flaw or "\n") + "\n".join(lines[at:]))
        assert checksum(imported.network) == checksum(clean.network)
        assert imported.quality.counts["rows read"] == 12 + ("012" in flaw)
