"""Held-out rows beside the in-sample ones."""

import math
from pathlib import Path

from stdroute.analyses.in_sample.city import with_hours
from stdroute.report.parts import Table, scheme_label, with_interval
from stdroute.statistics.tables import Record, read_table


def leading(rows: list[Record]) -> list[Record]:
    """The held-out rows of each cell's first method and first number of training days."""
    firsts = {row.get("cell"): (row["method"], str(row["train_days"])) for row in reversed(rows)}
    return [row for row in rows if (row["method"], str(row["train_days"])) == firsts[row.get("cell")]]


def side_by_side(in_sample: list[Record], held_out: list[Record]) -> list[tuple[Record, Record]]:
    """Each scheme's in-sample row and its leading held-out row. Noise has no in-sample value."""
    inside = {scheme_label(row): row for row in in_sample}
    blank = dict.fromkeys(("value_percent", "value_percent_low", "value_percent_high"), math.nan)
    return [(inside.get(scheme_label(row), row | blank), row) for row in leading(held_out)]


def as_value(row: Record) -> Record:
    """A held-out row with its saving in the place of the value, to be drawn beside in-sample rows."""
    names = (unit + end for unit in ("percent", "seconds") for end in ("", "_low", "_high"))
    return row | {f"value_{name}": row[f"saving_{name}"] for name in names}


def held_out_pairs(out: Path) -> list[tuple[Record, Record]]:
    return side_by_side(*(list(read_table(out / name)) for name in ("overall.csv", "held_out_overall.csv")))


def held_out_table(out: Path) -> Table:
    pairs = held_out_pairs(out)
    first = pairs[0][1]
    over = (
        "days and draws of links"
        if any("draws" in row["interval_over"] for _, row in pairs)
        else first["interval_over"]
    )
    averaged = " on average over the ranges," * (over == "points")
    table = Table(
        f"Time saved against the best routes without news,{averaged} "
        f"with 95% intervals over {first['replicates']} {over}",
        ["scheme", "held-out, %", "in-sample, %"],
        [
            [
                scheme_label(outside),
                with_interval(outside, "saving_percent", 2),
                with_interval(inside, "value_percent", 2),
            ]
            for inside, outside in pairs
        ],
    )
    return with_hours(table, out / "held_out_vehicle_hours.csv")
