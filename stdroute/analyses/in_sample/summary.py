"""`open_summary`: a study's summary table as an xarray dataset."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stdroute.errors import InputError
from stdroute.statistics.tables import Record, read_table

_DIMS = ("cell", "scheme", "parameter")
_UNITS = {
    "_percent": "percent",
    "_seconds": "s",  # xarray would read "seconds" back as a timedelta
    "_periods": "periods",
    **dict.fromkeys(("_steps", "expected_time", "standard_deviation", "percentile_95"), "steps"),
}


def open_summary(place: str | Path) -> xr.Dataset:
    """Open a study's ``summary.csv`` with the dimensions cell, scheme and parameter.

    Parameters
    ----------
    place
        A results folder, or the file itself.

    Returns
    -------
    xarray.Dataset
        A variable for each statistic, NaN where a scheme has no such parameter. A scheme without parameters has the
        parameter ``""``. What sets the cells apart, such as ``nodes``, is a coordinate along ``cell``. The values
        are in-sample, as the coordinate ``sample`` says.

    Examples
    --------
    >>> summary = stdroute.open_summary("results")
    >>> summary.gap_percent.dims
    ('cell', 'scheme', 'parameter')
    >>> summary.gap_percent.sel(cell=0, scheme="perfect", parameter="").item()
    0.0
    """
    path = Path(place) if Path(place).is_file() else Path(place) / "summary.csv"
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the results folder of a run that has finished.")
    rows = _rows(path)
    columns = list(rows[0])
    positions = {dim: {label: at for at, label in enumerate(dict.fromkeys(row[dim] for row in rows))} for dim in _DIMS}
    places = tuple([positions[dim][row[dim]] for row in rows] for dim in _DIMS)
    coords: dict[str, Any] = {dim: list(labels) for dim, labels in positions.items()} | {"sample": rows[0]["sample"]}
    cells = {row["cell"]: row for row in rows}.values()
    for name in columns[1 : columns.index("scheme")]:
        coords[name] = "cell", _labels([row[name] for row in cells])
    variables = {}
    for name in (name for name in columns if name not in coords):
        values = np.full([len(labels) for labels in positions.values()], np.nan)
        for line, row in enumerate(rows, 2):
            if isinstance(row[name], str):
                raise InputError(f"{path}, line {line}: {name} is {row[name]!r}, not a number. Run the study again.")
        values[places] = [row[name] for row in rows]
        unit = next((unit for part, unit in _UNITS.items() if part in name), None)
        variables[name] = _DIMS, values, {"units": unit} if unit else {}
    return xr.Dataset(variables, coords)


def _rows(path: Path) -> list[Record]:
    try:
        rows = list(read_table(path))
    except (UnicodeError, TypeError, AttributeError):
        rows = []
    if not rows or not {*_DIMS, "sample", "gap_percent"} <= set(rows[0]):
        raise InputError(f"{path} is not the summary.csv of a study. Give a results folder.")
    lines: dict[tuple[Any, ...], int] = {}
    for line, row in enumerate(rows, 2):
        if (first := lines.setdefault(tuple(row[dim] for dim in _DIMS), line)) != line:
            raise InputError(
                f"{path}, lines {first} and {line}: both have one cell, scheme and parameter. "
                "List that setting once in the config, or read the file with pandas."
            )
    return rows


def _labels(values: list[Any]) -> list[Any]:
    """A cell whose generator lacks a parameter has NaN for it, or no text among text."""
    if not any(isinstance(value, str) for value in values):
        return values
    return ["" if isinstance(value, float) and math.isnan(value) else str(value) for value in values]
