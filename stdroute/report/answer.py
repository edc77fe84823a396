"""The opening of the page: the answer in a few sentences, one figure and one table."""

import math
from collections.abc import Callable

from stdroute.report import figures
from stdroute.report.parts import (
    ANSWER,
    MOST_SCHEMES,
    SAVED,
    Chapter,
    Picture,
    Section,
    Table,
    duration,
    number,
    scheme_label,
    with_interval,
)
from stdroute.statistics.tables import Record


def the_answer(
    where: str, series: dict[str, list[Record]], service: Callable[[Record], str], figure: str, caption: str
) -> Section:
    """The words and the table are about the first series, whose rows have `value_percent` and `value_seconds`."""
    sample, rows = next(iter(series.items()))
    shown = {title: bars[:MOST_SCHEMES] for title, bars in series.items()}
    chart = figures.bars([service(row) for row in shown[sample]], shown, "value_percent", SAVED)
    caption += " Whiskers are 95% intervals."
    if len(rows) > MOST_SCHEMES:
        caption += f" The first {MOST_SCHEMES} services are drawn."
    columns = {"value_percent": SAVED}
    if not math.isnan(rows[0]["value_seconds"]):
        columns["value_seconds"] = "seconds saved a trip"
    body = [[service(row), *(with_interval(row, name) for name in columns)] for row in rows]
    table = Table(
        f"One trip, {sample}, with 95% intervals", ["service", *columns.values()], body, folded=len(body) > 15
    )
    words = " ".join(_sentences(where, rows, service))
    return Section(Chapter.ANSWER, ANSWER, [words], pictures=[Picture(figure, caption, chart)], tables=[table])


def _sentences(where: str, rows: list[Record], service: Callable[[Record], str]) -> list[str]:
    perfect = next(row for row in rows if scheme_label(row) == "perfect")
    words = [f"{where}, {service(perfect)} {_saves(perfect)}."]
    others = sorted((row for row in rows if row is not perfect), key=lambda row: -row["value_percent"])
    if len(others) > 1:
        words.append(f"The best of the other services is {service(others[0])}, which {_saves(others[0])}.")
        words.append(f"The least good is {service(others[-1])}, which {_saves(others[-1])}.")
    elif others:
        words.append(f"The other service is {service(others[0])}, which {_saves(others[0])}.")
    return words


def _saves(row: Record) -> str:
    value, seconds = row["value_percent"], abs(row["value_seconds"])
    text = f"{'saves' if value >= 0 else 'costs'} {number(abs(value))}% of a trip"
    if not math.isnan(seconds):
        text += f", about {duration(seconds)}"
    return f"{text} (within chance of nothing)" if row["value_percent_low"] < 0 < row["value_percent_high"] else text
