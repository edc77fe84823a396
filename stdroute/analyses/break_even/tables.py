"""The coverage at which fresh news is worth as much as late news of every link."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from stdroute.analyses.held_out.pairing import leading
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns


def value_grids(study: Study) -> dict[int, dict[tuple[int, float], float]]:
    """For each cell, the value in per cent by (lag, per cent of links covered). Held-out where there is any."""
    held_out = has_unseen_days(study)
    grids: dict[int, dict[tuple[int, float], float]] = defaultdict(dict)
    rows = list(read_table(study.out / ("held_out.csv" if held_out else "summary.csv")))
    value = "saving_percent" if held_out else "value_percent"
    for row in leading(rows) if held_out else rows:
        keys, grid = {item.partition("=")[0] for item in row["parameter"].split(",")} - {""}, grids[row["cell"]]
        if keys <= {"lag", "links"}:
            if row["scheme"] == "radio" and ("=random" in row["parameter"] or row["links_covered"] == row["links"]):
                grid[row["lag_periods"], 100 * row["links_covered"] / row["links"]] = row[value]
            elif row["scheme"] in ("delayed", "perfect"):
                grid[row["lag_periods"] if keys else 0, 100.0] = row[value]
    return grids


def break_even_rows(study: Study) -> Iterator[Record]:
    """For each lag, the least coverage at which fresh news is worth as much as late news of every link."""
    sample = "held-out" if has_unseen_days(study) else "in-sample"
    for columns, grid in zip(cell_columns(study), value_grids(study).values(), strict=True):
        fresh = [(0.0, 0.0), *sorted((coverage, value) for (lag, coverage), value in grid.items() if lag == 0)]
        lags = sorted(lag for lag, coverage in grid if coverage == 100 and lag)
        for lag in lags if len(fresh) > 3 else ():
            value = grid[lag, 100.0]
            found = {"lag_periods": lag, "value_percent": value, "break_even_coverage_percent": crossing(fresh, value)}
            yield columns | {"sample": sample} | found


def crossing(curve: Sequence[tuple[float, float]], level: float) -> float:
    """Where a curve of straight pieces first reaches a level; NaN if it never does."""
    for index, (x, y) in enumerate(curve):
        if y >= level:
            left, low = curve[max(index - 1, 0)]
            return left + (x - left) * (level - low) / (y - low) if index else x
    return math.nan
