"""Holding an example against the recording's quiet moments, which bound the noise."""

from dataclasses import dataclass

import numpy as np

from sepkit.frontends.pooling import Pools

QUIET = 0.1  # of the time

_BANDS_AN_OCTAVE, _LEAST_BINS = 6, 4
_CLEAREST, _TYPICAL = 0.15, 0.5  # of the bands, by how little lies above the noise
_TOLERANCE_DB = 8  # real noise rises and falls by this much
_SAME_SHAPE_DB = 5
_RAISED_DB = (12, 30)  # under it, the floor may be the wanted sound's own; over it, anything
_ABSENT = 1e-9
_TOO_LOUD, _TRIMMED = 10.0, 2.0  # a band this far over its floor is lowered to that
_AUDIBLE = 1e-7  # of the example's loudest band; below it lies only rounding


@dataclass(frozen=True)
class Match:
    """How a recording's floor lies to the example."""

    decibels: float  # in the bands where it lies lowest
    is_same_shape: bool

    @classmethod
    def of(cls, floor: np.ndarray, noise: np.ndarray) -> "Match":
        bands = Pools(len(noise), _BANDS_AN_OCTAVE, _LEAST_BINS)
        levels = bands.means(noise)
        gaps = 10 * np.log10(bands.means(floor) / levels)[levels > _AUDIBLE * levels.max()]
        clearest, typical = np.quantile(gaps, [_CLEAREST, _TYPICAL])
        return cls(float(clearest), bool(typical - clearest < _SAME_SHAPE_DB))

    @property
    def raising(self) -> float:
        """The factor for an example that is too quiet. A floor of another shape is wanted sound."""
        is_too_quiet = _RAISED_DB[0] < self.decibels < _RAISED_DB[1] and self.is_same_shape
        return 10 ** (self.decibels / 10) if is_too_quiet else 1.0

    @property
    def lowering(self) -> float:
        """The factor for one that is too loud, or whose noise is not here at all."""
        if self.decibels > -_TOLERANCE_DB:
            return 1.0
        return 10 ** (self.decibels / 10) if self.is_same_shape else _ABSENT

    @property
    def is_absent(self) -> bool:
        return self.lowering == _ABSENT


def trimming(floor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A factor for each entry: below 1 where the example holds more than the noise."""
    return np.where(noise > _TOO_LOUD * floor, _TRIMMED * floor / noise, 1)
