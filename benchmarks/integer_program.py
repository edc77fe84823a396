"""The best policy without information, to node 0 from departure 0, as a plain integer program on HiGHS.

y[step, link] is 1 where the policy takes the link. Each day sends one unit of flow x through its
time-expanded graph, with x <= y. From the last step on the graph is static, and a flow round a cycle
there only adds time. Only states that the day can reach are included.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from stdroute import Network


def solve_exactly(network: Network, origin: int, seconds: float) -> float | None:
    """The optimum, or None if it is not proved in time."""
    last, links = network.periods - 1, network.links
    leaving = [np.flatnonzero(network.tails == node).tolist() for node in range(network.nodes)]
    costs = [0.0] * (network.periods * links)
    entries: list[tuple[int, int, int]] = []  # row, column, value
    limits: list[tuple[float, float]] = []

    def constrain(low: float, high: float, terms: dict[int, int]) -> int:
        entries.extend((len(limits), column, value) for column, value in terms.items())
        limits.append((low, high))
        return len(limits) - 1

    for step in range(network.periods):
        for own in leaving[1:]:
            constrain(0, 1, {step * links + link: 1 for link in own})
    for day in range(network.days):
        balance, waiting = {(0, origin): constrain(1, 1, {})}, [(0, origin)]
        while waiting:
            step, node = waiting.pop()
            for link in leaving[node]:
                time, flow = int(network.travel_time[step, link, day]), len(costs)
                costs.append(time)
                constrain(-np.inf, 0, {flow: 1, step * links + link: -1})
                entries.append((balance[step, node], flow, 1))
                arrival = min(step + time, last), int(network.heads[link])
                if arrival[1] != 0:
                    if arrival not in balance:
                        balance[arrival] = constrain(0, 0, {})
                        waiting.append(arrival)
                    entries.append((balance[arrival], flow, -1))
    rows, columns, values = zip(*entries, strict=True)
    matrix = coo_array((values, (rows, columns)), shape=(len(limits), len(costs)))
    result = milp(
        costs,
        constraints=LinearConstraint(matrix, *np.array(limits).T),
        integrality=np.arange(len(costs)) < network.periods * links,
        bounds=Bounds(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return result.fun / network.days if result.status == 0 else None
