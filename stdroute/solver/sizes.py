"""The solver's limits and version, for code that plans solves without loading Numba."""

#: Part of every stored solve's identity. Raise it whenever a result could change.
SOLVER_VERSION = 1
#: The same, for every result on a network with gaps. Raise it whenever their draws could change.
GAPS_VERSION = 1
MOST_STEPS = 10_000_000
#: The most memory spent on labels shared between the solves of one network.
SHARED_BYTES = 256 * 2**20
#: Choosing when to leave holds about this much for each period, node and day.
LEAVING_BYTES = 56
#: With views: in each step, the days that route searches may carry past other views, unless nodes x days is more.
LEAST_EFFORT = 2**14
#: The destinations that are solved together, and the most memory that one thread spends on them.
BLOCK, BLOCK_BYTES = 32, 2_500_000_000


def fewest_in_block(longest: int) -> int:
    """A block costs the same however few lanes it fills, and one destination is quick where times are short."""
    return 4 if longest > 32 else 24


def block_pays(destinations: int, longest: int, days: int, steps_per_period: int) -> bool:
    """Whether a block is quicker than as many lone solves, whose vectors hold days and so gain from many of them."""
    cost = 2 + days / 12 if steps_per_period > 3 else 5 + days / 6  # as measured, in lone solves
    return min(destinations, BLOCK) >= max(fewest_in_block(longest), min(cost, 20) if longest > 32 else cost)
