import json

import jsonschema
import pytest
import yaml
from running import REPO, TINY, command, planned, refusal, shared_data

from stdroute.shipped import shipped_configs
from stdroute.sweep.config.schema import json_schema
from stdroute.sweep.study.registry import config_model

NETWORK = "networks: {nodes: 8, periods: 6, days: 5}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            NETWORK + "schemes:\n  delayed:\n    lag: [1, -3]",
            "line 4: schemes.delayed.lag is -3. A lag is a whole",
        ),
        (
            NETWORK + "schemes:\n  delayd: {lag: 1}",
            "line 3: schemes.delayd: There is no scheme delayd. Did you mean delayed?",
        ),
        (
            NETWORK + "schemes:\n  delayed: {lags: 1}",
            "schemes.delayed.lags is not a parameter. Did you mean lag?",
        ),
        (NETWORK + "schemes:\n  delayed: 5", "line 3: schemes.delayed is 5. It should hold keys and values"),
        (NETWORK + "schemes:\n  delayed: {lag: []}", "empty list"),
        (NETWORK + "schemes:\n  delayed: {lag: true}", "lag is True"),
        (
            NETWORK + "schemes:\n  radio: {links: 4+99}",
            "schemes.radio.links is 4+99. The network has no link 99",
        ),
        (NETWORK + "schemes:\n  radio: {links: random 99}", "up to 24 links"),
        (NETWORK + "schemes:\n  radio: {links: 4, draws: 2}", "nothing to draw"),
        (NETWORK + "sead: 1", "line 2: sead is not a known key. Did you mean seed?"),
        (NETWORK + "cluster: {worker: 2}", "cluster.worker is not a known key. Did you mean workers?"),
        (NETWORK + "cluster: {kind: slurm, options: {cores: 1, memory: 10MB}}", "a worker has 10 MB"),
        (NETWORK + "labels: all", "labels is all. It should be 'expected' or 'full'"),
        (NETWORK + "trips: {destinations: [0, 8]}", "trips.destinations: The network has no node 8"),
        (NETWORK + "seed: 1\nseed: 2", "line 3: seed appears twice"),
        (NETWORK + "schemes: [a", "line 2"),
        ("networks:\n  node: 8", "line 2: networks.node is not a known key. Did you mean nodes?"),
        (
            "networks:\n  nodes: 8\n  links: 41",
            "line 3: networks.links is 41, but 8 nodes with max_degree 5 allow at most 40",
        ),
        ("networks: {nodes: 8, links: 3}", "at least 7"),
        ("networks: {generator: incidnet}", "Did you mean incident?"),
        ("networks: {generator: incident, nodes: 9, peak: .nan}", "networks.peak is .nan"),
        ("networks: {nodes: 8, days: 0}", "networks.days is 0"),
        ("networks: {nodes: 1000000, periods: 1000, days: 10000}", "TB of memory"),
        ("networks: {nodes: 8, replicates: 90000000}", "the limit is 100,000,000"),
        ("networks: {nodes: 500, periods: 100, replicates: 400000}\nlabels: full", "is free"),
        ("seed: 1", "networks is missing"),
        ("", "has no keys"),
        ("a: &a [*a]", "not plain YAML"),
        ("networks: !!python/object/apply:os.getcwd []", "networks is empty"),
    ],
)
def test_a_bad_config_gets_one_line_before_any_work(tmp_path, capsys, text, message):
    (tmp_path / "study.yaml").write_text(text)
    line = refusal(capsys, "run", tmp_path / "study.yaml", "--out", tmp_path / "out")
    assert message in line
    assert str(tmp_path) in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_the_same_study(tmp_path, encoding):
    (tmp_path / "a.yaml").write_text(TINY)
    (tmp_path / "b.yaml").write_bytes(TINY.replace("\n", "\r\n").encode(encoding))
    assert planned(tmp_path / "a.yaml")[2] == planned(tmp_path / "b.yaml")[2]


def test_the_paper_has_120_networks_and_1800_solves(tmp_path, capsys):
    code, output, _ = command(capsys, "run", "paper", "--dry-run", "--out", tmp_path / "out")
    assert code == 0
    assert "Networks: 120\nSolves: 1,800 (1,800 to do)\nDisk needed" in output
    assert "Peak memory per worker" in output
    assert not (tmp_path / "out").exists()


def test_identity_follows_content_and_not_position(tmp_path):
    def ids(text):
        (tmp_path / "config.yaml").write_text(text)
        return {task.id for task in planned(tmp_path / "config.yaml")[2]}

    first = ids(TINY)
    assert len(first) == 6
    grown = (
        "networks: {nodes: [9, 8], periods: 6, days: 5, replicates: 3}\nschemes: {pretrip: , delayed: {lag: [1, 0.4K]}}"
    )
    assert first < ids(grown)
    assert first == ids(TINY.replace("nodes: 8", "nodes: 8, links: 24, rounding: nearest") + "title: other")
    assert not first & ids(TINY + "seed: 1")
    assert not first & ids(TINY.replace("days: 5", "days: 6"))


def test_the_committed_schema_is_current():
    assert json.loads((REPO / "workflow/schemas/config.schema.json").read_text()) == json_schema(config_model())


@pytest.mark.parametrize(
    "path", [*shipped_configs().values(), REPO / "workflow/template/config.yaml"], ids=lambda p: p.stem
)
def test_shipped_configs_are_valid(path, tmp_path, capsys, monkeypatch):
    if path.stem.startswith("aarhus"):
        monkeypatch.setenv("AARHUS_DATA", str(shared_data("aarhus")))
    if "$TNTP_DATA" in path.read_text():
        monkeypatch.setenv("TNTP_DATA", str(shared_data("tntp")))
    jsonschema.validate(yaml.safe_load(path.read_text()), json_schema(config_model()))
    assert command(capsys, "run", path, "-n", "--out", tmp_path / "out")[0] == 0
