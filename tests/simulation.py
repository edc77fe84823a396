"""Readings whose truth is known, and what the best rule saves on them. It shares no code with the forecasts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from stdroute import Network
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.news import schedules
from stdroute.analyses.held_out.tables import sampling_of
from stdroute.model.days import refilled
from stdroute.model.topology import grid_layout
from stdroute.schemes import NoInformation

MEAN, DEVIATION, STEPS = 15, 4, 30  # in steps of 10 s: 150 s, 40 s, and periods of five minutes
LAYOUTS = {"parallel": ([1, 1], [0, 0]), "grid": grid_layout(9)[:2]}
#: Times stop changing in the last period, so the last departures are left out.
DEPARTURES = slice(1, -4)


@dataclass(frozen=True)
class World:
    """Each link's score is AR(1) with this memory. A time is normal in its score, or lognormal if `heavy`."""

    layout: str
    memory: float
    missing: float = 0
    runs: bool = False  # gaps last eight periods on average
    heavy: bool = False
    periods: int = 30

    def times(self, scores):
        times = MEAN * np.exp(0.7 * scores - 0.245) if self.heavy else MEAN + DEVIATION * scores
        return np.maximum(np.rint(times), 1).astype(int)

    def draw(self, rng, days, first_id=0):
        """The complete days, the same as they would be imported, and their scores."""
        shape = self.periods, len(LAYOUTS[self.layout][0]), days
        scores, chance = rng.standard_normal(shape), rng.random(shape)
        gaps = chance < self.missing
        for period in range(1, self.periods):
            scores[period] = self.memory * scores[period - 1] + np.sqrt(1 - self.memory**2) * scores[period]
            if self.runs:
                gaps[period] = chance[period] < np.where(gaps[period - 1], 7 / 8, self.missing / (1 - self.missing) / 8)
        ids = first_id + np.arange(days)
        complete = Network.from_arrays(*LAYOUTS[self.layout], self.times(scores), None, STEPS, day_ids=ids)
        observed = replace(complete, measured=~gaps) if self.missing else complete
        return complete, refilled(observed, observed), scores

    def best_saving(self, complete, observed, scores, lag):
        """Per cent saved on the complete days by re-planning on the true expected times, given what was read."""
        informed, blind = (self._mean_trip(complete, observed, scores, own) for own in (lag, None))
        return 100 * (1 - informed / blind)

    def _expected(self, scores, measured, through, period):
        mean, kept = np.zeros(scores.shape[1:]), np.zeros(scores.shape[1:])
        for earlier in range(through + 1):
            kept = np.where(measured[earlier], self.memory ** (period - earlier), kept)
            mean = np.where(measured[earlier], kept * scores[earlier], mean)
        if self.heavy:
            return np.maximum(MEAN * np.exp(0.7 * mean - 0.245 * kept**2), 1)
        return np.maximum(MEAN + DEVIATION * mean, 1)

    def _mean_trip(self, network, observed, scores, lag):
        measured = np.ones(scores.shape, bool) if observed.measured is None else observed.measured
        days, out = np.arange(network.days), [np.flatnonzero(network.tails == node) for node in range(network.nodes)]
        choices = np.array([np.resize(links, 4) if len(links) else [0] * 4 for links in out])
        policy = np.zeros((self.periods * STEPS, network.nodes, network.days), int)
        for period in range(self.periods):
            through = -1 if lag is None else period - lag
            now, soon, later = (self._expected(scores, measured, through, period + ahead) for ahead in range(3))
            onward = np.zeros((network.nodes, network.days))
            for _ in range(network.nodes):
                onward[1:] = (later + onward[network.heads])[choices[1:]].min(axis=1)
            value = np.tile(onward, (2 * STEPS + 1, 1, 1))
            for step in range(2 * STEPS - 1, -1, -1):
                time = now if step < STEPS else soon
                arrival = np.minimum(step + np.rint(time).astype(int), 2 * STEPS)
                total = (time + value[arrival, network.heads[:, None], days])[choices]
                value[step, 1:] = total[1:].min(axis=1)
                if step < STEPS:
                    policy[period * STEPS + step] = np.take_along_axis(choices, total.argmin(axis=1), 1)
        start, node, day = np.meshgrid(np.arange(self.periods)[DEPARTURES] * STEPS, range(1, network.nodes), days)
        step = start.copy()
        while node.any():
            link = policy[np.minimum(step, len(policy) - 1), node, day]
            step += network.travel_time[np.minimum(step // STEPS, self.periods - 1), link, day] * (node > 0)
            node = network.heads[link] * (node > 0)
        return (step - start).mean()


def daily_means(network, split, schemes, method="forecast", draw_days=None):
    """Mean trip times (scheme, day) with the baseline's first, and how their intervals are made."""
    folds = Folds(network, split, draw_days)
    runs = [Run(NoInformation(), "baseline", [0]), *(Run(scheme, method, [0]) for scheme in schemes)]
    times = np.array([taken[:, DEPARTURES, 1:].mean(axis=(1, 2)) for (taken,) in folds.trips(runs)])
    return times, sampling_of(split, folds.gap_share)


def reported_saving(network, split, draws, method="forecast"):
    """The estimate that a study of one network gives for a scheme with these draws."""
    times, sampling = daily_means(network, split, draws, method)
    return sampling.percent(times[:1] - times[1:], times[:1])


def true_times(train, complete, observed, schemes):
    """As `daily_means`, but timed on complete days, of which the traveller reads only what was measured."""
    fold = Fold(train, complete, RoadGraphs(train))
    fold.held_out = Days(complete, complete.travel_time, observed.measured, False)
    runs = [(NoInformation(), "baseline"), *((scheme, "forecast") for scheme in schemes)]
    return [fold.trips(own, schedules(own, train), how, [0])[0][:, DEPARTURES, 1:].mean() for own, how in runs]


def share_held(estimates, truth):
    """The per cent of intervals that hold the truth, with that figure's own 95% interval."""
    held = sum(own.low <= truth <= own.high for own in estimates)
    return 100 * held / len(estimates), [100 * end for end in stats.binomtest(held, len(estimates)).proportion_ci()]
