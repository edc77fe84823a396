"""What the Snakefile knows of a study: the names of its files, and its stages' commands."""

import json
import os
import shlex
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from stdroute import shipped
from stdroute.cli import workspace
from stdroute.cli.failure import one_line_errors
from stdroute.cli.snakemake_settings import read_document, scheme_rules
from stdroute.errors import InputError
from stdroute.schemes.builtin import BUILTIN
from stdroute.sweep.cluster.connection import require_batch_system
from stdroute.sweep.planning.budget import check_study, require_disk
from stdroute.sweep.planning.dry_run import describe_needs
from stdroute.sweep.study.analysis import registered
from stdroute.sweep.study.study import WORK, Study, expand, identify

#: `stdroute run` passes its config and flags here, out of reach of Snakemake's own parsing.
RUN_VARIABLE = "STDROUTE_RUN"


class Sweep:
    """The `sweep` object of the Snakefile.

    A study's own rules may use `networks`, `tasks`, `log`, `benchmark` and `result`.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._run = workflow, json.loads(os.environ.get(RUN_VARIABLE, "{}"))
        with one_line_errors(self._run.get("errors")):
            self._configured = study = expand(*read_document(workflow, self._run))
            self._out = Path(os.path.relpath(study.out))
            if set(str(self._out)) & set("{}"):
                raise InputError(f"Snakemake reads the braces in {self._out} as a wildcard. Choose another folder.")
            main = Path(workflow.main_snakefile)
            rules = [main, *main.parent.glob("*.smk"), *main.parent.glob("*/*.smk")]
            self._name = workspace.receipts_name(study, sorted(path.read_text(errors="replace") for path in rules))
        self._receipts = self._out / WORK / self._name
        self._conda = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
        self.environment = str(shipped.ROOT / "envs/environment.yaml")
        self.networks = self.receipt("networks.jsonl")
        self.builtin_schemes = list(BUILTIN)
        self.listing_rules = [own.rule for own in registered() if own.rule and not own.steers]
        self.steering_rules = [own.rule for own in registered() if own.steers]
        self.tables = {name: self.result(f"{name}.csv") for name in workspace.declared(study, "tables")}
        self.tables |= {f"{name}_parquet": self.result(f"{name}.parquet") for name in workspace.parquet_tables(study)}
        self.figures = [self.result(f"figures/{name}") for name in workspace.declared(study, "figures")]

    @cached_property
    def _study(self) -> Study:
        """With what the schemes' rules give, and checked. Rules are known only once Snakemake asks for inputs."""
        own, workflow = self._configured, self._workflow
        with one_line_errors(self._run.get("errors")):
            rules = scheme_rules(workflow, self.receipt("tasks"), self.networks)
            study = expand(own.document, own.folder, own.out, replace(own.inputs, rules=rules))
            if self._run.get("dry_run"):
                describe_needs(study)
            require_disk(study, check_study(study))
        # `onstart:` would be lost in a module, or to a study's own.
        start, finish = workflow._onstart, workflow._onsuccess
        workflow._onstart, workflow._onsuccess = partial(self._start, start), partial(self._finish, finish)
        return study

    def task_lists(self, wildcards: Any) -> list[str]:
        return [self.receipt(name) for name in workspace.task_lists(self._study)]

    def fed_schemes(self, wildcards: Any) -> list[str]:
        """The task lists of schemes whose rules read files."""
        return [self.tasks(scheme) for scheme, rule in self._study.inputs.rules.items() if rule["files"]]

    def steered(self, wildcards: Any) -> list[str]:
        return [self.receipt(f"{own.rule}.jsonl") for own in self._study.analyses if own.steers]

    def rules_digest(self, wildcards: Any) -> str:
        return identify(self._study.inputs.rules)

    def tasks(self, scheme: str) -> str:
        """The file in which a scheme's rule describes its tasks."""
        return self.receipt(f"tasks/{scheme}.jsonl")

    def log(self, rule: str) -> str:
        return self.result(f"logs/{rule}.log")

    def benchmark(self, rule: str) -> str:
        return self.result(f"logs/{rule}.benchmark.tsv")

    def result(self, name: str) -> str:
        """A file in the results folder."""
        return str(self._out / name)

    def receipt(self, name: str) -> str:
        return str(self._receipts / name)

    def stage(self, name: str) -> str:
        # A conda environment gets this package alone, and none of the libraries beside it.
        home = shlex.quote(str(self._receipts.absolute() / "package"))
        python = f"PYTHONPATH={home} python" if self._conda else shlex.quote(sys.executable)
        # -P keeps a study's own files from hiding installed modules.
        start = f"{python} -P -m stdroute.cli.stages {name} {shlex.quote(str(self._receipts))}"
        return start.replace("{", "{{").replace("}", "}}") + " {output.receipt:q} {log:q} {threads}"

    def _start(self, then: Callable[[Any], None], log: Any) -> None:
        with one_line_errors():
            require_batch_system(self._study.config.cluster)
            self._lock = workspace.lock_folder(self._study.out)
            workspace.prepare(self._study, self._name)
            if self._conda:
                link = self._receipts / "package/stdroute"
                link.parent.mkdir(exist_ok=True)
                link.unlink(missing_ok=True)
                link.symlink_to(Path(shipped.__file__).parent)
        then(log)

    def _finish(self, then: Callable[[Any], None], log: Any) -> None:
        if not self._run and Path(self.receipt("report")).exists():
            print(workspace.closing_lines(self._study, self._out))
        then(log)
