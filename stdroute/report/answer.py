"""The opening of the page: the answer in a few sentences and one figure."""

import math

from stdroute.report import figures
from stdroute.report.parts import MOST_SCHEMES, SAVED, Chapter, Picture, Section, Table, number, scheme_label
from stdroute.statistics.tables import Record


def the_answer(
    where: str, caveat: str, series: dict[str, list[Record]], name: str, caption: str, table: Table
) -> Section:
    """The words are about the first series, whose rows have `value_percent` and `value_seconds`."""
    shown = {title: rows[:MOST_SCHEMES] for title, rows in series.items()}
    rows = next(iter(series.values()))
    chart = figures.bars([scheme_label(row) for row in rows[:MOST_SCHEMES]], shown, "value_percent", SAVED)
    caption += " Whiskers are 95% intervals."
    if len(rows) > MOST_SCHEMES:
        caption += f" The first {MOST_SCHEMES} schemes are drawn."
    table.folded = len(table.rows) > 15
    words = " ".join([*_sentences(where, rows), caveat])
    return Section(Chapter.ANSWER, "The answer", [words], pictures=[Picture(name, caption, chart)], tables=[table])


def _sentences(where: str, rows: list[Record]) -> list[str]:
    perfect = next(row for row in rows if scheme_label(row) == "perfect")
    seconds = "" if math.isnan(perfect["value_seconds"]) else f", or {number(abs(perfect['value_seconds']), 0)} s"
    words = [f"{where}, knowing every link's present time {_saves(perfect)} of a trip{seconds}."]
    others = sorted((row for row in rows if row is not perfect), key=lambda row: -row["value_percent"])
    if len(others) > 1:
        most, least = (f"{scheme_label(row)}, which {_saves(row)}" for row in (others[0], others[-1]))
        words.append(f"The other schemes range from {most}, to {least}.")
    elif others:
        words.append(f"The scheme {scheme_label(others[0])} {_saves(others[0])}.")
    return words


def _saves(row: Record) -> str:
    value, unclear = row["value_percent"], row["value_percent_low"] < 0 < row["value_percent_high"]
    return f"{'saves' if value >= 0 else 'costs'} {number(abs(value))}%" + " (within chance of nothing)" * unclear
