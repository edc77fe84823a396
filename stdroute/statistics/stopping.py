"""How many replicates an interval of a given width takes, decided from those so far."""

import math

#: The spread of fewer replicates is too often small by chance, and an interval that stopped on it would be too narrow.
FIRST_LOOK = 20
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4


def next_count(count: int, half_width: float, within: float, most: int) -> int:
    """The replicates to have at the next look; `count` again to stop.

    It goes straight to the number that the present spread calls for. Each look is one more chance of stopping on a
    spread that is too small, so they are few.
    """
    if half_width <= within:
        return count
    growth = min(half_width / within, math.sqrt(_MOST_GROWTH)) ** 2
    return min(math.ceil(count * max(growth, _LEAST_GROWTH)), most)
