"""The solver's limits and version, for code that plans solves without loading Numba."""

#: Part of every stored solve's identity. Raise it whenever a result could change.
SOLVER_VERSION = 1
#: The same, for every result on a network with gaps. Raise it whenever their draws could change.
GAPS_VERSION = 1
MOST_STEPS = 10_000_000
#: The most memory spent on labels shared between the solves of one network.
SHARED_BYTES = 256 * 2**20
#: The destinations that are solved together, and the most memory that one thread spends on them.
BLOCK, BLOCK_BYTES = 32, 2_500_000_000


def fewest_in_block(longest: int) -> int:
    """A block costs the same however few lanes it fills, and one destination is quick where times are short."""
    return 4 if longest > 32 else 24
