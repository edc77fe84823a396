"""Each scheme's saving at the points of a design, and the factors that bear on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stdroute.analyses.held_out.settings import HeldOut
from stdroute.model.network import Array
from stdroute.sweep.config.ranges import Factor
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Setting, Study

_EVEN_SHARES = (np.arange(2**14) + 0.5) / 2**14


@dataclass(frozen=True, eq=False)
class Axis:
    """A factor at the points of a design."""

    factor: Factor
    shares: Array  # of its range, at each point

    @cached_property
    def _whole_values(self) -> Array:
        return np.array(self.factor.values(_EVEN_SHARES))

    @property
    def spread(self) -> Array:
        """Equally likely shares that stand for the whole range."""
        return self.factor.share(self._whole_values) if self.factor.whole else _EVEN_SHARES

    def bands(self, most: int) -> tuple[Array, list[tuple[float, float]]]:
        """The range in about equally likely parts: each point's part, and the parts' least and greatest values."""
        if not self.factor.whole:
            edges = self.factor.values(np.linspace(0, 1, most + 1))
            return np.minimum(self.shares * most, most - 1).astype(int), list(pairwise(edges))
        levels = np.unique(self._whole_values)
        firsts = levels if len(levels) <= most else np.unique(self.factor.values(np.arange(most) / most))
        lasts = [*(firsts[1:] - 1).tolist(), int(self.factor.high)]
        places = np.searchsorted(self.factor.share(firsts), self.shares + 1e-12, side="right") - 1
        return np.maximum(places, 0), list(zip(firsts.tolist(), lasts, strict=True))


@dataclass(frozen=True)
class Savings:
    """One setting's, in per cent of a trip, at each point of one combination of the networks' lists."""

    setting: Setting
    axes: tuple[Axis, ...]  # the networks' factors, and its own
    percent: Array
    networks: Array
    chance: Array  # the squared standard error; 0 with one network, which cannot show it

    @property
    def shows_chance(self) -> bool:
        return bool((self.networks > 1).all())


def sample_of(study: Study) -> str:
    return "held-out" if has_unseen_days(study) else "in-sample"


def read_savings(study: Study) -> Iterator[list[Savings]]:
    """For each series of the study, those of every setting but `none`. Held-out where there are any."""
    rows = _rows(study)
    groups = rows.groupby([rows.cell // len(study.series[0]), "scheme", "parameter"]).indices
    percent, high, networks = (rows[name].to_numpy(float) for name in ("percent", "high", "networks"))
    chance = np.where(networks > 1, ((high - percent) / stdtrit(np.maximum(networks - 1, 1), 0.975)) ** 2, 0)
    axes = [Axis(factor, factor.share(study.inputs.design[factor.column])) for factor in study.factors]
    for series, cells in enumerate(study.series):
        shared = [
            axis for axis in axes if not axis.factor.scheme and axis.factor.column in study.cells[cells[0]].factors
        ]
        found = []
        for setting in study.settings:
            own = (*shared, *(axis for axis in axes if axis.factor in setting.factors))
            if setting.label != "none" and (at := groups.get((series, setting.scheme, setting.parameter))) is not None:
                found.append(Savings(setting, own, percent[at], networks[at], chance[at]))
        yield found


def _rows(study: Study) -> pd.DataFrame:
    """In the order of the cells. With held-out days, those of the first method and number of training days."""
    keys = ["cell", "scheme", "parameter"]

    def read(table: str, names: dict[str, str], *others: str) -> pd.DataFrame:
        rows = pd.read_csv(
            study.out / table,
            usecols=[*keys, *names, *others],
            dtype=dict.fromkeys([*keys[1:], *others], str),
            keep_default_na=False,  # `perfect` has an empty parameter
            na_values={name: [""] for name in names},
        )
        return rows.rename(columns=names)

    if has_unseen_days(study):
        names = {"saving_percent": "percent", "saving_percent_high": "high", "replicates": "networks"}
        rows = read("held_out.csv", names, "method", "interval_over")
        rows.loc[rows.interval_over != "networks", "networks"] = 1
        rows = rows[rows.method == study.section(HeldOut).methods[0]].drop_duplicates(keys)
    else:
        rows = read("summary.csv", {"value_percent": "percent", "value_percent_high": "high", "networks": "networks"})
    return rows.sort_values("cell", kind="stable")
