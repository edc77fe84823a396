"""A digest of what each versioned part gives on fixed inputs. `python tests/pins.py` records new versions."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from stdroute import certify, solve
from stdroute.analyses.certify.limits import SEARCH_VERSION
from stdroute.analyses.equilibrium.incidents import EvenCuts, LaneCuts, with_incidents
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import EQUILIBRIUM_VERSION, HELD_OUT_VERSION, LANES_VERSION, Method
from stdroute.analyses.equilibrium.trials import Trials
from stdroute.analyses.held_out import splits
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.placement.scoring import Scorer
from stdroute.model.days import completed
from stdroute.model.generators import GENERATORS, IncidentNetwork
from stdroute.model.incident_kinds import manual_kinds
from stdroute.model.incidents import IncidentModel
from stdroute.model.lane_incidents import LaneIncidents
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.schemes.builtin import BUILTIN_VERSION
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.objectives import as_objective
from stdroute.solver.sizes import GAPS_VERSION, SOLVER_VERSION
from stdroute.sweep.study.tasks import seeded

FILE = Path(__file__).parent / "data/pins.json"
SCHEMES = [
    "none",
    "perfect",
    "pretrip",
    "delayed:lag=2",
    "radio:links=1+4+9",
    "predictive:horizon=2",
    "perfect:classes=3",
]
SIGN, AIMS = "sign:node=1,links=all", ["on_time:budget=12", "schedule_delay:arrival=24"]


def results():
    """Each part's name with its version, and what it gives."""
    town = IncidentNetwork(nodes=6, periods=12, days=160, incidents=2, duration=10).draw(seeded(0))
    few = town.select_days(range(12))
    gappy = replace(few, measured=seeded(1).random(few.travel_time.shape) < 0.8)

    def trips(network, method, schemes=(*SCHEMES, "delayed:lag=1,noise=0.2"), aims=("expected_time",)):
        runs = [
            Run(as_scheme(scheme, network), method, [0], as_objective(aim, 24)) for scheme in schemes for aim in aims
        ]
        return [taken for (taken,) in Folds(network, splits.Split(split="past-to-future")).trips(runs)]

    for name, kind in GENERATORS.items():
        network = kind(**({} if name == "corridor" else {"nodes": 6}), days=3).with_days(seeded(0), 5)
        yield f"generator {name} {kind.version}", [network.tails, network.heads, network.travel_time]
    solved = [solve(few, 0, scheme, objective=aim) for scheme in (*SCHEMES, SIGN) for aim in ("expected_time", *AIMS)]
    measures = [
        getattr(solution, name)
        for solution in solved
        for name in ("objective_value", "standard_deviation", "percentile_95")
    ]
    yield f"solver {SOLVER_VERSION}, schemes {BUILTIN_VERSION}", measures
    yield f"search {SEARCH_VERSION}", [[certify(few, 5, 0, scheme, 2).upper for scheme in SCHEMES]]
    seeing = ["ahead:hops=1", "signs:nodes=1+4,hops=2,lag=1"]
    yield (
        f"solver {SOLVER_VERSION}, schemes {BUILTIN_VERSION}, search {SEARCH_VERSION}, views",
        [solve(few, 0, scheme, objective=aim).objective_value for scheme in seeing for aim in ("expected_time", *AIMS)]
        + [[certify(few, 5, 0, scheme, 2).upper for scheme in seeing]],
    )
    versions = splits.METHOD_VERSIONS
    plain = f"persistence {versions['persistence']}"
    yield f"{plain}, gaps {GAPS_VERSION}", [completed(gappy).travel_time, *trips(gappy, "persistence")]
    for method, version in versions.items():
        references = method in (splits.BASELINE, splits.CLAIRVOYANT)
        yield (
            f"{method} {version}",
            [
                taken
                for days in (town, few)
                for taken in (trips(days, method, ["none"]) if references else trips(days, method))
            ],
        )
    yield f"forecast {versions['forecast']}, gaps {GAPS_VERSION}", trips(gappy, "forecast")
    yield f"{plain}, detour {splits.DETOUR_VERSION}", trips(town, "persistence", [SIGN])
    yield (
        f"{plain}, detour {splits.DETOUR_VERSION}, goal {splits.GOAL_VERSION}",
        trips(town, "persistence", ["none", "delayed:lag=2", SIGN], AIMS),
    )
    yield f"forecast {versions['forecast']}, probes {BUILTIN_VERSION}", trips(town, "forecast", ["perfect:probes=0.4"])
    free, schemes = "schedule_delay:arrival=24,leave=free", ["none", "delayed:lag=2", SIGN]
    yield (
        f"solver {SOLVER_VERSION}, leaving",
        [solve(few, 0, scheme, objective=free).departure_shift for scheme in schemes],
    )
    yield (
        f"{plain}, goal {splits.GOAL_VERSION}, leaving {splits.LEAVING_VERSION}",
        trips(town, "persistence", schemes, [free]),
    )
    viewing = ["ahead:hops=1", "signs:nodes=1+4,hops=2,lag=1,probes=0.7"]
    yield (
        f"{plain}, regression {versions['regression']}, goal {splits.GOAL_VERSION}, views {splits.VIEWS_VERSION}",
        [
            taken
            for name in ("persistence", "regression")
            for taken in trips(few, name, viewing, ["expected_time", *AIMS])
        ],
    )
    scorer = Scorer(town, {0: np.arange(6) > 0}, slice(0, 5), splits.Split(split="past-to-future"))
    yield (
        f"placement by regression {versions['regression']}",
        [scorer.times([1, 4], option) for option in (True, False)],
    )
    yield f"equilibrium {EQUILIBRIUM_VERSION}", list(equilibria())
    yield from days_to_come()


def town_roads():
    town = Path(__file__).parent.parent / "config/sample/town"
    roads = read_supply(town, SupplyOptions())
    return roads, read_demand(town / "demand.csv", roads, SupplyOptions())


def days_to_come():
    roads, demand = town_roads()
    links = len(roads.supply.tails)
    model = LaneIncidents(np.full(links, 0.1), manual_kinds(np.full(links, 3)), 30)
    lanes = LaneCuts(roads.supply, model, 5, lambda days: model.draw(seeded(0), days))
    yield f"equilibrium's lanes {LANES_VERSION}", [lanes.levels(3), lanes.left_by_period(3), lanes.chances()]
    cuts, found = EvenCuts(roads.supply, IncidentModel(periods=8), 0.5, lambda: seeded(0)), []
    for loading, scheme in (("static", "radio:links=9+11+13+15"), ("queue", "delayed:lag=2")):
        method = Method(loading=loading, max_iterations=3, minutes=30)
        trials = Trials(cuts, method, splits.Split(split="fresh", test_days=8), 4, 2, 0)
        facts, _ = trials.run(demand, Problem(roads.supply, demand, method).scheme(scheme), 0.3)
        found += [facts["by_trial"], facts["gap"]]
    yield f"equilibrium {EQUILIBRIUM_VERSION}, held-out {HELD_OUT_VERSION}", found


def equilibria():
    """A few iterations of each loading, so that a change in the way to the answer shows too."""
    roads, demand = town_roads()
    for loading, scheme in (("static", "radio:links=9+11"), ("queue", "delayed:lag=2")):
        days = with_incidents(roads.supply, IncidentModel(periods=8, days=3), 0.5, seeded(0), loading == "static")
        problem = Problem(days, demand, Method(loading=loading, max_iterations=3, minutes=30))
        schemes = [problem.scheme(name) for name in ("none", scheme, "perfect")]
        loaded = problem.solve(problem.classes(schemes), np.array([0.5, 0.2, 0.3]))
        yield from (loaded.expected_time, loaded.gaps, loaded.error)


def digests():
    def digest(arrays):
        return hashlib.sha256(b"".join(np.round(np.array(array, float), 6).tobytes() for array in arrays)).hexdigest()[
            :16
        ]

    return {name: digest(arrays) for name, arrays in results()}


if __name__ == "__main__":
    recorded = json.loads(FILE.read_text()) if FILE.exists() else {}
    FILE.write_text(json.dumps(digests() | recorded, indent=2, sort_keys=True) + "\n")  # a recorded one never changes
