"""The opening of the page: the answer in a few sentences and one figure."""

import math
from collections.abc import Iterator

from stdroute.report import figures
from stdroute.report.headline import headline_table, held_out_pairs, held_out_table
from stdroute.report.parts import Picture, Section, as_value, number, scheme_label
from stdroute.report.value import MOST_SCHEMES, SAVED
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study import Study


def the_answer(study: Study) -> Iterator[Section]:
    if study.config.held_out:
        pairs = [pair for pair in held_out_pairs(study.out) if scheme_label(pair[1]) != "none"]
        rows = [as_value(row) | {"value_seconds": row["saving_seconds"]} for _, row in pairs]
        series = {"held-out": rows, "in-sample": [inside for inside, _ in pairs]}
        words, table = _sentences("On days that the routes were not planned from", rows), held_out_table(study.out)
        words.append(_flattery(list(zip(*series.values(), strict=True))))
        name, caption = "held_out", "Held-out values are the ones to plan on. In-sample ones are upper estimates."
    else:
        rows = [row for row in read_table(study.out / "overall.csv") if scheme_label(row) != "none"]
        series, table = {"": rows}, headline_table(study.out)
        words = _sentences("In-sample, on the very days that the routes were planned from", rows)
        words.append("These are upper estimates: add held_out to the config for values on days not seen.")
        name, caption = "value", "In-sample time saved by each scheme."
    shown = {title: own[:MOST_SCHEMES] for title, own in series.items()}
    chart = figures.bars([scheme_label(row) for row in rows[:MOST_SCHEMES]], shown, "value_percent", SAVED)
    caption += " Whiskers are 95% intervals." + f" The first {MOST_SCHEMES} schemes are drawn." * (
        len(rows) > MOST_SCHEMES
    )
    table.folded = len(table.rows) > 15
    yield Section("The answer", [" ".join(words)], pictures=[Picture(name, caption, chart)], tables=[table])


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


def _flattery(pairs: list[tuple[Record, ...]]) -> str:
    both = [pair for pair in pairs if not math.isnan(pair[1]["value_percent"])]
    outside, inside = max(both, key=lambda pair: pair[1]["value_percent"] - pair[0]["value_percent"])
    if inside["value_percent"] - outside["value_percent"] < 0.1:
        return "In-sample, on the days that the routes were planned from, no scheme seems to save more."
    return (
        f"In-sample, on the days that the routes were planned from, {scheme_label(inside)} is flattered most: "
        f"it seems to save {number(inside['value_percent'])}%."
    )
