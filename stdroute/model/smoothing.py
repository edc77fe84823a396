"""Moving averages over the periods of a day."""

import numpy as np
from scipy.ndimage import correlate1d

from stdroute.model.network import Array

#: Half-widths in periods. The last stands for the whole day.
WIDTHS = (0, 2, 8, None)


def smoothed(values: Array, width: int | None, weight: Array | None = None) -> Array:
    """A triangular moving average along the first axis. It is 0 where nothing in reach has any weight."""

    def summed(terms: Array) -> Array:
        if width is None:
            return np.broadcast_to(terms.sum(axis=0), terms.shape)
        return correlate1d(terms, width + 1.0 - np.abs(np.arange(-width, width + 1)), 0, mode="constant")

    if weight is None:
        return values if width == 0 else summed(values) / summed(np.ones((len(values), 1)))
    return np.asarray(summed(values * weight) / np.maximum(summed(weight), 1e-300))
