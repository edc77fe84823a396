"""What a study sampled: the ranges of its design, and where its replicates stopped."""

from collections.abc import Iterator

from stdroute.errors import counted
from stdroute.report.parts import MOST_ROWS, Chapter, Section, Table, lead, number
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Analysis, Results
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, marked_columns, table_rows


class Sampled(Analysis[None]):
    def applies(self, study: Study) -> bool:
        return study.config.design is not None or study.seeks_precision

    def tables(self, study: Study) -> dict[str, bool]:
        return {"cells": True}

    def write(self, results: Results[None]) -> None:
        results.write("cells", _rows(results.study))

    def sections(self, study: Study) -> Iterator[Section]:
        if study.config.design:
            yield _ranges(study, study.config.design.points)
        if study.seeks_precision:
            yield from map(lead, self.warnings(study))
            yield _precision(study)

    def warnings(self, study: Study) -> list[str]:
        rows = table_rows(study, "cells") if study.seeks_precision else []
        if not (short := [row for row in rows if row["stopped_at"] == "most"]):
            return []
        reason = (
            f"a saving there is known only within {max(widths):.3g} points, short of the precision asked for"
            if (widths := [row["within"] for row in short if row["within"] > row["asked"]])
            else "the intervals are as narrow as asked, but rest on too few networks for their 95% to be sure"
        )
        return [
            f"{len(short):,} of {counted(len(rows), 'cell')} stopped at replicates.most: {reason}. "
            "The tables mark them, in stopped_at. Raise `most` to go on from there."
        ]


def _rows(study: Study) -> Iterator[Record]:
    for index, cell in enumerate(study.cells):
        reached = {"within": cell.widest, "asked": cell.precision and cell.precision.within}
        yield marked_columns(study, index) | {"networks": cell.replicates} | (reached if study.seeks_precision else {})


def _ranges(study: Study, points: int) -> Section:
    body = [
        [
            f"{factor.scheme or 'networks'}: {factor.name}",
            str(factor).replace("..", " to "),
            ("on a log scale" if factor.log else "evenly") + ", in whole numbers" * factor.whole,
        ]
        for factor in study.factors
    ]
    lists = f", for each of {len(study.series):,} combinations of the networks' lists" * (len(study.series) > 1)
    words = (
        f"The ranges were sampled together at {points:,} points of a scrambled Sobol sequence{lists}. Each point has "
        "random networks of its own, on which all schemes are compared. An average over the ranges depends on the "
        "ranges chosen, and its interval is that of the average: the value at any one point can lie far outside it. "
        "The tables have a row for each point, and cells.csv lists the points."
    )
    return Section(Chapter.SCOPE, "The ranges", [words], tables=[Table("Ranges", ["key", "range", "spread"], body, 3)])


def _precision(study: Study) -> Section:
    cells = {index: cell for index, cell in enumerate(study.cells) if cell.precision}
    counts = sorted(cell.replicates for cell in cells.values())
    asked = " or ".join(dict.fromkeys(f"{cell.precision.within:g}" for cell in cells.values() if cell.precision))
    took = f"{counts[0]:,} to " * (counts[0] < counts[-1]) + counted(counts[-1], "network")
    words = (
        f"Networks were added until the 95% interval of each saving was within {asked} percentage points either side, "
        "and further where a few networks gave most of a saving; or until there were the most allowed. "
        f"That took {took}{' a cell' * (len(cells) > 1)}."
    )
    section = Section(Chapter.METHOD, "Replicates", [words])
    if not study.config.design:
        if counts[0] < counts[-1]:
            section.paragraphs.append(
                f"So that these cells count equally, averages take the first {counts[0]:,} of each."
            )
        body = [
            [cell_names(study)[index], f"{cell.replicates:,}", number(cell.widest or 0, 3)]
            for index, cell in list(cells.items())[:MOST_ROWS]
        ]
        header = ["cell", "networks", "least certain saving, points either side"]
        section.tables.append(Table("Where each cell stopped (cells.csv has all)", header, body, folded=len(body) > 15))
    return section


ANALYSIS = Sampled()
