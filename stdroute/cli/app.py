"""The commands and their flags. Each loads its libraries itself, so that `--help` answers at once."""

import os
import shutil
import time
from pathlib import Path
from typing import Annotated

import typer

from stdroute import shipped
from stdroute.cli import equilibrate_command, import_command, trip_commands
from stdroute.errors import InputError
from stdroute.machine import ONE_THREAD
from stdroute.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Results = Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or a store's path or URL.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"stdroute {__version__}")
        raise typer.Exit


@app.callback()
def _stdroute(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """What is traffic information worth to a traveller who can change route?"""


@app.command()
def run(
    config: Annotated[
        str | None,
        typer.Argument(
            help="A YAML file, or a shipped study such as paper. By default ./config.yaml, or else default."
        ),
    ] = None,
    out: Annotated[str | None, typer.Option(help="The results folder.  [default: results]")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="The most worker processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A running Dask scheduler's address or file.")] = None,
    cluster: Annotated[str | None, typer.Option(help="local, slurm, pbs, sge, lsf or htcondor.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only say what the study needs.")] = False,
) -> None:
    """Run a study, or go on with one that was stopped."""
    os.environ.update(ONE_THREAD)
    from stdroute.cli.launch import find_config, run_study

    if scheduler and cluster:
        raise InputError("--scheduler and --cluster both choose where solves run. Give one.")
    place: dict[str, object] = {"kind": cluster, "scheduler": None} if cluster else {}
    if scheduler:
        place["scheduler"] = str(Path(scheduler).absolute()) if scheduler.endswith(".json") else scheduler
    if workers:
        place["workers"] = workers
    overrides: dict[str, object] = {key: value for key, value in (("out", out), ("cluster", place)) if value}
    run_study(find_config(config), overrides, dry_run)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study folder to make.")]) -> None:
    """Make a study folder to edit: a config, a Snakefile and an example scheme."""
    template = shipped.ROOT / "workflow/template"
    files = {
        path.relative_to(template): path for path in template.rglob("*") if path.is_file() and path.suffix != ".pyc"
    }
    files |= {path.relative_to(shipped.ROOT): path for path in shipped.ROOT.glob("profiles/*/config.yaml")}
    for name in files:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Choose a new folder.")
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / name)
    print(f"Made {folder}. Edit its config.yaml, then run `stdroute run` there.")


@app.command()
def status(results: Results) -> None:
    """Show how many solves are done, left and failed, and a running sweep's pace, jobs and processor hours."""
    from stdroute.store.activity import Activity
    from stdroute.store.audit import status_of
    from stdroute.store.contents import find_store

    state = status_of(store := find_store(results))
    print(f"{state.done:,} done, {state.left:,} left, {len(state.failed):,} failed")
    if state.damaged:
        print(f"{state.damaged:,} of those left were found damaged.")
    if state.others:
        print(f"The store also keeps {state.others:,} solves of earlier configs.")
    for line in Activity.read(store).lines(time.time()):
        print(line)
    for line in state.failed:
        print(f"failed: {line}")


@app.command()
def verify(results: Results) -> None:
    """Check every stored chunk. The next run computes again whatever is damaged."""
    from stdroute.store import audit
    from stdroute.store.contents import find_store

    checked, damaged = audit.verify(find_store(results))
    for line in damaged:
        print(f"damaged: {line}")
    if damaged:
        raise InputError(f"{results}: {len(damaged):,} damaged. Run the study again to repair just those.")
    print(f"{checked:,} solves checked: all intact.")


@app.command()
def merge(
    sources: Annotated[list[str], typer.Argument(metavar="DIR...", help="Results folders, or stores.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder that gets all their solves.")],
) -> None:
    """Join sweeps that were run apart. Every value is checked, and a conflict is refused."""
    from stdroute.store import merge as merging
    from stdroute.store.contents import POINTER, find_store, locate
    from stdroute.store.store import Store

    is_placed = (out / POINTER).is_file() or (out / "records").is_dir()
    target = locate(out) if is_placed else Store(out / "labels.zarr")
    solves, left = merging.merge([find_store(place) for place in sources], target)
    print(f"{out} holds {solves:,} solves." + f" Its sources had {left:,} more still to do." * bool(left))
    print(f"For tables and a report, run a config that covers them with --out {out}.")


@app.command("check-scheme")
def check_scheme(scheme: Annotated[str, typer.Argument(help="Such as broadcast:every=4,share=0.5.")]) -> None:
    """Check that a scheme, installed or in ./schemes, keeps the contract."""
    from stdroute.solver import contract

    for line in contract.check_scheme(scheme):
        print(f"ok: {line}")


app.command("import")(import_command.import_network)
app.command()(trip_commands.solve)
app.command()(trip_commands.evaluate)
app.command()(trip_commands.certify)
app.command()(equilibrate_command.equilibrate)
