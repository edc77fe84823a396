"""The formulas of docs/value-map.md. Give the results folder of a `value-map` study, and a PNG to draw if wanted.

They are fitted to the first two thirds of the design's points, and judged on the rest.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import stdtrit

from stdroute.report import figures
from stdroute.statistics.intervals import percent

SCHEMES = ["perfect", "delayed", "radio"]
FACTORS = ["severity", "incidents", "duration", "nodes"]
Formula = Callable[..., np.ndarray]  # from points and constants to savings (point, scheme)


def read_points(out: Path) -> pd.DataFrame:
    """A row for each point: its factors, each scheme's saving, and the variance that chance gives that."""
    rows = pd.read_csv(out / "held_out.csv").query("method == 'regression' and scheme in @SCHEMES")
    rows["chance"] = ((rows.saving_percent_high - rows.saving_percent) / stdtrit(rows.replicates - 1, 0.975)) ** 2
    savings, chance = (rows.pivot(index="point", columns="scheme", values=v) for v in ("saving_percent", "chance"))
    factors = rows.groupby("point")[[*FACTORS, "delayed_lag", "radio_links"]].first()
    points = factors.join(savings).join(chance.add_suffix("_chance"))
    return points.assign(lag=points.delayed_lag, coverage=points.radio_links / 100)


def disruption(points: pd.DataFrame, powers: Sequence[float] = (1.5, 1, 1, -1)) -> pd.Series:
    return (points[FACTORS] ** list(powers)).prod(axis=1)


def two_roads(points: pd.DataFrame, scale: float, fading: float, reach: float) -> np.ndarray:
    """The saving goes as the spread of a link's time: severity x the root of the share of time that it is struck."""
    live = scale * disruption(points, (1, 0.5, 0.5, -0.5))
    return np.array([live, live * np.exp(-fading * points.lag / points.duration), live * points.coverage**reach]).T


def free_powers(
    points: pd.DataFrame, most: float, half: float, fading: float, reach: float, *powers: float
) -> np.ndarray:
    live = most / (1 + half / disruption(points, powers))
    late = np.maximum(1 - fading * points.lag / points.duration, 0)
    return np.array([live, live * late, live * points.coverage**reach]).T


def simple(points: pd.DataFrame, most: float, half: float, fading: float) -> np.ndarray:
    return free_powers(points, most, half, fading, 0.5, 1.5, 1, 1, -1)


STARTS: dict[Formula, list[float]] = {
    two_roads: [1, 2, 0.7],
    simple: [30, 200, 1],
    free_powers: [30, 200, 1, 0.5, 1.5, 1, 1, -1],
}


def fit(formula: Formula, points: pd.DataFrame) -> list[float]:
    """Least squares, reweighted since chance grows with the saving. Rounded as the page gives them."""

    def errors(constants: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return ((formula(points, *constants) - points[SCHEMES].to_numpy()) * weights).ravel()

    constants, weights = np.array(STARTS[formula]), np.ones(1)
    for _ in range(4):
        constants = least_squares(errors, constants, args=(weights,)).x
        weights = (np.abs(formula(points, *constants)) + 0.5) ** -0.5
    return [float(f"{value:.3g}") for value in constants]


def print_errors(expected: np.ndarray, points: pd.DataFrame) -> None:
    for scheme, values in zip(SCHEMES, expected.T, strict=True):
        error, chance = np.sqrt([((points[scheme] - values) ** 2).mean(), points[f"{scheme}_chance"].mean()])
        print(f"  {scheme:8} spread {points[scheme].std():.2f}, error {error:.2f}, by chance alone {chance:.2f}")
    local_wins, chosen = points.radio > points.delayed, expected[:, 2] > expected[:, 1]
    lost = np.maximum(points.radio, points.delayed) - np.where(chosen, points.radio, points.delayed)
    print(
        f"  names the winner at {(chosen == local_wins).sum()} points; local news wins at {local_wins.sum()}. "
        f"A wrong choice loses at most {lost.max():.2f}"
    )


def print_biases(expected: np.ndarray, points: pd.DataFrame) -> None:
    print("  the measured saving as a per cent of the formula's, in the thirds of each range:")
    for name in (*FACTORS, "lag", "coverage"):
        at, thirds = {"lag": 1, "coverage": 2}.get(name, 0), pd.qcut(points[name], 3, labels=False).to_numpy()
        shares = (percent(points[SCHEMES[at]].to_numpy()[thirds == n], expected[thirds == n, at]) for n in range(3))
        print(f"    {name:10}", "; ".join(f"{value:.0f} ({low:.0f} to {high:.0f})" for value, low, high in shares))


def draw(points: pd.DataFrame, most: float, half: float, fading: float, path: str) -> None:
    with matplotlib.rc_context(figures.STYLE):
        figure, (live, contest) = figures.panels(2)
        along = np.geomspace(disruption(points).min(), disruption(points).max())
        live.scatter(disruption(points), points.perfect, s=9, color=figures.COLOURS[2])
        live.plot(along, most * along / (along + half), color="black")
        live.set(xscale="log", xlabel="disruption, x", ylabel="time saved, %")
        live.xaxis.set_major_formatter("{x:g}")
        figures.titled(live, "Live news of every link")
        local_wins, age = points.radio > points.delayed, points.lag / points.duration
        for side, marker, label in (
            (~local_wins, "o", "late news of every link"),
            (local_wins, "^", "live news of some"),
        ):
            contest.scatter(age[side], 100 * points.coverage[side], s=10, marker=marker, label=label)
        along = np.linspace(0, 1 / fading)
        contest.plot(along, 100 * (1 - fading * along) ** 2, color="black")
        contest.set(xlabel="lag / duration of an incident", ylabel="coverage, % of the links")
        figures.titled(contest, "Which saves more")
        figure.legend(loc="outside lower right", ncols=2)
        figure.savefig(path, dpi=130)


if __name__ == "__main__":
    points = read_points(Path(sys.argv[1]))
    fitted, unseen = points.iloc[: 2 * len(points) // 3], points.iloc[2 * len(points) // 3 :]
    for formula in STARTS:
        constants = fit(formula, fitted)
        print(f"{formula.__name__} {constants}, at {len(unseen)} other points:")
        print_errors(formula(unseen, *constants), unseen)
        print_biases(formula(unseen, *constants), unseen)
    if sys.argv[2:]:
        draw(unseen, *fit(simple, fitted), sys.argv[2])
