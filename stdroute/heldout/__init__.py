"""Policies built from training days, and driven through days not seen."""
