"""Small files, each made after a flaw that public files have, with the answers that were worked out for them."""

import pytest
from running import shared_data
from test_roads import CALM, seconds

from stdroute import InputError, equilibrate, read_network


def trips(*right, **options):
    """Each is an origin, a destination and the seconds between them."""

    def check(path):
        network = read_network(path, **options)
        for origin, destination, time in right:
            assert seconds(network, origin, destination) == pytest.approx(time, rel=0.01)

    return check


def loaded(demand, minutes):
    def check(path):
        found = equilibrate(path, (path if path.is_dir() else path.parent) / demand, {"none": 1})
        assert found.expected_time.item() == pytest.approx(minutes, rel=0.01)

    return check


def rush_hour(path):
    trips((1, 2, 540), window="07:00-09:00", **CALM)(path)
    with pytest.warns(UserWarning, match="link_tod.csv"):
        trips((1, 2, 240), **CALM)(path)


def both_directions(path):
    network = read_network(path)
    assert sorted(network.travel_time[0, :, 0] * network.step_seconds) == pytest.approx([100, 300], rel=0.01)


def polled(path):
    with pytest.raises(InputError, match="--time-unit min"):
        read_network(path)
    network = read_network(path, time_unit="min")
    assert (network.periods, network.step_seconds * network.steps_per_period) == (5, 3600)


CASES = {
    "two_way": trips((3, 1, 240), (1, 4, 540), **CALM),
    "modes": trips((1, 2, 720), **CALM),
    "hidden_drop": loaded("demand.csv", 4),
    "vdf_columns": loaded("demand.csv", 24),
    "per_lane_net.tntp": loaded("per_lane_trips.tntp", 10.35),
    "banned_turn": trips((1, 3, 570), (2, 3, 120), **CALM),
    "rush_hour": rush_hour,
    "both_directions": both_directions,
    "shared_link_id": trips((3, 1, 480), **CALM),
    "speed_list": trips((1, 3, 300), **CALM),
    "empty_time_net.tntp": trips((1, 4, 300), **CALM),
    "square_matrix": loaded("trips.csv", 2.25),
    "column_per_time": trips(("a", "c", 240)),
    "matsim": trips(("a", "c", 320), **CALM),
    "no_units_net.tntp": trips((1, 4, 26), **CALM),
    "infinite_net.tntp": trips((1, 4, 300), **CALM),
    "short_links": trips((1, 41, 115), **CALM),
    "empty_cells": trips((1, 5, 460), **CALM),
    "cut_headers": trips((1, 3, 240), **CALM),
    "streets.graphml": trips((9000000001, 9000000003, 155), **CALM),
    "polled": polled,
    "spelling": trips(("Harbour", "Station", 360)),
    "wide": trips(("a", "c", 240)),
    "intervals": trips(("a", "c", 240)),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_right_value(case):
    CASES[case](shared_data(f"../cases/{case}"))
