"""Gaps, values and their intervals."""
