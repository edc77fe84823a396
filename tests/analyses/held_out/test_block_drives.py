"""Destinations that are driven in blocks take the very trips that they take one by one."""

import subprocess
import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SCHEMES, networks
from running import planned

from stdroute import Network
from stdroute.analyses import held_out
from stdroute.analyses.held_out import folds
from stdroute.analyses.held_out.blocks import driving
from stdroute.analyses.held_out.blocks.planning import NarrowPlanner, Planner
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.splits import BASELINE, BUILTIN_METHODS, Split
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.parsing import as_scheme

CLOCKS = 1, 12, 13, 24  # each length of a run compiles anew, and these have two


def assert_same_trips(network, scheme, method, starts=None):
    """Gives the kinds of planner whose policies were followed."""
    run, found = Run(as_scheme(scheme, network), method, range(network.nodes)), []
    with patch.object(Planner, "trips", autospec=True, side_effect=Planner.trips) as followed:
        for in_blocks in (True, False):
            with patch.object(folds, "drives_in_blocks", return_value=in_blocks):
                found.append(Folds(network, Split(split="past-to-future"), starts=starts).trips([run])[0])
    for pair in zip(*found, strict=True):
        np.testing.assert_array_equal(*pair, strict=True)
    return {type(call.args[0]) for call in followed.call_args_list}


@settings(max_examples=150)
@given(
    st.sampled_from([3, 30])
    .flatmap(lambda longest: networks(11, 30, 9, 14, longest))
    .filter(lambda drawn: drawn.days > 1),
    st.sampled_from(CLOCKS),
    st.sampled_from([*SCHEMES, "perfect:noise=0.3"]),
    st.sampled_from([*BUILTIN_METHODS, "forecast", BASELINE]),
    st.integers(0, 2**32),
)
def test_blocks_equal_single_destinations(network, steps, scheme, method, seed):
    rng = np.random.default_rng(seed)
    measured = rng.random(network.travel_time.shape) < 0.8 if rng.random() < 0.2 else None
    starts = np.unique(rng.integers(0, network.nodes, 4)) if rng.random() < 0.5 else None
    with patch.object(driving, "DAYS_BYTES", int(rng.choice([1, 50_000, 2**28]))):
        assert assert_same_trips(replace(network, steps_per_period=steps, measured=measured), scheme, method, starts)


@pytest.mark.parametrize("method", ["forecast", "persistence"])
def test_a_town_whose_trips_are_shorter_than_its_day(method):
    """So each lane's plan joins the usual one at its own time. Its many short links go in several groups."""
    town = IncidentNetwork(nodes=49, periods=24, days=20, steps_per_period=12, step_seconds=10, duration=5)
    used = assert_same_trips(town.draw(np.random.default_rng(0)), "delayed:lag=1", method)
    assert used == {NarrowPlanner if method == "forecast" else Planner}


@pytest.mark.parametrize(("usual", "delay"), [(5, 3000), (300_000, 9)])
def test_times_beyond_sixteen_bits_are_planned_in_floats(usual, delay):
    rng = np.random.default_rng(0)
    times = usual + rng.integers(0, delay, (3, 6, 10))
    network = Network.from_arrays([0, 0, 1, 1, 2, 2], [1, 1, 2, 2, 3, 3], times, steps_per_period=12)
    assert Planner in assert_same_trips(network, "perfect", "forecast")


def test_a_small_study_loads_no_block_kernels():
    code = (
        "import sys; from stdroute.analyses.held_out import work, crossing, splits;"
        "from stdroute.model.generators import IncidentNetwork; from stdroute.schemes import NoInformation;"
        "import numpy; town = IncidentNetwork(nodes=16, periods=4, days=4).draw(numpy.random.default_rng(0));"
        "crossing.Folds(town, splits.Split(folds=2)).trips([crossing.Run(NoInformation(), 'baseline', range(16))]);"
        "print([name.rpartition('.')[2] for name in sys.modules if 'held_out.blocks.' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "['sizes']\n"


def test_parts_keep_blocks_whole_and_estimates_count_them(tmp_path):
    def plan(destinations):
        (tmp_path / "config.yaml").write_text(
            "networks: {generator: incident, nodes: 400, days: 40, steps_per_period: 6}\nheld_out: {split: fresh}\n"
            f"schemes: {{delayed: {{lag: 2}}}}\ntrips: {{destinations: {list(range(destinations))}}}\n"
        )
        study, _, tasks = planned(tmp_path / "config.yaml")
        needs = held_out.ANALYSIS.needs(study, study.cells[0])
        return needs, [task for task in tasks if task.kind == "evaluate"]

    (one, _), (many, tasks) = plan(1), plan(128)
    assert many.solves == len(tasks) and many.memory > one.memory + 2e8 and many.seconds > 0
    parts = held_out.ANALYSIS.parts(tasks, 3)
    assert sorted(task.id for part in parts for task in part) == sorted(task.id for task in tasks)
    replanned = [sum(task.resolved != "none" for task in part) for part in parts]
    assert all(count % 32 == 0 for count in replanned) and max(replanned) <= 128
