"""Days drawn by cutting the capacity of random links."""

from dataclasses import replace

import numpy as np

from stdroute.model.incidents import IncidentModel
from stdroute.model.supply import Supply


def with_incidents(supply: Supply, model: IncidentModel, lost: float, rng: np.random.Generator, static: bool) -> Supply:
    """Equally likely days over the one of `supply`. An incident takes the share `lost` of a road's capacity.

    It starts and lasts as in the incident model, or all day if `static`. A seed strikes the same links either way.
    """
    periods = 1 if static else model.periods + 1  # all are over in the last, which holds for ever
    shape = periods, len(supply.tails), model.days
    free_flow, whole, b, power = (
        np.broadcast_to(values, shape) for values in (supply.free_flow, supply.capacity, supply.b, supply.power)
    )
    connector = supply.centroids[supply.tails] | supply.centroids[supply.heads] | (supply.free_flow[0, :, 0] == 0)
    prone, capacity = np.flatnonzero(~connector | connector.all()), whole.copy()
    for day in range(model.days):
        for _ in range(int(model.incidents + rng.random())):
            link, start = prone[rng.integers(len(prone))], int(rng.integers(model.periods))
            end = min(start + max(1, round(model.duration * rng.uniform(0.5, 1.5))), model.periods)
            capacity[slice(None) if static else slice(start, end), link, day] = (1 - lost) * whole[0, link, day]
    days = {"day_ids": np.arange(model.days), "probability": np.full(model.days, 1 / model.days)}
    return replace(supply, free_flow=free_flow, capacity=capacity, b=b, power=power, **days)
