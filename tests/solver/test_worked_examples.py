"""The report's own examples: sections 3.2, 3.3 and 5.1."""

import pytest
from oracles import policy_outcomes, table_three, table_two

import stdroute

TOGETHER, SPLIT, ALONE = [[1, 2, 3]], [[1, 2], [3]], [[1], [2], [3]]


@pytest.mark.parametrize(
    ("scheme", "by_period"),
    [
        ("perfect", [SPLIT, ALONE, ALONE]),
        ("delayed:lag=1", [TOGETHER, SPLIT, ALONE]),
        ("pretrip", [SPLIT, SPLIT, SPLIT]),
        ("radio:links=ab", [TOGETHER, SPLIT, SPLIT]),
        ("none", [TOGETHER, TOGETHER, TOGETHER]),
        ("predictive:horizon=1", [ALONE, ALONE, ALONE]),
    ],
)
def test_table_two_event_collections(scheme, by_period):
    assert [stdroute.event_collections(table_two(), scheme, period) for period in range(3)] == by_period


def test_pretrip_knows_more_for_a_later_departure():
    assert stdroute.event_collections(table_two(), "pretrip", 1, departure=1) == ALONE


def test_table_three_heuristic_gives_four_and_a_half():
    solution = stdroute.solve(table_three(), "c", "none", labels="full")
    assert solution.expected_time.sel(departure=0, node="a") == 4.5
    assert solution.route("a", 0, day=1) == [(0, "a", "b", 0, 2), (2, "b", "c", 2, 3)]


def test_table_four_lists_every_policy():
    assert sorted(sum(times) / 2 for times in policy_outcomes(table_three(), 0, 2, "none")) == [
        2.5,
        3.5,
        3.5,
        4.5,
    ]
