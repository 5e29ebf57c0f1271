"""Neighbouring rows of a matrix, added together. If V = WH, then pooled V = (pooled W) H."""

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_POOLS_AT_ONCE = 16  # in one matrix product, which is quick however the matrix is laid out
_QUIETEST = 1e-9  # of the loudest row's level; a silent row counts as this loud


class Pools:
    """About `count` runs of rows, of like weight in the divergence. A loud row stays alone."""

    def __init__(self, levels: np.ndarray, beta: float, count: int) -> None:
        self.levels = np.maximum(levels / np.float64(levels.max() or 1), _QUIETEST)
        weights = divergence_weights(self.levels, min(beta, 2))
        shares = _shares(weights, count)
        places = (np.cumsum(shares) - shares / 2).astype(int)
        _, self.starts, self.of_row, sizes = np.unique(
            places, return_index=True, return_inverse=True, return_counts=True
        )
        # Each row has a part in its pool's mean that gives it the say it had in the divergence.
        mean_levels = np.add.reduceat(self.levels, self.starts) / sizes
        totals = np.add.reduceat(weights, self.starts)
        self.parts = weights / self.levels * (mean_levels / totals)[self.of_row]
        # The mean, times the gain, weighs what the rows did together. Below beta = 1 that would
        # take gains without bound, so there the pools have only `weight` of it.
        self.gains = sizes[:, None] ** (1 / max(beta, 1))
        self.weight = (len(sizes) / len(levels)) ** max(1 - beta, 0)

    def __call__(self, X: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Pool the rows of `X / scale`."""
        pooled = np.empty((len(self.starts), X.shape[1]), X.dtype)
        edges = np.append(self.starts, len(X))

        def fill(some: slice) -> None:
            rows = slice(edges[some.start], edges[some.stop])
            is_member = np.arange(some.start, some.stop)[:, None] == self.of_row[rows]
            means = (is_member * self.parts[rows]).astype(X.dtype) @ X[rows]
            pooled[some] = means * (self.gains[some] / scale)

        parallel_map(fill, pieces(len(pooled), _POOLS_AT_ONCE))
        return pooled

    def spread(self, pooled: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Share each pool among its rows, in the proportions of `like`, which is positive."""
        return like * (pooled / self(like))[self.of_row]


def divergence_weights(levels: np.ndarray, beta: float) -> np.ndarray:
    """Weigh rows or columns as the divergence does: as their levels to the power beta."""
    return (levels / (levels.max() or 1)) ** max(beta, 0)


def _shares(weights: np.ndarray, count: int) -> np.ndarray:
    """Scale the weights so that they sum to `count` once each is cut off at 1."""
    # With the k heaviest cut off, the others share count - k. The right k gives the largest scale.
    others = np.cumsum(np.sort(weights))[::-1][:count]
    return np.minimum(weights * np.max((count - np.arange(count)) / others), 1)
