"""A weighted regression for each link and horizon, shrunk towards the one that all links share."""

import numpy as np

from stdroute.model.network import Array

# How strongly to shrink, as a share of the information in an average link's own data.
_STRENGTHS = (0.03, 0.3, 3, 30, 3000)
_PARTS = 4  # blocks of training days, left out in turn to choose the shrinkage


class Regression:
    """Predicts `target[period + horizon]` from `signs[period]`. Arrays are (period, link, day[, sign])."""

    def __init__(self, signs: Array, target: Array, weight: Array, farthest: int) -> None:
        periods, links, days, count = signs.shape
        parts = np.array_split(np.arange(days), min(_PARTS, days))
        self._gram = np.zeros((len(parts), farthest + 1, links, count, count))
        self._cross = np.zeros((len(parts), farthest + 1, links, count))
        for part, own in enumerate(parts):
            block, gram = slice(own[0], own[-1] + 1), np.zeros((links, count, count))
            for period in range(periods):
                now = signs[period, :, block]
                weighted = (now * weight[period, :, block, None]).transpose(0, 2, 1)
                gram += weighted @ now
                if periods - 1 - period <= farthest:
                    self._gram[part, periods - 1 - period] = gram
                later = target[period : period + farthest + 1, :, block].transpose(1, 2, 0)
                self._cross[part, : later.shape[2]] += (weighted @ later).transpose(2, 0, 1)

    def fit(self, signs: slice) -> Array:
        """Coefficients (horizon, link, sign) on some of the signs."""
        grams, crosses = self._gram[..., signs, signs], self._cross[..., signs]
        gram, cross = grams.sum(axis=0), crosses.sum(axis=0)
        if len(grams) < 2:
            return np.zeros_like(cross)
        tried = slice(min(1, len(gram) - 1), 4, 2)

        def score(strength: float, horizons: slice) -> tuple[Array, Array]:
            """For each left-out block and horizon: prediction x target, and prediction squared."""
            fits = _shrunk(gram[horizons] - grams[:, horizons], cross[horizons] - crosses[:, horizons], strength)
            square = np.einsum("phlf,phlf->ph", fits, (grams[:, horizons] @ fits[..., None])[..., 0])
            return np.einsum("phlf,phlf->ph", fits, crosses[:, horizons]), square

        def gain(strength: float) -> float:
            agreement, square = score(strength, tried)
            return float(np.sum(2 * agreement - square))

        strength = max(_STRENGTHS, key=gain)
        agreement, square = score(strength, slice(None))
        # Signs that do not help in every left-out block are noise, and acting on noise costs time.
        if not (2 * agreement - square)[:, :4].sum(axis=1).min() > 0:
            return np.zeros_like(cross)
        # Scale each horizon by how well it carried over to the left-out days.
        scale = np.clip(agreement.sum(axis=0) / np.maximum(square.sum(axis=0), 1e-300), 0, 1)
        return np.asarray(_shrunk(gram, cross, strength) * scale[:, None, None])


def _shrunk(gram: Array, cross: Array, strength: float) -> Array:
    shared = gram.mean(axis=-3, keepdims=True)
    identity = np.eye(gram.shape[-1])
    shared = shared + identity * (1e-4 * shared + 1e-12)  # signs may be collinear, or all 0
    pooled = np.linalg.solve(shared, cross.mean(axis=-2, keepdims=True)[..., None])
    return np.asarray(np.linalg.solve(gram + strength * shared, cross[..., None] + strength * shared @ pooled)[..., 0])
