"""`stdroute.run`: the command of that name, for a script or a notebook."""

import os
from collections.abc import Mapping
from datetime import date
from numbers import Integral
from typing import Any

import xarray as xr

from stdroute.analyses.in_sample.summary import open_summary
from stdroute.cli.failure import explain
from stdroute.cli.launch import find_config, run_study
from stdroute.errors import InputError
from stdroute.sweep.config.document import MOST_VALUES
from stdroute.sweep.config.keys import Parameters

_DEEPEST = 50
_PLAIN = (
    "Give text, numbers, lists and dicts. A class of your own goes in a file, such as schemes/NAME.py, "
    "and the config gives its name."
)


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
) -> xr.Dataset:
    """Run a study, or go on with one that was stopped, as ``stdroute run`` does.

    It prints its progress. The work is done in other processes, so a script needs no ``__main__`` guard.

    Parameters
    ----------
    config
        A YAML file, a study's folder, the name of a shipped study, or a dict with a config's keys. A dict counts as a
        config in the working directory: relative paths, and folders such as ``schemes``, are looked for there.
    out
        The results folder. By default it is the config's own ``out``, or else ``results``.
    workers
        The most worker processes.

    Returns
    -------
    xarray.Dataset
        What :func:`open_summary` gives, which is in-sample. Held-out values are in the folder's ``held_out.csv``.

    Raises
    ------
    InputError
        If the config is wrong or the run fails. Finished solves are kept, as they are on an interrupt.

    Examples
    --------
    >>> config = {"networks": {"nodes": 8, "periods": 6, "days": 5}, "schemes": {"delayed": {"lag": [1, 2]}}}
    >>> summary = stdroute.run(config, out="lags", workers=1)
    1 network...
    Report: lags/report.html
    >>> summary.scheme.values.tolist()
    ['none', 'delayed', 'perfect']
    """
    overrides: Parameters = {}
    if out is not None:
        overrides["out"] = _path(out, "out", "Give the path of a folder.")
    if workers is not None:
        if isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
            raise InputError(f"workers is {workers!r}. Give a whole number, 1 or more.")
        overrides["cluster"] = {"workers": int(workers)}
    try:
        if isinstance(config, Mapping):
            study = run_study(_as_written(config, ()), overrides)
        else:
            name = _path(config, "config", "Give a path, the name of a shipped study, or a dict.")
            study = run_study(find_config(name), overrides)
    except (OSError, MemoryError) as error:
        raise InputError(explain(error)) from error
    return open_summary(study.out)


def _path(value: object, name: str, remedy: str) -> str:
    text = os.fsdecode(value) if isinstance(value, str | os.PathLike) else ""
    if not text or set(text) & set("\n\0"):
        raise InputError(f"{name} is {repr(value)[:60]}. {remedy}")
    return os.path.expanduser(text)


def _as_written(value: Any, place: tuple[str, ...]) -> Any:
    """What a YAML file would hold in its place."""

    def refusal(problem: str) -> InputError:
        return InputError(f"the config: {'.'.join(filter(None, place[:5])) or 'it'} {problem}")

    if len(place) > _DEEPEST:
        raise refusal("holds itself, or is nested too deeply. Give plain keys and values.")
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if hasattr(value, "tolist") and not isinstance(value, type):  # from NumPy or pandas
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str | Integral):
                raise refusal(f"has the key {repr(key)[:60]}. {_PLAIN}")
        return {str(key): _as_written(item, (*place, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if value[MOST_VALUES:]:
            raise refusal(f"has over {MOST_VALUES:,} values. Split the study.")
        return [_as_written(item, (*place, "")) for item in value]
    raise refusal(f"is {repr(value)[:60]}. {_PLAIN}")
