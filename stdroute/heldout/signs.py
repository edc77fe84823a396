"""The regressors: signs, from the readings so far, that a link is slower or faster than usual."""

import numpy as np
from scipy.sparse import csr_array

from stdroute.compiled import kernel
from stdroute.model.network import Array, Network

#: The first signs come from the link's own readings, and the rest from other links.
OWN_SIGNS = 8
SIGNS = OWN_SIGNS + 4


class Signs:
    """Each sign is in steps."""

    def __init__(self, network: Network) -> None:
        shape, ones, links = (network.links, network.nodes), np.ones(network.links), network.all_links
        leaves, enters = (csr_array((ones, (links, ends)), shape=shape) for ends in (network.tails, network.heads))
        onward = enters @ leaves.T
        opposite = onward.multiply(onward.T)
        # Links downstream, links upstream, and other links into the same junction.
        groups = onward - opposite, onward.T - opposite, enters @ enters.T - csr_array((ones, (links, links)))
        self._averages = [csr_array(group.multiply(1 / np.maximum(group.sum(axis=1), 1)[:, None])) for group in groups]

    def of_days(self, readings: Array, measured: Array, usual: Array) -> Array:
        """(period, link, day, sign) from whole days (period, link, day)."""
        signs, ratios = np.zeros((*readings.shape, SIGNS)), np.zeros(readings.shape)
        _own_signs_of_days(readings, np.array(measured), usual, signs, ratios)
        for period in range(len(readings)):
            self._add_neighbours(signs[period], ratios[period], usual[period])
        return signs

    def of_today(
        self, readings: Array, measured: Array, known: Array, usual: Array, with_earlier: bool
    ) -> tuple[Array, Array]:
        """(link, sign) at each link's latest reading, and if wanted the own signs (period, link, sign) up to it.

        A link that is not covered counts as usual.
        """
        signs, ratios = np.zeros((len(known), SIGNS)), np.zeros(len(known))
        earlier = np.zeros((len(readings), len(known) if with_earlier else 1, OWN_SIGNS))
        _own_signs_of_today(readings, measured, usual, known, signs, ratios, earlier)
        self._add_neighbours(signs, ratios, usual[np.where(known > 0, known, known.max()) - 1, np.arange(len(known))])
        return signs, earlier

    def _add_neighbours(self, signs: Array, ratios: Array, usual: Array) -> None:
        for index, average in enumerate(self._averages):
            signs[..., OWN_SIGNS + index] = usual * (average @ ratios)
        signs[..., -1] = usual * ratios.mean(axis=0)


@kernel
def _own_signs(readings: Array, measured: Array, usual: Array, signs: Array, ratios: Array) -> None:
    """One link's signs in each period of one day, each from that period and earlier ones."""
    previous = recent = total = 0.0
    for period in range(len(readings)):
        now, mean = readings[period], usual[period]
        ratio = 2 * (now - mean) / (now + mean)  # like a logarithm, but bounded
        recent, total = (0.7 * recent + 0.3 * ratio if period else ratio), total + ratio
        stuck = period > 0 and now == readings[period - 1]
        signs[period, 0] = now - mean
        signs[period, 1] = mean * ratio
        signs[period, 2] = mean * (previous if period else ratio)
        signs[period, 3] = mean * recent
        signs[period, 4] = mean * total / (period + 1)
        signs[period, 5] = (now - mean) * (stuck or not measured[period])
        signs[period, 6] = mean * abs(ratio)
        signs[period, 7] = mean  # the intercept
        ratios[period] = previous = ratio


@kernel
def _own_signs_of_days(readings: Array, measured: Array, usual: Array, signs: Array, ratios: Array) -> None:
    for link in range(readings.shape[1]):
        for day in range(readings.shape[2]):
            _own_signs(
                readings[:, link, day],
                measured[:, link, day],
                usual[:, link, day],
                signs[:, link, day],
                ratios[:, link, day],
            )


@kernel
def _own_signs_of_today(
    readings: Array, measured: Array, usual: Array, known: Array, signs: Array, ratios: Array, earlier: Array
) -> None:
    ratio = np.zeros(len(readings))
    for link, count in enumerate(known):
        if count:
            history = earlier[:, min(link, earlier.shape[1] - 1)]
            _own_signs(readings[:count, link], measured[:count, link], usual[:count, link], history, ratio)
            for sign in range(OWN_SIGNS):
                signs[link, sign] = history[count - 1, sign]
            ratios[link] = ratio[count - 1]
