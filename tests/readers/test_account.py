"""What is not read is named, it changes nothing, and every command says the same of it."""

import csv
import gzip
import json
import logging
import re
import sqlite3
from contextlib import closing

import pyogrio
import pytest
import towns
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from running import command, refusal
from test_network_files import TIDY

from stdroute import InputError, equilibrate, read_network
from stdroute.model.network import checksum
from stdroute.readers.detect import import_files
from stdroute.readers.formats import FORMATS, data_files, format_of, imported
from stdroute.readers.formats.base import Candidate
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import UNUSED
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks

TOWN, FEW_DAYS = towns.Town(2), {"days": 2, "periods": 2}
LINKS = {"links.csv": "link,from,to\n1,a,b\n2,b,c\n"}
STAMPS = "2026-03-02 07:00", "2026-03-02 07:05"
ROWS = [{"link": link, "timestamp": stamp, "travel_time_s": 60 * link} for stamp in STAMPS for link in (1, 2)]
EDGES = "".join(f'<edge id="{a}to{b}" sampledSeconds="400" traveltime="70"/>' for a, b, _ in TOWN.car_links)
RUN = "".join(f'<interval begin="{begin}" end="{begin + 300}">{EDGES}</interval>' for begin in (0, 300))
TEXTS = {
    "tidy": {"times.csv": TIDY},
    "long": LINKS
    | {"a.csv": "link,timestamp,travel_time_s\n" + "".join("{},{},{}\n".format(*r.values()) for r in ROWS)},
    "lines": LINKS | {"a.jsonl": "".join(json.dumps(row) + "\n" for row in ROWS)},
    "wide": LINKS | {"times_seconds.csv": "timestamp,1,2\n" + "".join(f"{stamp},60,90\n" for stamp in STAMPS)},
    "time_columns": LINKS | {"times_seconds.csv": f"link,{','.join(STAMPS)}\n1,60,60\n2,90,90\n"},
    "edge_data": {"run.xml": f"<meandata>{RUN}</meandata>"},
}
SAMPLES = [*towns.WRITERS, *TEXTS]


def write(sample, folder):
    """Gives the flags that it needs."""
    for name, text in TEXTS.get(sample, {}).items():
        (folder / name).write_text(text)
    if sample in towns.WRITERS or sample == "edge_data":
        towns.WRITERS.get(sample, towns.sumo)(TOWN, folder)
    return FEW_DAYS if sample in towns.WRITERS else {}


def add_column(path, name, value):
    """False for a file that has no columns or attributes."""
    if path.suffix in (".gpkg", ".sqlite"):
        with closing(sqlite3.connect(path)) as database, database:
            table = "town" if path.suffix == ".gpkg" else "links"
            database.execute(f"ALTER TABLE {table} ADD COLUMN {name} TEXT DEFAULT '{value}'")
    elif path.suffix in (".shp", ".geojson"):
        about, _, shapes, columns = pyogrio.raw.read(path)
        columns, names = [*columns, columns[0].astype(str).astype(object)], [*about["fields"], name]
        columns[-1][:] = value
        pyogrio.raw.write(path, shapes, columns, names, geometry_type=about["geometry_type"], crs=about["crs"])
    elif path.suffix in (".csv", ".tntp", ".jsonl", ".xml", ".gz", ".graphml"):
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(path, "rt") as file:
            text = file.read()
        if path.suffix == ".csv":
            text = "".join(f"{value if at else name},{line}\n" for at, line in enumerate(text.splitlines()))
        text = text.replace("power ;", f"power {name} ;").replace("\t;", f"\t{value}\t;")
        text = text.replace("}\n", f', "{name}": "{value}"}}\n')
        if path.suffix == ".graphml":
            text = text.replace("<graph ", f'<key id="new" for="edge" attr.name="{name}"/><graph ')
            text = text.replace("</edge>", f'<data key="new">{value}</data></edge>')
        with opener(path, "wt") as file:
            file.write(re.sub("<(edge|link) id", rf'<\1 {name}="{value}" id', text))
    else:
        return False
    return True


NAMES = st.from_regex(r"zq[a-z]{1,3}(_[a-z0-9]{1,2})?", fullmatch=True)
VALUES = st.sampled_from(["0", "-1", "7.5", "no", "walk", "1e300"])
OTHER_FILES = st.sampled_from(
    [
        (".csv", b"stop,riders\nMill,3\n"),
        (".txt", b"Counted in May, by hand.\n"),
        (".xml", b"<plans><person/></plans>"),
        (".dat", bytes(range(256))),
        (".json", b"{}"),
        (".pdf", b"%PDF"),
        (".csv", b""),
        (".csv", b",stop,riders\n0,Mill,3\n"),
    ]
)


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=5, phases=[Phase.generate])
@given(NAMES, VALUES, OTHER_FILES)
def test_an_unknown_column_or_file_changes_nothing_and_is_named(tmp_path_factory, sample, name, value, other):
    folder = tmp_path_factory.mktemp(sample)
    flags = write(sample, folder)
    before = import_files([folder], flags)
    names = [
        f"{name}{at}" for at, path in enumerate(sorted(folder.iterdir())) if add_column(path, f"{name}{at}", value)
    ]
    assert names
    (folder / (name + other[0])).write_bytes(other[1])
    after = import_files([folder], flags)
    assert (checksum(after.network), after.network.step_seconds) == (
        checksum(before.network),
        before.network.step_seconds,
    )
    account = " ".join(after.quality.lines())
    assert [added for added in (*names, name + other[0]) if added not in account] == []


def test_that_property_covers_every_format(tmp_path):
    covered, options = {imported.FORMAT}, TableOptions()  # a stored network has no columns, and keeps its account
    for sample in SAMPLES:
        (folder := tmp_path / sample).mkdir()
        write(sample, folder)
        covered |= {format_of(Candidate(path, options)) for path in data_files(folder, options)}
    assert covered - {None} == set(FORMATS) and all(kind.name for kind in FORMATS)


@pytest.fixture
def planners(tmp_path):
    (folder := tmp_path / "town").mkdir()
    files = {
        "link.csv": "link_id,from_node_id,to_node_id,modes,length,free_speed,capacity,surveyor\n"
        "1,1,=2+2,c,,60,900,A\n2,1,=2+2,w,1.2,60,900,B\n3,=2+2,1,c,1.2,60,900,C\n",
        "node.csv": "node_id,x_coord,y_coord\n1,8,50\n=2+2,8,50.01\n",
        "config.csv": "long_length,speed\nkm,km/h\n",
        "segment.csv": "link_id,free_speed\n1,30\n",
        "link_tod.csv": "link_id,time_day,free_speed\n1,01111100_0700_0900,30\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    (tmp_path / "trips.csv").write_text("from,to,volume,purpose\n1,=2+2,1,work\n")
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_command_gives_the_same_account(planners, capsys, caplog, recwarn):
    trips, told = planners.parent / "trips.csv", {}
    question = planners, "--from", "1", "--to", "=2+2", "--scheme", "none"
    for name, *rest in (
        ("import", planners, "--out", planners.parent / "a.zarr"),
        ("solve", *question),
        ("equilibrate", planners, trips),
    ):
        told[name] = "".join(command(capsys, name, *rest)[1:])
    config = planners.parent / "study.yaml"
    config.write_text(
        "networks: {generator: roads, file: town, days: 2}\nschemes: [none]\ntrips: {destinations: [1]}\n"
    )
    import_networks(read_study(config, {"out": str(planners.parent / "results")}))
    told["run"] = capsys.readouterr().out
    for function, *rest in ((read_network,), (equilibrate, trips, {"none": 1})):
        caplog.clear()
        with caplog.at_level(logging.INFO, "stdroute"), pytest.warns(UserWarning) as warned:
            function(planners, *rest)
        told[function] = caplog.text + " ".join(str(warning.message) for warning in warned)
    for who, text in told.items():
        for said in ("closed to motor traffic, dropped", "measured straight", "surveyor", "segment.csv may give"):
            assert said in text, who
    assert f"{UNUSED}columns of trips.csv: purpose." in told["equilibrate"]


def test_equilibrate_takes_a_window_and_escapes_its_flows(planners, capsys):
    flows = planners.parent / "flows.csv"
    command(capsys, "equilibrate", planners, planners.parent / "trips.csv", "--window", "07:00-08:00", "--flows", flows)
    first = next(csv.DictReader(flows.read_text().splitlines()))
    assert first["to"] == "'=2+2" and float(first["minutes"]) == pytest.approx(2 * 1.112, rel=1e-3)


@pytest.mark.parametrize("content", [b'<?xml version="1.0"?>\n<osm a="1,2"/>', b"\x89PNG\r\n\x1a\n\0\0", b"$VISION\n"])
def test_a_file_of_another_kind_is_told_the_kinds_that_are_read(tmp_path, capsys, content):
    (path := tmp_path / "city.map").write_bytes(content)
    message = refusal(capsys, "import", path, "--incidents", "0", "--out", tmp_path / "a.zarr")
    assert "is not a kind of file that is read" in message and all(kind.name in message for kind in FORMATS)
    with pytest.raises(InputError, match=r"not a kind of file that is read.*TNTP"):
        equilibrate(path, path, {"none": 1})
