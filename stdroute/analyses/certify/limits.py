"""The search's limits and version, for code that plans it without loading Numba."""

#: Part of a stored certificate's identity. Raise it if the meaning of a bound changes.
SEARCH_VERSION = 1
#: Entries in each array of the graph of histories. Once they are full, bounds stop rising.
CAPACITY = 2_000_000
MOST_SAVED_MULTIPLIERS = 20_000_000
SEARCH_BYTES = 280 * CAPACITY + 8 * MOST_SAVED_MULTIPLIERS
#: For each (step, node, day), and for each travel time.
STATE_BYTES, TIME_BYTES = 30, 4
#: With unequal probabilities, bounds this close, relatively, count as equal.
TOLERANCE = 1e-9
