"""Readings and link tables: the rules for flaws, and files as people save them."""

import gzip
import re
import unicodedata
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from running import command, refusal

from stdroute import InputError, read_network
from stdroute.model.days import fill_gaps
from stdroute.model.network import checksum
from stdroute.readers.detect import import_files

LINKS = "link,from,to,length_km\n007,Århus,b,1.5\n012,b,=c,0.75\n"
ROWS = [
    (link, datetime(2014, 4, day, 7, minute), 60.5 + 10 * minute + day + 1000 * (link == "012"))
    for day in (3, 14)
    for minute in (0, 5, 10)
    for link in ("007", "012")
]


def as_text(rows=ROWS, stamp="%Y-%m-%d %H:%M:%S", header="link,timestamp,travel_time"):
    return header + "\n" + "".join(f"{link},{when.strftime(stamp)},{value}\n" for link, when, value in rows)


@pytest.fixture
def read(tmp_path):
    def read(readings=None, links=LINKS, **options):
        for name, content in (("r.csv", readings or as_text()), ("l.csv", links)):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return import_files([tmp_path / "r.csv", tmp_path / "l.csv"], options)

    return read


def test_a_clean_file(read):
    network = read().network
    assert (network.link_ids.tolist(), network.node_ids.tolist()) == (["007", "012"], ["=c", "b", "Århus"])
    assert network.day_ids.tolist() == ["2014-04-03", "2014-04-14"]
    assert (network.steps_per_period, network.step_seconds) == (30, 10)
    assert network.travel_time[:, :, 0].tolist() == [[6, 106], [11, 111], [16, 116]]


SAVED = {
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 and tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: re.sub(r",1(\d{3}\.5)", r',"1,\1"', text),
    "upper case": lambda text: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1],
    "padded": lambda text: text.replace(",", " , ").replace("\n", "\u00a0\n"),
    "padded quotes": lambda text: re.sub(r"([^,\n]+)", r' "\1"', text),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "a title": lambda text: "Travel times, spring\n\nsep=,\n" + text,
    "trailing commas": lambda text: text.replace("5\n", "5,,\n"),
    "joined files": lambda text: text + text.split("\n")[0] + "\n",
    "rows reversed": lambda text: (
        "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]) if "time" in text else text
    ),
    "zeros lost in the readings": lambda text: re.sub(r"(?m)^0+", "", text) if "time" in text else text,
    "a row of totals": lambda text: text + "Total" + "," * text.split("\n")[0].count(",") + "\n",
    "a row of no units": lambda text: text.replace("\n", "\n-,,-\n", 1),
    "a code fence": lambda text: f"```csv\n{text}```\n",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_same_network(read, form):
    assert checksum(read(SAVED[form](as_text()), SAVED[form](LINKS)).network) == checksum(read().network)


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%S.000+02:00", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M:%S", '"%B %d, %Y %I:%M:%S %p"', "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ", "%a %d %b %Y %H:%M",
    ],
)  # fmt: skip
def test_other_spellings_of_dates(read, stamp):
    assert checksum(read(as_text(stamp=stamp)).network) == checksum(read().network)


def test_other_layouts(read, tmp_path):
    clean = checksum(read().network)
    assert checksum(read(as_text(stamp="%d/%m/%Y,%H:%M", header="link,date,time,travel_time")).network) == clean
    minutes = [(link, when, value / 60) for link, when, value in ROWS]
    assert checksum(read(as_text(minutes, header="link,timestamp,Travel time (min)")).network) == clean
    speeds = [(link, when, {"007": 5400, "012": 2700}[link] / value) for link, when, value in ROWS]
    assert checksum(read(as_text(speeds, header="link,timestamp,speed"), speed_unit="km/h").network) == clean
    names = {"link": "Strecke", "timestamp": "Zeit", "travel_time": "Dauer"}
    assert checksum(read(as_text(header="Strecke,Zeit,Dauer"), columns=names).network) == clean
    frame = pd.DataFrame(ROWS, columns=["link", "timestamp", "travel_time"])
    frame.to_excel(tmp_path / "r.xlsx", startrow=2)
    frame.assign(timestamp=frame.timestamp.dt.tz_localize("Europe/Paris")).to_parquet(tmp_path / "r.parquet")
    frame[:5].to_csv(tmp_path / "part1.csv"), frame[5:].to_csv(tmp_path / "part2.csv.gz")
    for name in ("r.xlsx", "r.parquet", "part*"):
        assert checksum(read_network(tmp_path / name, tmp_path / "l.csv")) == clean


def test_ambiguity_is_named_with_the_flag_that_settles_it(read):
    text = as_text(ROWS[:6], "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"line 2: timestamp is '03/04/2014 07:00'.*--date-order"):
        read(text)
    assert read(text, date_order="mdy").network.day_ids.tolist() == ["2014-03-04"]
    text = "link;timestamp;travel_time\n007;2014-04-03 07:00;1.200\n012;2014-04-03 07:05;80\n"
    with pytest.raises(InputError, match=r"line 2: travel_time is '1.200'.*--decimal"):
        read(text)
    assert read(text, decimal=",").network.travel_time[0, 0, 0] == 120
    assert "cp1252" in " ".join(read(links=LINKS.encode("cp1252")).quality.notes)
    assert "Москва" in read(links=LINKS.replace("Århus", "Москва").encode("cp1251"), encoding="cp1251").network.node_ids


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("113.5", "fast", "line 4: travel_time is 'fast'"),
        ("113.5", "113,5", "line 4 has 4 cells"),
        (",113.5", ',"113.5', "line 4: a quote is never closed"),
        ("113.5", "inf", "line 4"),
        ("04-14 07:10", "04-31 07:10", "line 12: timestamp is '2014-04-31 07:10:00'"),
        ("travel_time", "value", "no travel_time column"),
        ("travel_time", "speed", "--speed-unit"),
        ("\n0", "\n9", "no usable reading is left .*12 rows of links not in the link table"),
    ],
)
def test_bad_readings_are_placed(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(as_text().replace(old, new))


def test_each_flaw_follows_its_rule_and_is_counted(read):
    rows = {
        "03": ["a,00,100", "a,00,200", "a,05,0", "a,10,300", "b,00,4", "b,05,", "b,10,50", "x,00,9"],
        "04": ["a,05,500", "a,10,600", "b,00,70", "b,05,80", "b,10,90", "a,30,1"],
        "07": ["a,00,250", "a,05,250", "a,10,250", "b,00,10", "b,05,10", "b,10,10"],
        "05": ["a,00,1"],
        "08": ["a,00,1"],
    }
    lines = [row.replace(",", f",2014-04-{day} 07:", 1) for day, lines_of_day in rows.items() for row in lines_of_day]
    links = "link,from,to,free_flow_time\na,1,2,\nb,2,3,\nc,3,1,40\nd,1,3,\n"
    imported = read("\n".join(["link,timestamp,travel_time", *lines]), links, window="07:00-07:15", weekdays="mon-fri")
    assert imported.network.travel_time.transpose(2, 1, 0).tolist() == [
        [[15, 15, 30], [1, 1, 5], [4, 4, 4]],
        [[20, 50, 60], [7, 8, 9], [4, 4, 4]],
        [[25, 25, 25], [1, 1, 1], [4, 4, 4]],
    ]
    assert {what: count for what, count in imported.quality.counts.items() if count} == {
        "rows read": 22,
        "rows outside the window or the weekdays": 2,
        "rows of links not in the link table": 1,
        "rows with no value": 1,
        "rows with zero or less, taken as gaps": 1,
        "further rows for one link and period, averaged": 1,
        "nearly empty days, dropped": 1,
        "runs of 3 or more equal readings": 2,
        "repeats in those runs, kept": 4,
        "times below one step, raised to one": 1,
        "links never read, kept at their free-flow time": 1,
        "links never read, dropped": 1,
        "gaps filled with that day's latest reading": 2,
        "gaps before a day's first reading, filled from other days": 1,
    }


@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.5, 0.9]))
def test_a_gap_is_never_filled_from_later_in_its_day(seed, share):
    rng = np.random.default_rng(seed)
    times, measured, period = rng.integers(1, 99, (5, 3, 3)), rng.random((5, 3, 3)) < share, rng.integers(1, 5)
    changed = times.copy()
    changed[period:, :, 0] += 100
    before, after = (fill_gaps(values, measured, values, measured) for values in (times, changed))
    np.testing.assert_array_equal(before[:period, :, 0], after[:period, :, 0])
    np.testing.assert_array_equal(before[measured], times[measured])
    assert before.min() >= 1


@pytest.mark.parametrize(("mark", "options"), [("Z", {}), ("", {"file_timezone": "UTC"})])
def test_the_window_follows_daylight_saving(read, mark, options):
    rows = [("007", datetime(2014, 3, day, hour), 100 * hour) for day in (28, 31) for hour in (5, 6, 7)]
    text = as_text(rows, "%Y-%m-%dT%H:%M" + mark)
    network = read(text, timezone="Europe/Copenhagen", window="07:00-09:00", **options).network
    assert network.travel_time[:, 0].T.tolist() == [[60, 70], [50, 60]]


def test_a_window_may_cross_midnight(read):
    rows = [("007", datetime(2014, 4, 3, 23), 100), ("007", datetime(2014, 4, 4, 0), 200)]
    network = read(as_text(rows), window="23:00-01:00").network
    assert (network.day_ids.tolist(), network.travel_time.ravel().tolist()) == (["2014-04-03"], [10, 20])


def test_the_npmrds_layout(tmp_path):
    (tmp_path / "TMC_Identification.csv").write_text(
        "tmc,road,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles,timezone_name\n"
        "110+04512,I-95,NORTHBOUND,39.1,-76.8,39.11,-76.8,0.69,America/New_York\n"
        "110P04512,I-95,NORTHBOUND,39.11001,-76.8,39.12,-76.8,0.69,America/New_York\n"
    )
    lines = [
        f"{tmc},2019-01-02 07:{m}:00,55,{t}"
        for m in ("00", "15")
        for tmc, t in (("110+04512", 44.78), ("110P04512", 80))
    ]
    (tmp_path / "Readings.csv").write_text("\n".join(["tmc_code,measurement_tstamp,speed,travel_time_seconds", *lines]))
    files = tmp_path / "Readings.csv", tmp_path / "TMC_Identification.csv"
    for network in (read_network(files[0], step_seconds=1), read_network(*files, step_seconds=1)):
        assert (network.nodes, network.heads[0], network.steps_per_period) == (3, network.tails[1], 900)
        assert network.travel_time[0, :, 0].tolist() == [45, 80]
    assert read_network(*files, step_seconds=1, columns={"speed": "speed"}).travel_time[0, :, 0].tolist() == [45, 45]


def test_a_size_beyond_the_limit_is_refused_before_it_is_allocated(read):
    links = "link,from,to\n" + "".join(f"{link},1,2\n" for link in range(7000))
    with pytest.raises(InputError, match="over 500,000,000"):
        read(as_text(ROWS[:1]), links, period_seconds=1, window="00:00-24:00")
    with pytest.raises(InputError, match="line 2 is over"):
        read(gzip.compress(b"link,timestamp,travel_time\n" + b"7" * 10**7))


def test_import_stores_a_network_that_xarray_opens_and_that_guards_itself(read, tmp_path, capsys):
    network, out = read(as_text(ROWS[1:])).network, tmp_path / "n.zarr"
    words = "import", tmp_path / "r.csv", tmp_path / "l.csv", "--out"
    for _ in range(2):
        assert "3 nodes, 2 links, 3 periods, 2 days" in command(capsys, *words, out)[1]
    assert checksum(read_network(out)) == checksum(network)
    assert xr.open_zarr(out).travel_time.dims == ("period", "link", "day")
    assert "'=c" in command(capsys, "solve", out, "--to", "b", "--scheme", "none")[1]
    assert "not a network" in refusal(capsys, *words, tmp_path)
    assert "--window is soon" in refusal(capsys, *words, out, "--window", "soon")
    assert checksum(read_network(out)) == checksum(network)
    (out / "travel_time/c.0.0.0").unlink()
    assert "damaged" in refusal(capsys, "solve", out, "--to", "b", "--scheme", "none")
    (out / "zarr.json").write_text((out / "zarr.json").read_text().replace('"format_version":1', '"format_version":9'))
    assert "format version 9" in refusal(capsys, "solve", out, "--to", "b", "--scheme", "none")


def test_names_keep_their_letters(read):
    links = LINKS.replace("Århus", "Søndervangsallé-Åbyhøj")
    for content in (unicodedata.normalize("NFD", links), links.encode().replace("é".encode(), b"\xe9")):
        assert "Søndervangsallé-Åbyhøj" in read(links=content).network.node_ids
