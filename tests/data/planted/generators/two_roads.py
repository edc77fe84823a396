import math

import numpy as np

from stdroute import Generator, Network


class TwoRoads(Generator):
    """Two like roads whose times, in seconds, are independent normal AR(1) processes."""

    spread: float
    memory: float
    periods: int = 12
    days: int = 400

    def draw(self, rng):
        deviations = rng.standard_normal((self.days, 2, self.periods)).T
        for period in range(1, self.periods):
            fresh = math.sqrt(1 - self.memory**2) * deviations[period]
            deviations[period] = self.memory * deviations[period - 1] + fresh
        times = np.rint(600 + self.spread * deviations).astype(int)
        return Network.from_arrays([1, 1], [0, 0], times, steps_per_period=60, step_seconds=1)
