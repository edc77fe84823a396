from dataclasses import dataclass

import numpy as np
import pytest
from cases import BRAESS, TWO_ROUTES, imbalance, linear, random_case, trips
from hypothesis import given, settings
from hypothesis import strategies as st
from running import shared_data

import stdroute

quick = settings(max_examples=25, deadline=None, derandomize=True)


def times(roads, demand, share, **options):
    return stdroute.equilibrate(roads, demand, {"none": 1 - share, "perfect": share}, **options).expected_time.values


@pytest.mark.parametrize(
    ("share", "wanted"), [(0, [407 / 17]), (0.1, [405.4 / 17, 23.0706]), (0.32, [23.64] * 2), (1, [23.64] * 2)]
)
def test_two_routes(share, wanted):
    assert times(TWO_ROUTES, trips(("a", "b", 5)), share, gap=1e-9)[: len(wanted)] == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("share", "wanted"), [(0, [83]), (1 / 6, [85.25, 82]), (1 / 3, [87.5] * 2), (1, [87.5] * 2)])
def test_information_does_harm_in_the_network_of_braess(share, wanted):
    assert times(BRAESS, trips((1, 2, 6)), share, gap=1e-9)[: len(wanted)] == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    ("city", "objective", "toll", "distance"),
    [
        ("SiouxFalls", 4_231_335.287, 0, 0),
        ("Anaheim", 1_286_032.171, 0, 0),
        ("ChicagoSketch", 17_313_018.739, 0.02, 0.04),
    ],
)
def test_one_day_gives_the_published_equilibrium(city, objective, toll, distance):
    net, demand, flows = (shared_data("tntp") / f"{city}_{part}.tntp" for part in ("net", "trips", "flow"))
    found = stdroute.equilibrate(net, demand, {"none": 1}, gap=1e-10, toll_factor=toll, distance_factor=distance)
    capacity, length, time, b, power, _, cents = np.loadtxt(net, comments=("<", "~"), usecols=range(2, 9)).T
    flow = found.flow.values[:, 0]
    beckmann = flow @ (time * (1 + b * (flow / capacity) ** power / (power + 1)) + toll * cents + distance * length)
    assert found.gap <= 1e-10
    assert beckmann == pytest.approx(objective, rel=1e-9)
    assert flow == pytest.approx(np.loadtxt(flows, skiprows=1)[:, 2], abs=0.05)


def best_response(roads, demand, flow, links):
    """Mean minutes by Floyd and Warshall, for a traveller who is told the capacity of these links."""
    roads = roads.assign(flow=flow.values[roads.link, roads.day])
    roads["time"] = roads.free_flow * (1 + roads.b * (roads.flow / roads.capacity) ** roads.power) * roads.probability
    told = roads[roads.link.isin(links)].groupby("day").capacity.agg(lambda own: str(own.tolist()))
    total = 0
    for _, own in roads.groupby(roads.day.map(lambda day: told.get(day, ""))):
        least = np.full((5, 5), np.inf)
        for (_, tail, head), time in own.groupby(["link", "from", "to"]).time.sum().items():
            least[tail, head] = min(least[tail, head], time)
        for via in range(5):
            least = np.minimum(least, least[:, via, None] + least[via])
        total += least[demand["from"], demand["to"]] @ demand.volume
    return total / demand.volume.sum()


@quick
@given(
    st.integers(0, 10**6), st.sampled_from([(0.5, 0.3, 0.2), (1, 0, 0), (0, 0.1, 0.9)]), st.sampled_from([1e-2, 1e-9])
)
def test_the_gap_is_that_of_an_independent_best_response(seed, shares, gap):
    roads, demand = random_case(seed, times=(0, 1, 2, 3, 5))
    told = {"none": [], "radio:links=0+5+6": [0, 5, 6], "perfect": range(12)}
    found = stdroute.equilibrate(roads, demand, dict(zip(told, shares, strict=True)), gap=gap)
    spent = found.expected_time.values
    best = np.array([best_response(roads, demand, found.flow, links) for links in told.values()])
    assert (spent / np.maximum(best, 1e-300) - (best > 0)).max() == pytest.approx(found.gap, abs=1e-12)
    assert found.gap <= gap
    assert (np.diff(spent) <= (found.gap + 1e-12) * spent[:-1]).all()  # knowing more never hurts a class
    assert imbalance(found.flow, demand) < 1e-9
    on_links = (found.flow * found.time * found.flow.probability).sum().item()
    assert on_links == pytest.approx(spent @ shares * demand.volume.sum())


@dataclass(frozen=True)
class Told(stdroute.Scheme):
    def coverage(self, network, period):
        return stdroute.Coverage(network.all_links, through=period)


@pytest.mark.parametrize("loading", ["static", "queue"])
def test_splitting_a_class_changes_nothing(loading):
    roads, demand = random_case(3)
    whole = stdroute.equilibrate(roads, demand, {"none": 0.6, "perfect": 0.4}, loading)
    split = stdroute.equilibrate(roads, demand, {"none": 0.6, "perfect": 0.1, Told(): 0.3}, loading)
    assert split.expected_time.values == pytest.approx(whole.expected_time.values[[0, 1, 1]], rel=1e-9)
    assert split.flow.values == pytest.approx(whole.flow.values, abs=1e-6)


def test_the_error_covers_the_distance_to_a_tight_run():
    misses = 0
    for seed in range(30):
        rough, tight = (
            stdroute.equilibrate(*random_case(seed), {"none": 0.7, "perfect": 0.3}, gap=gap) for gap in (1e-3, 1e-12)
        )
        misses += (abs(rough.expected_time - tight.expected_time) > rough.error + tight.error).any().item()
    assert misses <= 1


def test_trips_that_compete_for_a_steep_link_do_not_creep():
    """Both detours take all but the same time, and the trip with the longer one gets the whole of the link."""
    links = [
        ("a", "m", 1, 1e-9),
        ("b", "m", 1, 1e-9),
        ("m", "t", 1, 10),
        ("a", "t", 11, 1e-9),
        ("b", "t", 11.0001, 1e-9),
    ]
    found = stdroute.equilibrate(linear([(1, links)]), trips(("a", "t", 1), ("b", "t", 1)), {"none": 1}, gap=1e-10)
    assert found.converged and found.iterations < 20
    assert found.flow.values[:, 0] == pytest.approx([0, 0.90001, 0.90001, 1, 0.09999], abs=1e-6)
