"""The ordinary user equilibrium, from which a network with a demand takes its usual traffic."""

import numpy as np

from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import Method
from stdroute.model.supply import Assigned, Demand, Supply
from stdroute.schemes.builtin import NoInformation


def assign(supply: Supply, demand: Demand, gap: float) -> Assigned:
    problem = Problem(supply, demand, Method(gap=gap))
    loaded = problem.solve(problem.classes([NoInformation()]), np.ones(1))
    flow, time = loaded.flow[:, 0], loaded.time[:, 0]
    turning = float(loaded.expected_time[0] - flow @ time / demand.volumes.sum()) if supply.approaches else 0
    return Assigned(flow, time - supply.charge, float(loaded.gaps.max()), turning)
