"""A config's ranges, gathered into the factors of its design; and the few cells that stand for all its points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stdroute.errors import ParameterError
from stdroute.sweep.config.document import Document
from stdroute.sweep.config.keys import Config, Parameters
from stdroute.sweep.config.ranges import MOST_FACTORS, Factor, is_range, read_range, sample
from stdroute.sweep.study.study import Cell, Inputs, Study

TYPICAL_POINTS = 32


class Ranges:
    def __init__(self, document: Document, config: Config) -> None:
        self._document, self._config = document, config
        self.factors: dict[str, Factor] = {}  # by column

    def read(self, block: Parameters, types: Mapping[str, Any], scheme: str = "") -> Parameters:
        """The block, with a `Factor` in the place of each range."""
        found, has_design = dict(block), self._config.design is not None
        for name, value in block.items():
            if name in types and is_range(value, types[name], has_design):
                found[name] = self._add(read_range(name, scheme, value, types[name]))
        return found

    def _add(self, factor: Factor) -> Factor:
        if not self._config.design:
            raise ParameterError(
                factor.name, "is a range, but nothing samples it. Add `design: {points: 256}`, or give a list."
            )
        if (other := self.factors.setdefault(factor.column, factor)) != factor:
            raise ParameterError(factor.name, f"has another range elsewhere, {other}. Make them the same.")
        if len(self.factors) > MOST_FACTORS:
            raise ParameterError(factor.name, f"is a range too many; the limit is {MOST_FACTORS}. Fix some values.")
        return factor

    def points(self, inputs: Inputs) -> list[dict[str, float]]:
        """Each point's values, by column. They travel with the study, so that only one process draws them."""
        if not (design := self._config.design):
            return []
        if not self.factors:
            raise self._document.error(
                ("design",), "has no range to sample. Write one, as in `lag: {from: 0, to: 10}`, or remove it."
            )
        if inputs.design.keys() != self.factors.keys():
            inputs.design = sample(list(self.factors.values()), design.points, self._config.seed)
        return [dict(zip(inputs.design, values, strict=True)) for values in zip(*inputs.design.values(), strict=True)]


def examined(study: Study, series: range) -> list[Cell]:
    """The cells that stand for a series, so that planning does not grow with the points.

    The first are typical, since every start of a Sobol sequence is evenly spread. The others are at the ends of each
    range, and where the whole numbers, which sizes are, have their largest product.
    """

    def choose() -> list[Cell]:
        chosen, factors = list(series[:TYPICAL_POINTS]), study.cells[series[0]].factors
        columns = {column: np.array(study.inputs.design[column]) for column in factors}
        sizes = [columns[f.column] for f in study.factors if f.column in columns and f.whole and not f.scheme]
        for values in (*columns.values(), *([np.log1p(np.abs(sizes)).sum(axis=0)] if sizes else [])):
            chosen += [series[values.argmin()], series[values.argmax()]]
        return [study.cells[index] for index in dict.fromkeys(chosen)]

    return study.once((examined, series), choose)


def examined_cells(study: Study) -> list[Cell]:
    """Without a design, all."""
    return study.once(examined_cells, lambda: [cell for series in study.series for cell in examined(study, series)])
