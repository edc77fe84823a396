"""What the Snakefile knows of a study: the names of its files, and its stages' commands."""

import json
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from stdroute import shipped
from stdroute.cli import workspace
from stdroute.cli.failure import one_line_errors
from stdroute.errors import InputError
from stdroute.report.headline import closing_lines
from stdroute.sweep.budget import check_study, require_disk
from stdroute.sweep.cluster import require_batch_system
from stdroute.sweep.document import Document
from stdroute.sweep.study import expand

#: `stdroute run` passes its config and flags here, out of reach of Snakemake's own parsing.
RUN_VARIABLE = "STDROUTE_RUN"


class Sweep:
    """The `sweep` object of the Snakefile. A study's own rules may use `tasks`, `log` and `result`."""

    def __init__(self, workflow: Any) -> None:
        self._run = json.loads(os.environ.get(RUN_VARIABLE, "{}"))
        with one_line_errors():
            # Snakemake would merge a --configfile into the default one, mixing two studies.
            files = [self._run["config"]] if self._run else workflow.overwrite_configfiles or workflow.configfiles
            first, *later = map(Path, files or [shipped.shipped_configs()["default"]])
            document = Document.read(first)
            for path in later:
                document.override(Document.read(path).values)
            document.override(self._run.get("overrides", workflow.config_settings.config))
            self._study = study = expand(document, first.absolute().parent)
            require_disk(study, check_study(study))
            self._out = Path(os.path.relpath(study.out))
            if set(str(self._out)) & set("{}"):
                raise InputError(f"Snakemake reads the braces in {self._out} as a wildcard. Choose another folder.")
            self._name = workspace.receipts_name(study)
        self._receipts = self._out / workspace.WORK / self._name
        conda = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
        home = shlex.quote(str(Path(shipped.__file__).parent.parent))
        self._python = f"PYTHONPATH={home} python" if conda else shlex.quote(sys.executable)
        self.task_lists = [self.receipt(name) for name in workspace.task_lists(study)]
        self.places_sensors = bool(study.config.placement)
        self.environment = str(shipped.ROOT / "envs/environment.yaml")

    def tasks(self, scheme: str) -> str:
        """The file in which a scheme's rule lists its tasks."""
        return self.receipt(f"tasks/{scheme}.jsonl")

    def log(self, rule: str) -> str:
        return self.result(f"logs/{rule}.log")

    def result(self, name: str) -> str:
        """A file in the results folder."""
        return str(self._out / name)

    def receipt(self, name: str) -> str:
        return str(self._receipts / name)

    def stage(self, name: str) -> str:
        # -P keeps a study's own files from hiding installed modules.
        start = f"{self._python} -P -m stdroute.cli.stages {name} {shlex.quote(str(self._receipts))}"
        return start.replace("{", "{{").replace("}", "}}") + " {output.receipt:q} {log:q} {threads}"

    def start(self) -> None:
        with one_line_errors():
            require_batch_system(self._study.config.cluster)
            self._lock = workspace.lock_folder(self._study.out)
            workspace.prepare(self._study, self._name)

    def finish(self) -> None:
        if not self._run and Path(self.receipt("report")).exists():
            print(closing_lines(self._study.out, self._out))
