"""Runs of a simulation as days, which have names and no dates."""

import re
from collections.abc import Sequence
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.options import DAY_SECONDS, ReadingOptions, window_seconds


def run_names(paths: Sequence[Path]) -> dict[str, Path]:
    """Each by its file's name, with as many folders as tell them apart. run2 comes before run10."""
    parts = [(*path.absolute().parent.parts, re.sub(r"(?i)(\.xml)?(\.gz)?$", "", path.name, count=1)) for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        named = {"/".join(part[-depth:]): path for part, path in zip(parts, paths, strict=True)}
        if len(named) == len(paths):
            order = sorted(named, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(30), name), name))
            return {name: named[name] for name in order}
    raise InputError(f"{paths[0]}: two runs have the same name, as in a.xml and a.xml.gz. Give each run once.")


def require_run_options(path: Path, options: ReadingOptions) -> None:
    for key in ("weekdays", "timezone", "file_timezone", "time_unit", "speed_unit", "length_unit", "stuck_run"):
        if getattr(options, key):
            flag = key.replace("_", "-")
            raise InputError(
                f"{path} is a simulated run, with fixed units and no dates or sensors. Leave out --{flag}."
            )
    if options.window and sum(window_seconds(options.window)) > DAY_SECONDS:
        raise InputError(f"{path} is a simulated run, which ends at 24:00. Give a --window that does not cross it.")
