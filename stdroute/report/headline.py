"""The table that a run ends with."""

from pathlib import Path

from stdroute.errors import counted
from stdroute.report.parts import Table, scheme_label, side_by_side, with_interval
from stdroute.statistics.tables import read_table


def headline_table(out: Path) -> Table:
    rows = list(read_table(out / "overall.csv"))
    columns = ("gap_percent", "value_percent", "share_of_perfect_percent")
    networks = rows[0]["networks"]
    return Table(
        f"In-sample, over {counted(networks, 'network')}" + (", with 95% intervals" if networks > 1 else ""),
        ["scheme", "gap to perfect, %", "time saved, %", "share of perfect's saving, %"],
        [[scheme_label(row), *(with_interval(row, name) for name in columns)] for row in rows],
    )


def held_out_table(out: Path) -> Table:
    """The first cell's in-sample and held-out values, side by side."""
    summary, held_out = (list(read_table(out / name)) for name in ("summary.csv", "held_out.csv"))
    pairs, first = side_by_side(summary, held_out), held_out[0]
    return Table(
        f"Time saved against no information{' in the first cell' * bool(summary[-1]['cell'])}, "
        f"with 95% intervals over {first['replicates']} {first['interval_over']}",
        ["scheme", "in-sample, %", "held-out, %"],
        [[scheme_label(pair[1]), *(with_interval(row, "value_percent", 2) for row in pair)] for pair in pairs],
    )


def as_text(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]
    return "\n".join([table.caption, body[0], "  ".join("-" * width for width in widths), *body[1:]])


def closing_lines(out: Path, shown_as: Path) -> str:
    table = held_out_table(out) if (out / "held_out.csv").exists() else headline_table(out)
    return f"\n{as_text(table)}\n\nReport: {shown_as / 'report.html'}"
