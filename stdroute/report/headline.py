"""The table that a run ends with."""

from pathlib import Path

from stdroute.report.parts import Table, counted, scheme_label, with_interval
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


def as_text(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]
    return "\n".join([table.caption, body[0], "  ".join("-" * width for width in widths), *body[1:]])


def closing_lines(out: Path, shown_as: Path) -> str:
    return f"\n{as_text(headline_table(out))}\n\nReport: {shown_as / 'report.html'}"
