"""The workflow as a Snakemake user meets it, through real Snakemake."""

import os
import re
import shutil

import pandas as pd
import pytest
from running import REPO, TINY, python, records, stdroute

from stdroute import open_results, solve
from stdroute.store.batches import find_network
from stdroute.store.store import Store

HEAD = 'import stdroute\n\nconfigfile: "config.yaml"\n\ninclude: stdroute.SNAKEFILE\n\n'
CONFIG = """\
networks: {generator: incident, nodes: 4, periods: 8, days: 10}
held_out: {folds: 2, methods: persistence}
keep_networks: whole
user: {sensors: [1, 5]}
"""
OWN_RULE = """
rule all:
    default_target: True
    input:
        rules.study.input,
        "lines.txt",

rule count:
    input:
        sweep.result("held_out.csv"),
    output:
        "lines.txt",
    shell:
        "wc -l < {input} > {output}"
"""


def snakemake(folder, *flags, **options):
    return python("snakemake", "--cores", 2, *flags, cwd=folder, **options)


@pytest.fixture(scope="module")
def fed(tmp_path_factory):
    """The tutorial's scheme that is fed by another rule, and a rule that depends on a table."""
    folder = tmp_path_factory.mktemp("fed")
    tutorial = re.findall(r"```snakemake\n(.*?)```", (REPO / "docs/new-schemes.md").read_text(), re.S)[-1]
    (folder / "Snakefile").write_text(HEAD + tutorial + OWN_RULE)
    (folder / "config.yaml").write_text(CONFIG)
    shutil.copytree(REPO / "profiles", folder / "profiles")
    snakemake(folder)
    return folder


def test_a_rules_params_and_input_reach_the_scheme(fed):
    radio = open_results(fed / "results").sel(scheme="radio", kind="solve")
    assert radio.resolved.values.tolist() == ["radio:links=1+5", "radio:links=1+5,lag=2"]
    network = find_network(Store(fed / "results/labels.zarr"), radio.network.values[0]).load()
    assert (radio.expected_time[1].values == solve(network, 0, "radio:links=1+5,lag=2").expected_time.values).all()
    held_out = pd.read_csv(fed / "results/held_out.csv")
    assert held_out.query("scheme == 'radio'").parameter.tolist() == [f"lag={lag},links=sensors.txt" for lag in (0, 2)]
    assert int((fed / "lines.txt").read_text()) == len(held_out) + 1


def test_a_dry_run_says_only_what_a_study_with_its_own_rules_needs(fed, tmp_path):
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(fed / name, tmp_path)
    first, *_, last = lines = stdroute("run", "--dry-run", cwd=tmp_path).stdout.splitlines()
    assert first == "Networks: 1" and "yet to make sensors.txt" in last and len(lines) == 7
    assert not (tmp_path / "sensors.txt").exists() and not (tmp_path / "results").exists()
    done = stdroute("run", "--dry-run", cwd=fed).stdout.splitlines()
    solves = open_results(fed / "results").sizes["solve"]
    assert done[:2] == [first, f"Solves: {solves} (0 to do)"] and len(done) == 6
    assert lines[1] == f"Solves: about {solves} (about {solves} to do)"
    (tmp_path / "Snakefile").write_text(HEAD + OWN_RULE.split("rule count")[0])
    assert re.search(r"lines\.txt.*`snakemake -n` says more", stdroute("run", "-n", cwd=tmp_path, code=1).stderr)


def test_every_table_and_figure_is_a_declared_output(fed):
    declared = {line.split("\t")[0] for line in snakemake(fed, "--summary").stdout.splitlines()}
    written = {
        str(path.relative_to(fed)) for name in ("*.csv", "*.html", "figures/*") for path in fed.glob(f"results/{name}")
    }
    assert len(written) > 10 and written <= declared
    assert pd.read_table(fed / "results/logs/solve.benchmark.tsv").s.item() > 0
    snakemake(fed, "--report", "workflow.html")
    assert all(name in (fed / "workflow.html").read_text() for name in ("held_out.csv", "held_out.png"))


def test_a_deleted_table_is_rebuilt_and_a_changed_rule_solves_only_what_is_new(fed):
    table, before = (fed / "results/held_out.csv").read_bytes(), records(fed / "results")
    (fed / "results/held_out.csv").unlink()
    assert "solves" not in snakemake(fed).stdout
    assert (fed / "results/held_out.csv").read_bytes() == table

    (fed / "sensors.txt").write_text("link,note\n1,kept\n6,new\n")
    assert " 4 to do" in snakemake(fed).stdout
    (fed / "Snakefile").write_text((fed / "Snakefile").read_text().replace("[0, 2]", "[0, 2, 3]"))
    assert "(2 to do)" in stdroute("run", "-n", cwd=fed).stdout
    assert before.items() < records(fed / "results").items()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('input: links="a.txt"', "Rule own lacks an input. Add `networks=sweep.networks`."),
        ("params: lag=-1", "schemes.delayed.lag is -1"),
        ("params: lag=lambda wildcards: 1", "not functions"),
    ],
)
def test_a_rule_that_cannot_work_gets_one_line(tmp_path, lines, message):
    rule = (
        f'use rule scheme as own with:\n    {lines}\n    output: receipt=sweep.tasks("delayed")\n    log: "own.log"\n'
    )
    (tmp_path / "Snakefile").write_text(HEAD + rule + OWN_RULE.split('        "lines')[0])
    (tmp_path / "config.yaml").write_text("networks: {nodes: 8}")
    errors = stdroute("run", cwd=tmp_path, code=1).stderr
    assert message in errors and errors.count("\n") == 1


def test_a_module_runs_its_own_config(tmp_path):
    (tmp_path / "outer.yaml").write_text(
        "other: not for stdroute\nroutes:\n  out: inner\n" + "".join(f"  {line}\n" for line in TINY.splitlines())
    )
    (tmp_path / "Snakefile").write_text(
        'import stdroute\nconfigfile: "outer.yaml"\n'
        'module routes:\n    snakefile: stdroute.SNAKEFILE\n    config: config["routes"]\n'
        "use rule * from routes as routes_*\n"
        'onstart:\n    print("its own start")\n'
    )
    assert "its own start" in snakemake(tmp_path, "routes_study").stdout
    assert pd.read_csv(tmp_path / "inner/summary.csv")[["nodes", "networks"]].values.tolist() == [[8, 2]] * 3


@pytest.mark.parametrize("through", ["flag", "variable"])
def test_a_profile_keeps_its_cluster_beside_other_config(tmp_path, through):
    shutil.copytree(REPO / "tests/data/release-1/study", tmp_path, dirs_exist_ok=True)
    flags = ["--profile", "profiles/slurm"] * (through == "flag")
    env = os.environ | ({} if flags else {"SNAKEMAKE_PROFILE": "profiles/slurm"})
    (tmp_path / "bin").mkdir()  # a path with no sbatch, wherever Slurm is installed
    for name in ("bash", "which"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    env["PATH"] = str(tmp_path / "bin")
    assert "The cluster is slurm" in snakemake(tmp_path, *flags, "--config", "seed=2", env=env, code=1).stderr


def test_an_executors_job_keeps_to_its_cores_and_to_the_runs_receipts(tmp_path):
    (tmp_path / "config.yaml").write_text(TINY)
    (tmp_path / "Snakefile").write_text(HEAD)
    snakemake(tmp_path, "networks")
    [networks] = tmp_path.glob("results/.stdroute/*/networks.jsonl")
    (receipt := networks.with_name("solve.json")).write_text("the store as another node sees it")
    job = ("solve", "-n", "-p", "--force", "--cores", 8, "--mode", "remote")  # as an executor starts one
    done = python("snakemake", *job, cwd=tmp_path, env=os.environ | {"SLURM_CPUS_ON_NODE": "1"})
    assert f"output: {receipt.relative_to(tmp_path)}" in done.stdout + done.stderr
    assert re.search(r"stages solve .*solve.log 1$", done.stdout + done.stderr, re.MULTILINE)
