"""Bounds on the best policy for one trip: how much of a gap is the heuristic's error."""
