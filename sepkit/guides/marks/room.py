"""Room tone: what a removed sound should leave behind, rather than a ghost or a hole."""

import numpy as np
import scipy  # its subpackages are slow to load, and wait until they are used

from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram

_SIDE_SECONDS = 0.08  # before and after a stretch; they tell whether it lies in a pause
_LONGEST_PAUSE = 2.0  # seconds; a longer mark may well hold a whole phrase
_QUIET = 0.1  # a quantile of the power around
_LOUD = 0.9
# A side is silent if it lies far under the loud level, or well under it and near the quiet one.
_FAR_UNDER = 10**-2.5
_WELL_UNDER = 10**-1.5
_NEAR = 10**0.6
_HEADROOM = 2.0  # times the room's power; the room itself varies so much
_BANDS_AN_OCTAVE = 3
_LEAST_BINS = 4  # in a band
_SMOOTHING_FRAMES = 5
_TINY = 1e-30


class Room:
    """The room's tone at the samples from `start` to `stop`, judged from unmarked `frames`."""

    def __init__(self, spectrogram: Spectrogram, frames: np.ndarray, start: int, stop: int) -> None:
        self._spectrogram, self._start = spectrogram, start
        self._bands = LogBands(spectrogram.n_bins, _BANDS_AN_OCTAVE, _LEAST_BINS)
        powers = self._in_bands(spectrogram.features(frames))
        levels = self._bands.widths @ powers
        count = max(round(_SIDE_SECONDS / spectrogram.frame_seconds), 1)
        before, after = np.split(
            np.arange(len(frames)), [frames.searchsorted(start / spectrogram.short_time.hop)]
        )
        sides = [side for side in (before[-count:], after[:count]) if len(side)]
        sides.sort(key=lambda side: levels[side].mean())
        quiet, loud = np.quantile(levels, [_QUIET, _LOUD])
        silent = max(_FAR_UNDER * loud, min(_WELL_UNDER * loud, _NEAR * quiet))
        if loud < _NEAR * quiet:  # nothing but the room is around, so the mark sets the scale
            marked = spectrogram.features(spectrogram.short_time.frames_over(start, stop))
            silent = _FAR_UNDER * (self._bands.widths @ self._in_bands(marked)).max()
        is_short = stop - start <= _LONGEST_PAUSE * spectrogram.recording.sr
        self.is_pause = is_short and bool(levels[sides[-1]].mean() < silent)
        if self.is_pause:
            self._frames = frames[sides[0]]
            self._power = powers[:, sides[0]].mean(axis=1, keepdims=True)
        else:  # only what nearly always sounds is the room
            self._frames = frames[np.sort(np.argsort(levels, kind="stable")[:count])]
            self._power = np.quantile(powers, _QUIET, axis=1, keepdims=True)

    def excess(self, rest: np.ndarray) -> np.ndarray:
        """Give the (channels, bins, frames) of what stands above the room in these samples."""
        spectra = self._spectrogram.short_time.transform(rest)
        gains = (_HEADROOM * self._power + _TINY) / (self._powers(rest) + _TINY)
        return spectra * (1 - self._spread(np.minimum(gains, 1)))

    def filling(self, rest: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """Give the spectra of the tone that `rest` lacks, up to the level that was `recorded`."""
        lack = np.minimum(self._power, self._powers(recorded)) - self._powers(rest)
        tone = self._tone(rest.shape[-1])
        power = self._powers(tone).mean(axis=1, keepdims=True)
        gains = np.sqrt(lack.clip(0) / (power + _TINY))
        return self._spectrogram.short_time.transform(tone) * self._spread(gains)

    def _tone(self, length: int) -> np.ndarray:
        """Mix the room's frames at random, alike in all channels, to keep its place among them."""
        short_time, heard = self._spectrogram.short_time, self._spectrogram.spectra(self._frames)
        shape = (*heard.shape[1:], 1 + length // short_time.hop)
        phases = np.exp(2j * np.pi * np.random.default_rng(self._start).random(shape))
        return short_time.inverse((heard.swapaxes(0, 1) @ phases).swapaxes(0, 1), length)

    def _powers(self, samples: np.ndarray) -> np.ndarray:
        spectra = self._spectrogram.short_time.transform(samples)
        powers = self._in_bands(self._spectrogram.frontend.features(spectra))
        return scipy.ndimage.uniform_filter1d(powers, _SMOOTHING_FRAMES).clip(0)

    def _in_bands(self, magnitudes: np.ndarray) -> np.ndarray:
        return self._bands.means(np.square(magnitudes.T, dtype=np.float64)).T

    def _spread(self, gains: np.ndarray) -> np.ndarray:
        return self._bands.spread(gains.T).T
