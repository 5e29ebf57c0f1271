"""Bands of neighbouring bins, evenly spaced in log frequency."""

import numpy as np


class LogBands:
    """These bands sum, average or repeat values along their last axis, which holds the bins."""

    def __init__(self, n_bins: int, per_octave: int, least_bins: int = 1) -> None:
        edges = [0]
        while edges[-1] < n_bins:
            edges.append(max(edges[-1] + least_bins, int(edges[-1] * 2 ** (1 / per_octave))))
        self.starts, self.widths = np.array(edges[:-1]), np.diff([*edges[:-1], n_bins])

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1)

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.sums(values) / self.widths.astype(values.dtype)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.widths, axis=-1)
