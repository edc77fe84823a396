"""All use of Snakemake's `workflow` object, which is not documented. Snakemake offers no other way to these.

`pyproject.toml` bounds its version, and `tests/cli/test_workflow.py` holds each function through real runs.
"""

import argparse
import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from stdroute import shipped
from stdroute.errors import InputError
from stdroute.sweep.config.document import Document
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.study import SchemeRule


class Launch(TypedDict):
    """What `stdroute run` tells the Snakefile."""

    config: str
    overrides: Parameters
    needs: str | None  # in a dry run, the file for what the study needs
    errors: str  # the file for the message of a failure
    folder: NotRequired[str]  # for a config from Python, whose file is JSON: where its relative paths start


def document_of(config: Path | Parameters) -> tuple[Document, Path]:
    """A config, and the folder at which its relative paths start."""
    if isinstance(config, Path):
        return Document.read(config), config.absolute().parent
    return Document("the config", _plain(config)), Path.cwd()


def uses_conda(workflow: Any) -> bool:
    return any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)


def given_cores(workflow: Any) -> int | None:
    """`--cores`, which an executor such as Slurm's does not need."""
    cores: int | None = workflow.resource_settings.cores
    return cores


def is_in_job(workflow: Any) -> bool:
    """An executor's job reads the Snakefile again, on its own node, to run one rule."""
    return bool(workflow.remote_exec)


def main_snakefile(workflow: Any) -> Path:
    return Path(workflow.main_snakefile)


def add_handlers(workflow: Any, start: Callable[[], None], finish: Callable[[], None]) -> None:
    """Run these before a study's own handlers. `onstart:` would be lost in a module, or to the study's own."""

    def both(first: Callable[[], None], then: Callable[[Any], None], log: Any) -> None:
        first()
        then(log)

    workflow._onstart = partial(both, start, workflow._onstart)
    workflow._onsuccess = partial(both, finish, workflow._onsuccess)


def read_document(workflow: Any, run: Launch | None) -> tuple[Document, Path]:
    """The config, and the folder at which its relative paths start."""
    modifier = workflow.modifier
    if modifier.path_modifier.modifies_prefixes:
        raise InputError("A stdroute module cannot take a prefix. Give its config an `out` folder instead.")
    if modifier.skip_configfile:
        if run:
            raise InputError("This Snakefile gives stdroute a config of its own, as a module. Run it with snakemake.")
        document = Document(f"the config of module {modifier.namespace}", _plain(modifier.globals["config"]))
        document.override({key: value for key, value in _profile_config().items() if key == "cluster"})
        return document, Path.cwd()
    # Snakemake would merge a --configfile into the default one, mixing two studies.
    files = [run["config"]] if run else workflow.overwrite_configfiles or workflow.configfiles
    first, *later = map(Path, files or [shipped.shipped_configs()["default"]])
    if run and "folder" in run:
        document, folder = document_of(json.loads(first.read_bytes()))[0], Path(run["folder"])
    else:
        document, folder = document_of(first)
    for path in later:
        document.override(Document.read(path).values)
    for values in [run["overrides"]] if run else [_profile_config(), workflow.config_settings.config]:
        document.override(_plain(values))
    return document, folder


def _profile_config() -> Parameters:
    """Snakemake drops a profile's whole `config` when the command line has one, and with it the cluster."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append")
    parser.add_argument("--workflow-profile")
    flags = parser.parse_known_args()[0]
    names = [*(flags.profile or [os.environ.get("SNAKEMAKE_PROFILE")]), flags.workflow_profile]
    profiles = [name for name in names if name and name != "none"]
    if not profiles:
        return {}
    from snakemake import cli

    return dict(cli.parse_config(cli.get_argument_parser(profiles).parse_args([]).config))


def _plain(values: Any) -> Any:
    """As JSON would hold it, so that the stages read what was checked."""

    def convert(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else str(value)

    return json.loads(json.dumps(values, default=convert))


def scheme_rules(workflow: Any, tasks: str, networks: str) -> dict[str, SchemeRule]:
    """By scheme, the `params` and input `files` of its rule. `tasks` is the folder of the rules' outputs."""
    found, seen = dict[str, SchemeRule](), dict[str, str]()
    for rule in workflow.rules:
        output = Path(getattr(rule.output, "receipt", ""))
        if output.parent != Path(tasks) or rule.wildcard_names:
            continue
        if output.stem in seen:  # a study's own rule for a built-in scheme
            workflow.ruleorder(rule.name, seen[output.stem])
        seen[output.stem] = rule.name
        params, files = dict(rule.params.items()), dict(rule.input.items())
        if len(params) < len(rule.params) or any(map(callable, [*params.values(), *files.values()])):
            raise InputError(f"Rule {rule.name}: name each of its params, and give values and files, not functions.")
        if files.pop("networks", None) != networks:
            raise InputError(f"Rule {rule.name} lacks an input. Add `networks=sweep.networks`.")
        if any(not isinstance(file, str) for file in files.values()):
            raise InputError(f"Rule {rule.name}: give one file for each named input.")
        if params or files:
            found[output.stem] = {
                "params": _plain(params),
                "files": {name: os.path.abspath(file) for name, file in files.items()},
            }
    return found
