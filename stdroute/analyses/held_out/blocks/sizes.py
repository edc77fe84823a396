"""When blocks pay and what they take, for code that must not load their kernels."""

from typing import NamedTuple

#: The destinations in a block, and the most steps that a node plans together. More destinations would push
#: the values that a pass still needs out of the cache.
WIDTH, LONGEST_RUN = 8, 12
#: For the forecasts and policies of the days that are driven together.
DAYS_BYTES = 2**28
_FEWEST_DESTINATIONS = 6  # a block costs the same however few lanes it fills
_LEAST_RELAXATIONS = 5e7  # in one pass over all days and destinations; a smaller study does not repay compiling


class Extent(NamedTuple):
    nodes: int
    links: int
    steps: int  # up to the last news
    days: int

    def pays(self, destinations: int) -> bool:
        relaxations = destinations * self.links * self.steps * self.days
        return destinations >= _FEWEST_DESTINATIONS and relaxations >= _LEAST_RELAXATIONS

    @property
    def bytes(self) -> int:
        """A block's values of both types with a copy, and two policies, beside the days' memory."""
        return self.nodes * (self.steps + 2 * LONGEST_RUN) * WIDTH * 20 + DAYS_BYTES
