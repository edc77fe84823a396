"""What the Snakefile knows of a study: the names of its files, and its stages' commands."""

import json
import os
import shlex
import sys
from contextlib import redirect_stdout
from functools import cached_property
from pathlib import Path
from typing import Any

from stdroute import shipped
from stdroute.cli import workspace
from stdroute.cli.failure import one_line_errors
from stdroute.cli.snakemake_internals import (
    Launch,
    add_handlers,
    given_cores,
    is_in_job,
    main_snakefile,
    read_document,
    scheme_rules,
    uses_conda,
)
from stdroute.errors import InputError
from stdroute.machine import ONE_THREAD, granted_cores
from stdroute.schemes.builtin import BUILTIN, SCHEMES
from stdroute.sweep.cluster.connection import require_batch_system
from stdroute.sweep.planning.budget import check_study, require_disk
from stdroute.sweep.planning.dry_run import describe_needs
from stdroute.sweep.study.analysis import SteeredAnalysis
from stdroute.sweep.study.expansion import expand, with_rules
from stdroute.sweep.study.registry import analyses_of, registered
from stdroute.sweep.study.study import WORK, Study, identify

#: `stdroute run` passes its config and flags here, out of reach of Snakemake's own parsing.
RUN_VARIABLE = "STDROUTE_RUN"


class Sweep:
    """The `sweep` object of the Snakefile.

    A study's own rules may use `networks`, `tasks`, `log`, `benchmark` and `result`.
    """

    def __init__(self, workflow: Any) -> None:
        self._run: Launch | None = json.loads(os.environ.get(RUN_VARIABLE, "null"))
        self._workflow, self._errors = workflow, self._run["errors"] if self._run else None
        with one_line_errors(self._errors):
            self._configured = study = expand(*read_document(workflow, self._run))
            self._out = Path(os.path.relpath(study.out))
            if set(str(self._out)) & set("{}"):
                raise InputError(f"Snakemake reads the braces in {self._out} as a wildcard. Choose another folder.")
            main = main_snakefile(workflow)
            rules = [main, *main.parent.glob("*.smk"), *main.parent.glob("*/*.smk")]
            texts = sorted(path.read_text(errors="replace") for path in rules)
            self._name = workspace.receipts_name(study, texts, is_in_job(workflow))
        self._receipts = self._out / WORK / self._name
        self._conda = uses_conda(workflow)
        self.environment = str(shipped.ROOT / "envs/environment.yaml")
        self.networks = self.receipt(workspace.NETWORKS_RECEIPT)
        # So that a change in a scheme's rule runs the stages again. Any param makes Snakemake load pandas.
        has_rules = main != Path(shipped.SNAKEFILE)
        self.rule_params = {"scheme_rules": lambda wildcards: identify(self._study.inputs.rules)} if has_rules else {}
        self.builtin_schemes = [name for name in BUILTIN if name not in SCHEMES.yielding]  # users may have such rules
        ruled = {analysis.rule: analysis for analysis in registered().values() if analysis.rule}
        self.steering_rules = [rule for rule, analysis in ruled.items() if isinstance(analysis, SteeredAnalysis)]
        self.marking_rules = [rule for rule in ruled if rule not in self.steering_rules]
        files = workspace.declared(study, workspace.data_files)
        self.tables = {name.removesuffix(".csv").replace(".", "_"): self.result(name) for name in files}
        self.figures = [self.result(f"figures/{name}") for name in workspace.declared(study, workspace.figure_stems)]

    @cached_property
    def _study(self) -> Study:
        """With what the schemes' rules give, and checked. Rules are known only once Snakemake asks for inputs."""
        with one_line_errors(self._errors):
            study = with_rules(self._configured, scheme_rules(self._workflow, self.receipt("tasks"), self.networks))
            if self._run and self._run["needs"]:
                with open(self._run["needs"], "w", encoding="utf-8") as file, redirect_stdout(file):
                    describe_needs(study)
            require_disk(study, check_study(study))
        add_handlers(self._workflow, self._start, self._finish)
        return study

    def _ruled(self, steering: bool) -> list[str]:
        rules = self.steering_rules if steering else self.marking_rules
        return [
            self.receipt(f"{analysis.rule}.jsonl") for analysis in analyses_of(self._study) if analysis.rule in rules
        ]

    def before_solving(self, wildcards: Any) -> list[str]:
        return [*map(self.tasks, self._study.schemes), *self._ruled(steering=False)]

    def steered(self, wildcards: Any) -> list[str]:
        return self._ruled(steering=True)

    def threads(self, wildcards: Any) -> int:
        """Of a stage that starts workers. Under an executor, its job is granted this many cores."""
        cluster = self._configured.config.cluster
        is_local = cluster.kind == "local" and not cluster.scheduler
        cores = given_cores(self._workflow) or (is_local and cluster.workers) or 1
        # A job is told of all its node's cores, and srun refuses more than were granted.
        return min(cores, granted_cores()) if is_in_job(self._workflow) else cores

    def tasks(self, scheme: str) -> str:
        """The output of a scheme's rule. It holds what the rule's input files give, if it has any."""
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

    def import_command(self) -> str:
        """Generated networks need no process: workers draw them."""
        note = "echo " + ("{params.scheme_rules}" if self.rule_params else identify({})) + " > {output.receipt:q}"
        return (
            note if all(cell.is_outlined for cell in self._configured.cells) else f"{self.stage('networks')} && {note}"
        )

    def scheme_command(self) -> str:
        """A process starts only for a rule that has inputs beside `networks`."""
        return f"set -- {{input:q}}; if [ $# -gt 1 ]; then {self.stage('scheme')}; else : > {{output.receipt:q}}; fi"

    def stage(self, name: str) -> str:
        # A conda environment gets this package alone, and none of the libraries beside it.
        home = shlex.quote(str(self._receipts.absolute() / "package"))
        python = f"PYTHONPATH={home} python" if self._conda else shlex.quote(sys.executable)
        threads = " ".join(f"{name}={count}" for name, count in ONE_THREAD.items())
        # -P keeps a study's own files from hiding installed modules.
        start = f"{threads} {python} -P -m stdroute.cli.stages {name} {shlex.quote(str(self._receipts))}"
        return start.replace("{", "{{").replace("}", "}}") + " {output.receipt:q} {log:q} {threads}"

    def _start(self) -> None:
        with one_line_errors():
            require_batch_system(self._study.config.cluster)
            self._lock = workspace.lock_folder(self._study.out)
            workspace.prepare(self._study, self._name)
            if self._conda:
                link = self._receipts / "package/stdroute"
                link.parent.mkdir(exist_ok=True)
                link.unlink(missing_ok=True)
                link.symlink_to(Path(shipped.__file__).parent)

    def _finish(self) -> None:
        if not self._run and Path(self.receipt("report")).exists():
            print(workspace.closing_lines(self._study, self._out))
