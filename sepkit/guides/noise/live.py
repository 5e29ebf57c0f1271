"""The denoiser's gain rule, run forwards alone, with a noise that follows jumps in level."""

from collections import deque

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.guides.noise.profile import example_power, power

_MEMORY_SECONDS = 0.1  # of what earlier frames were found to hold
_SMOOTHING_SECONDS = 0.1
_FLOOR_SECONDS = 2.0  # over which the quietest moment gives the noise's level
_N_BANDS = 16
_QUIET_BAND = 2  # counted from the one with the least over the example
# The example's own level is believed while the floor is within these factors of it.
_QUIETER = 3
_LOUDER = 10  # more, as sustained music raises the floor too
_TINY = 1e-60


class LiveNoise:
    def __init__(self, example: np.ndarray, short_time: ShortTime, sr: int, reduce: float) -> None:
        peak = float(np.abs(example).max())
        self.profile = example_power(example / peak, short_time).astype(float) * peak**2
        self.edges = np.unique(np.geomspace(2, len(self.profile), _N_BANDS, False).astype(int))
        self.banded = np.add.reduceat(self.profile, self.edges)
        self.seconds, self.least = short_time.hop / sr, 10 ** (-reduce / 20)
        self.reset()

    def reset(self) -> None:
        self.wanted, self.ratios = np.zeros_like(self.profile), np.ones_like(self.banded)
        self.levels = deque([1.0], round(_FLOOR_SECONDS / self.seconds))

    def masks(self, spectra: np.ndarray) -> np.ndarray:
        """Those of the clean sound and the noise, as (2, bins, 1), for (channels, bins, 1)."""
        heard = power(spectra)[0]
        noise = self._level(heard) * self.profile + _TINY
        memory = np.exp(-self.seconds / _MEMORY_SECONDS)
        expected = memory * self.wanted + (1 - memory) * np.maximum(heard - noise, 0)
        self.wanted = heard * (expected / (expected + noise)) ** 2
        # A second step, from this frame's own estimate, keeps onsets sharp (Plapous et al., 2006).
        both = (self.wanted + expected) / 2
        gains = np.maximum(both / (both + noise), self.least)
        return np.array([gains, 1 - gains])[..., None]

    def _level(self, heard: np.ndarray) -> float:
        """The noise's power over the example's. It is no louder than the quietest bands."""
        if heard.any():
            step = 1 - np.exp(-self.seconds / _SMOOTHING_SECONDS)
            ratios = np.add.reduceat(heard, self.edges) / self.banded + _TINY
            self.ratios *= (ratios / self.ratios) ** step  # in decibels, to follow a fall as soon
            self.levels.append(np.sort(self.ratios)[: _QUIET_BAND + 1][-1])
        floor = min(self.levels)
        return min(max(1.0, floor / _LOUDER), floor * _QUIETER)
