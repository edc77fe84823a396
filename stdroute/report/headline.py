"""The table that a run ends with."""

from pathlib import Path

from stdroute.errors import counted
from stdroute.report.parts import Table, scheme_label, side_by_side, with_interval
from stdroute.statistics.tables import Record, read_table


def headline_table(out: Path) -> Table:
    rows = list(read_table(out / "overall.csv"))
    columns = ("gap_percent", "value_percent", "share_of_perfect_percent")
    networks = rows[0]["networks"]
    return Table(
        f"In-sample, over {counted(networks, 'network')}" + (", with 95% intervals" if networks > 1 else ""),
        ["scheme", "gap to perfect, %", "time saved, %", "share of perfect's saving, %"],
        [[scheme_label(row), *(with_interval(row, name) for name in columns)] for row in rows],
    )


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
    return Table(
        f"Time saved against the best routes without news, with 95% intervals over {first['replicates']} {over}",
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


def as_text(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]
    return "\n".join([table.caption, body[0], "  ".join("-" * width for width in widths), *body[1:]])


def closing_lines(out: Path, shown_as: Path) -> str:
    table = held_out_table(out) if (out / "held_out.csv").exists() else headline_table(out)
    return f"\n{as_text(table)}\n\nReport: {shown_as / 'report.html'}"
