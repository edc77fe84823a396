from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from cases import QUEUE, trips
from hypothesis import given, settings
from hypothesis import strategies as st
from running import REPO

import stdroute
from stdroute.analyses.equilibrium.beliefs import Beliefs
from stdroute.analyses.equilibrium.held_out_queues import score_queues
from stdroute.analyses.equilibrium.incidents import EvenCuts, LaneCuts, days_of
from stdroute.analyses.equilibrium.knowledge import Knowledge
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import Method
from stdroute.model.incident_kinds import manual_kinds
from stdroute.model.incidents import IncidentModel
from stdroute.model.lane_incidents import Incidents, LaneIncidents
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.schemes.parsing import as_scheme
from stdroute.sweep.study.tasks import seeded


def parallel(count):
    roads = pd.DataFrame({"link": range(count), "from": "a", "to": "b", "free_flow": 10, "capacity": 100})
    return read_supply(roads, SupplyOptions()).supply


def beliefs_of(cuts, scheme, days=20):
    return Beliefs(cuts, as_scheme(scheme, Knowledge(cuts.usual).network), cuts.levels(days))


def lane_cuts(expected):
    model = LaneIncidents(np.array(expected), manual_kinds(np.resize([2, 3, 4], len(expected))), 60)
    return LaneCuts(parallel(len(expected)), model, 5, lambda days: model.draw(seeded(0), days))


@pytest.mark.parametrize("scheme", ["radio:links=1+2+4", "perfect"])
def test_twenty_days_give_the_saving_of_every_possible_day(monkeypatch, scheme):
    """A quick form of benchmarks/held_out_equilibrium.py: more scored days make up for its few repeats."""
    monkeypatch.syspath_prepend(REPO / "benchmarks")
    from held_out_equilibrium import exact_savings, ladder, savings

    exact = np.array(exact_savings(ladder(), scheme))[:, None]
    value, low, high = savings(ladder(), scheme, repeats=10, test_days=2000).swapaxes(0, 1)
    assert np.abs(value.mean(axis=1, keepdims=True) - exact).max() < 0.5
    assert np.mean((low <= exact) & (exact <= high)) >= 0.8


@pytest.mark.parametrize("incidents", [0, 0.4, 1, 2.7])
def test_an_unheard_link_has_its_mean_over_the_days_that_sound_the_same(incidents):
    cuts = EvenCuts(parallel(4), IncidentModel(incidents=incidents), 0.5, partial(seeded, 0))
    whole, part = int(incidents), incidents % 1
    days = [
        (np.isin(range(4), struck), chance / 4**count)
        for count, chance in ((whole, 1 - part), (whole + 1, part))
        for struck in product(range(4), repeat=count)
        if chance
    ]
    levels, chance = np.array([cut for cut, _ in days], int).T, np.array([chance for _, chance in days])
    alike = (levels[:2, :, None] == levels[:2, None, :]).all(axis=0) * chance[:, None]
    assert beliefs_of(cuts, "radio:links=0+1").strain_on(levels) == pytest.approx(
        16**levels @ alike / alike.sum(axis=0)
    )


def test_coarse_readings_give_the_mean_of_their_class():
    cuts = lane_cuts([1, 1, 1])
    levels = np.tile(np.arange(100), (3, 1))
    strain, chance = cuts.left_by_level() ** -4.0, cuts.chances()[0]
    slow = 600 / cuts.left_by_level() >= 1.5 * 600
    expected = [np.average(strain[same], weights=chance[same]) for same in (~slow, slow)]
    found = beliefs_of(cuts, "radio:links=0,classes=2").strain_on(levels)
    assert found[0] == pytest.approx(np.where(slow, expected[1], expected[0]))
    assert found[1] == pytest.approx(np.full(100, cuts.chances()[1] @ strain))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 0.002, 0.05, 3]), min_size=3, max_size=6), st.integers(1, 30), st.booleans())
def test_balanced_days_give_every_link_its_exact_mean(rates, days, lanes):
    even = EvenCuts(parallel(len(rates)), IncidentModel(incidents=sum(rates)), 0.5, partial(seeded, 0))
    cuts = lane_cuts(rates) if lanes else even
    for scheme in ("perfect", "radio:links=0+2"):
        strain, probability = beliefs_of(cuts, scheme, days).balanced_days(seeded(1))
        assert strain @ probability == pytest.approx(cuts.chances() @ cuts.left_by_level() ** -4.0)
        assert strain.min() > 1 - 1e-6 and probability.min() > 0 and len(probability) <= days + 1


def test_the_chances_of_lost_lanes_are_those_of_the_draws():
    cuts, days = lane_cuts([0.05, 0.5, 2, 0]), 40_000
    drawn = np.array([np.bincount(link, minlength=100) for link in cuts.levels(days)]) / days
    assert np.abs(np.cumsum(drawn - cuts.chances(), axis=1)).max() < 1.63 / np.sqrt(days)  # Kolmogorov, at 1%


def test_an_incident_takes_capacity_for_as_long_as_it_lasts():
    found = Incidents(*map(np.array, ([0, 0, 1], [0, 0, 1], [7.5, 10, 45], [12.5, 5, 30], [0.6, 0.2, 0.2])))
    cuts = LaneCuts(parallel(2), lane_cuts([1, 1]).model, 5, lambda days: found)
    left = cuts.left_by_period(2)
    assert left[:5, 0, 0] == pytest.approx([1, 0.8, 0.2, 0.6, 1])
    assert left[8:16, 1, 1] == pytest.approx([1, *[0.2] * 6, 1]) and (left[-1] == 1).all()
    # 0.4 x 12.5 of 60 minutes; and 0.8 x the 15 minutes that fall within the day.
    assert cuts.supply(2, static=True).capacity[0] == pytest.approx(np.array([[92, 100], [100, 80]]))


def queues(scheme, share, training, scored, gap=1e-4):
    """The days are given as the shares of link A's capacity that they leave, by period."""
    file = read_supply(QUEUE.query("day == 0").drop(columns=["day", "probability"]), SupplyOptions())
    training, scored = (
        np.stack([left, np.ones(left.shape)], axis=1) for left in (np.atleast_2d(days) for days in (training, scored))
    )
    demand = read_demand(trips(("a", "b", 120)), file, SupplyOptions())
    problem = Problem(days_of(file.supply, training), demand, Method(loading="queue", gap=gap))
    return score_queues(problem, problem.scheme(scheme), share, file.supply, scored)


@pytest.mark.parametrize(("share", "limits"), [(0, [16.667]), (0.25, [14.896, 12.292]), (1, [12.292, 12.292])])
def test_queues_on_other_days_of_the_same_kinds_are_in_equilibrium(share, limits):
    scored = queues("perfect", share, [1, 1, 1, 0.5], [0.5, 1, 1, 1] * 6)
    exact = stdroute.equilibrate(QUEUE, trips(("a", "b", 120)), {"none": 1 - share, "perfect": share}, "queue")
    assert scored.minutes.mean(axis=1) == pytest.approx(exact.expected_time.values, abs=0.02)
    assert scored.minutes.mean(axis=1)[: len(limits)] == pytest.approx(limits, abs=0.15)  # those of short steps
    assert scored.gap < 1e-3 and scored.vehicles.sum(axis=0) == pytest.approx(120)


def test_an_incident_never_met_leaves_the_textbook_queue_and_a_gap():
    scored = queues("perfect", 1, [1, 1], [1, 0.5])
    # All take link A. At half its capacity the wait grows evenly to an hour, where link B would have cost 10 minutes.
    assert scored.minutes[1] == pytest.approx([10, 40], abs=0.6)
    assert scored.gap == pytest.approx(25 / ((10 + 20 - 10 / 12) / 2) - 1, abs=0.03)


def test_nobody_acts_on_news_before_it_comes():
    training = np.array([[1, 1, 0.5], [1, 1, 0.5], [1, 0.4, 0.5], [1, 0.4, 1]])
    today = np.array([[1, 1, 0.55], [1, 1, 0.55], [1, 0.45, 0.55], [1, 0.45, 0.55]])
    past, days = (Knowledge(days_of(parallel(1), np.r_[left, np.ones((1, 3))][:, None])) for left in (training, today))
    (likest,) = days.likest_days(as_scheme("delayed:lag=1", days.network), 1, past)
    assert likest[:5].tolist() == [[0, 0, 0], [0, 0, 2], [0, 0, 2], [0, 1, 2], [0, 1, -1]]
