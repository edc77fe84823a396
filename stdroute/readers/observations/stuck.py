"""Sensors that repeat their last value. Like a filled gap, a repeat makes the past predict the present."""

import numpy as np

from stdroute.model.network import Array
from stdroute.readers.quality import Quality

COUNTED_RUN = 3  # two equal readings in a row are common by chance


def stuck_readings(values: Array, run: int | None, quality: Quality) -> Array:
    """Count the runs of equal values (period, link, day), in which 0 is a gap. Give those to take as gaps.

    They are all but the first of each run of at least `run`; none if it is None.
    """
    least = run or COUNTED_RUN
    repeats = np.zeros(values.shape, bool)
    repeats[1:] = (values[1:] == values[:-1]) & (values[1:] > 0)
    stuck, length = np.zeros(values.shape, bool), np.ones(values.shape[1:], np.int32)
    for period in range(1, len(values)):
        length = length * repeats[period] + 1
        stuck[period] = length >= least
    for period in range(len(values) - 2, 0, -1):
        stuck[period] |= repeats[period] & stuck[period + 1]
    count = np.count_nonzero(stuck)
    quality.count(f"runs of {least} or more equal readings", np.count_nonzero(stuck[1:] & ~stuck[:-1]))
    quality.count(f"repeats in those runs, {'taken as gaps' if run else 'kept'}", count)
    if not run and count > 0.01 * np.count_nonzero(values):
        quality.notes.append(
            f"{count / np.count_nonzero(values):.1%} of the readings repeat the one before. If sensors stick, late "
            f"news seems worth more than it is; --stuck-run {least} takes such repeats as gaps."
        )
    return stuck if run else np.zeros(values.shape, bool)
