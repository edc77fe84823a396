"""The analyses that solve many destinations in blocks give what they give for one at a time."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from stdroute.analyses.held_out import folds
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.splits import CLAIRVOYANT, Split
from stdroute.analyses.placement import scoring
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.builtin import NoInformation
from stdroute.solver.city.blocks import BlockSolver

DESTINATIONS = list(range(35, 1, -1))


def town(days, gaps=False):
    rng = np.random.default_rng(0)
    network = IncidentNetwork(nodes=36, periods=10, days=days, steps_per_period=6, step_seconds=10, duration=5).draw(
        rng
    )
    return replace(network, measured=rng.random(network.travel_time.shape) < 0.9) if gaps else network


def assert_blocks_change_nothing(module, work):
    with patch.object(BlockSolver, "solve", autospec=True, side_effect=BlockSolver.solve) as block:
        together = work()
        assert block.called
        block.reset_mock()
        with patch.object(module, "worth_a_block", return_value=False):
            apart = work()
        assert not block.called
    for pair in zip(together, apart, strict=True):
        np.testing.assert_array_equal(*pair, strict=True)


def test_scores_of_sensors():
    weights = dict(zip(DESTINATIONS, np.random.default_rng(1).random((34, 36)), strict=True))

    def scores():
        scorer = scoring.Scorer(town(12), weights, slice(1, 8), None)
        return [scorer.times(links, True) for links in ([], [7], range(0, 120, 3), [7, 50], range(120))]

    assert_blocks_change_nothing(scoring, scores)


@pytest.mark.parametrize(("days", "gaps"), [(8, False), (8, True), (60, False)])
def test_clairvoyant_trips_on_held_out_days(days, gaps):
    run = Run(NoInformation(), CLAIRVOYANT, DESTINATIONS)
    assert_blocks_change_nothing(folds, lambda: Folds(town(days, gaps), Split(split="past-to-future")).trips([run])[0])
