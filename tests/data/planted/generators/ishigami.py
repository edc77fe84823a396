import math

import numpy as np

from stdroute import Generator, Network


class Ishigami(Generator):
    """A steady road beside one that is quicker on one day of two. Live news saves 20% + the Ishigami function."""

    x1: float
    x2: float
    x3: float
    idle: float = 0.5  # from 0 to 1: it scales the noise, and leaves the mean alone
    noise: float = 0  # at most 8 percentage points either way

    def draw(self, rng):
        saving = 20 + math.sin(self.x1) + 7 * math.sin(self.x2) ** 2 + 0.1 * self.x3**4 * math.sin(self.x1)
        swing = round(40 * (saving + self.idle * self.noise * rng.uniform(-1, 1)))
        times = np.array([[[2000, 2000], [2000 - swing, 2000 + swing]]])
        return Network.from_arrays([1, 1], [0, 0], times)
