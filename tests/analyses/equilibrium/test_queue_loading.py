from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import QUEUE, imbalance, random_case, trips
from hypothesis import given, settings
from hypothesis import strategies as st

import stdroute
from stdroute.analyses.equilibrium import dynamic

quick = settings(max_examples=10, deadline=None, derandomize=True)
SEEDS = st.integers(0, 10**6)


def queued(roads, demand, shares, **options):
    return stdroute.equilibrate(roads, demand, shares, "queue", **options)


@pytest.mark.parametrize(
    ("share", "wanted"), [(0, [16.667]), (0.25, [14.896, 12.292]), (0.5, [12.292] * 2), (1, [12.292] * 2)]
)
def test_a_queue_and_a_detour(share, wanted):
    found = queued(QUEUE, trips(("a", "b", 120)), {"none": 1 - share, "perfect": share})
    assert found.expected_time.values[: len(wanted)] == pytest.approx(wanted, rel=0.01)
    assert found.converged and found.gap_is_lower_bound


@quick
@given(SEEDS)
def test_vehicles_are_conserved_and_queues_are_first_in_first_out(seed):
    roads, demand = random_case(seed, periods=8, times=(0, 0.1, 0.6, 2.3))
    shares = {"none": 0.4, "pretrip": 0.1, "delayed:lag=3": 0.2, "perfect": 0.3}
    found = queued(roads, demand, shares, minutes=10, step_minutes=1, gap=2e-2)
    vehicles = found.flow / 60
    assert imbalance(vehicles.sum("period"), demand) < 1e-6
    on_links = (vehicles * found.time * found.flow.probability).sum().item()
    assert on_links == pytest.approx(found.expected_time.values @ list(shares.values()) * demand.volume.sum())
    assert (found.time.diff("period") >= -1 - 1e-9).all()
    # Newell's curves: a step's last vehicle leaves the queue when as many have been served as had come.
    for (link, day), own in roads.groupby(["link", "day"]):
        entering = vehicles.values[:, link, day]
        capacity = np.r_[own.capacity, np.full(len(entering) + 200, own.capacity.iloc[-1])] / 60
        come, served = np.cumsum(np.r_[0, entering, np.zeros(200)]), [0]
        for total, most in zip(come[1:], capacity, strict=False):
            served.append(min(served[-1] + most, total))
        for step in np.flatnonzero(come[1 : len(entering) + 1] > np.array(served[1 : len(entering) + 1]) + 1e-9):
            last = np.searchsorted(served, come[step + 1] - 1e-10) - 1
            wait = last + (come[step + 1] - served[last]) / capacity[last] - step - 1
            assert found.time.values[step, link, day] == pytest.approx(own.free_flow.iloc[0] + wait, abs=1e-6)


@quick
@given(SEEDS)
def test_without_traffic_the_times_are_the_single_travellers(seed):
    roads, _ = random_case(seed, periods=6)
    rng = np.random.default_rng(seed)
    roads = roads.assign(capacity=100, free_flow=roads.free_flow + 4 * (rng.random(len(roads)) < 0.03 * roads.period))
    times = roads.set_index(["period", "link", "day"]).free_flow.to_xarray().values
    ends, chances = roads.groupby("link").first(), roads.groupby("day").probability.first()
    network = stdroute.Network.from_arrays(ends["from"], ends["to"], times, chances)
    schemes = {"perfect": 0.5, "predictive:horizon=2": 0, "none": 0.3, "delayed:lag=2": 0.1, "pretrip": 0.1}
    found = queued(roads, trips((0, 3, 1e-6)), schemes, minutes=6, step_minutes=1, gap=1e-9).expected_time
    alone = {own: stdroute.solve(network, 3, own).expected_time.sel(node=0).mean().item() for own in schemes}
    assert found.values[:2] == pytest.approx([alone["perfect"], alone["predictive:horizon=2"]])
    for scheme in list(schemes)[2:]:  # DOT-PART is only a heuristic for these, and weighting the days can beat it
        assert alone["perfect"] - 1e-9 <= found.sel(scheme=scheme) <= alone[scheme] + 1e-9


@quick
@given(SEEDS)
def test_links_shorter_than_a_step_keep_their_times(seed):
    roads, demand = random_case(seed, times=(0, 0.02, 0.3, 0.9, 1.5), days=1)
    static = stdroute.equilibrate(roads.assign(b=0), demand, {"none": 1}).expected_time.item()
    found = queued(roads.assign(capacity=np.inf), demand, {"none": 1}, step_minutes=1, minutes=3)
    assert found.expected_time.item() == pytest.approx(static, abs=1e-5)


def clairvoyant(found, demand, minutes):
    """The least mean time on the links' final times, for a traveller who knows the day."""
    time, ends = found.time.values, list(zip(found.time["from"].values, found.time["to"].values, strict=True))
    time = np.concatenate([time, np.repeat(time[-1:], 60, axis=0)])

    @cache
    def to_go(node, step, target, day):
        if node == target or step >= len(time):
            return 0 if node == target else 1e6
        options = []
        for link, (tail, head) in enumerate(ends):
            if tail == node:
                whole, part = divmod(time[step, link, day], 1)
                rest = [to_go(head, step + int(whole) + late, target, day) for late in (0, 1)]
                options.append(time[step, link, day] + (1 - part) * rest[0] + part * rest[1])
        return min(options)

    total = sum(
        chance * volume * to_go(origin, step, target, day)
        for origin, target, volume in demand.itertuples(index=False)
        for day, chance in enumerate(found.time.probability.values)
        for step in range(minutes)
    )
    return total / minutes / demand.volume.sum()


@quick
@given(SEEDS)
def test_the_gap_is_that_of_an_independent_best_response(seed):
    roads, demand = random_case(seed)
    roads["capacity"] += roads.day * 1e-3  # so that the day is known at once, and the best response is exact
    options = {"minutes": 10, "step_minutes": 1}
    alone = queued(roads, demand, {"perfect": 1}, gap=1e-2, **options)
    assert not alone.gap_is_lower_bound
    assert alone.expected_time.item() / clairvoyant(alone, demand, 10) - 1 == pytest.approx(alone.gap, abs=1e-8)
    mixed = queued(roads, demand, {"none": 0.5, "radio:links=0+5+6": 0.2, "perfect": 0.3}, gap=1e-3, **options)
    assert mixed.expected_time[-1] <= clairvoyant(mixed, demand, 10) * (1 + mixed.gap + 1e-8)
    assert (mixed.expected_time.diff("scheme") <= (mixed.gap + 1e-8) * mixed.expected_time[0].item()).all()


def test_a_best_response_weighs_each_day_by_the_chance_of_being_there():
    """The time taken to the fork gives the day away. Plain DOT-PART would not notice, and would expect 7.5."""
    rows = [("s", "fork", 1, 2), ("fork", "t", 1, 11), ("fork", "t", 11, 1)]
    roads = pd.DataFrame(
        [(link, *row[:2], day, row[2 + day], 1e6) for link, row in enumerate(rows) for day in (0, 1)],
        columns=["link", "from", "to", "day", "free_flow", "capacity"],
    )
    demand = trips(("s", "t", 1), ("fork", "t", 1e-9)).assign(period=[0, 5])
    assert queued(roads, demand, {"none": 1}, step_minutes=1).expected_time.item() == pytest.approx(2.5)


def test_a_class_divides_where_one_set_of_splits_cannot_reach_equilibrium(monkeypatch):
    roads, demand = random_case(4)
    shares, options = {"none": 0.8, "perfect": 0.2}, {"minutes": 15, "step_minutes": 1}
    found = queued(roads, demand, shares, **options)
    vehicles = found.flow / 60
    assert found.converged and imbalance(vehicles.sum("period"), demand) < 1e-6
    on_links = (vehicles * found.time * found.flow.probability).sum().item()
    assert on_links == pytest.approx(found.expected_time.values @ [0.8, 0.2] * demand.volume.sum())
    monkeypatch.setattr(dynamic, "_MOST_PLANS", 0)
    with pytest.warns(UserWarning, match="NOT CONVERGED"):
        undivided = queued(roads, demand, shares, **options)
    assert undivided.gap > 1e-3 and undivided.iterations < dynamic.MOST_ITERATIONS
