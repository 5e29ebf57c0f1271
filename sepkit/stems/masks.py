"""Wiener masks, and stems as the mixture through masks. Every channel keeps its own phase."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.kernels.elementwise import power as raised
from sepkit.stems.base import Stems
from sepkit.utils import limits
from sepkit.utils.errors import InputError

LARGEST_POWER = 16

# Neighbouring frames -> (sources, bins, frames), or with channels before the bins. They sum to 1.
Masks = Callable[[np.ndarray], np.ndarray]

_LEAST_WINDOWS = 4  # in a block, as the frames at its ends are made twice


def wiener_masks(models: Any, power: float = 2.0) -> np.ndarray:
    """Share each bin among the sources, by their magnitudes to a power.

    Parameters
    ----------
    models : array_like, shape (sources, ...)
        Each source's non-negative magnitudes.
    power : float
        1 shares by magnitude, and 2 by power, as a Wiener filter does.

    Returns
    -------
    np.ndarray, shape (sources, ...)
        Masks that add up to 1 everywhere. Where every model is zero, they share equally.

    Examples
    --------
    >>> wiener_masks([[3.0, 0.0], [1.0, 0.0]]).round(2).tolist()
    [[0.9, 0.5], [0.1, 0.5]]
    """
    check_mask_power(power)
    models = np.asarray(models)
    if models.dtype.kind not in "fiu" or models.ndim < 2 or not models.size:
        raise InputError("models must be real magnitudes, shaped (sources, ...)")
    if not 0 <= models.min() <= models.max() < np.inf:
        raise InputError("models must be finite and non-negative magnitudes")
    return shares(models.astype(np.result_type(models, np.float32)), power)


def check_mask_power(power: float) -> None:
    limits.check_number("mask_power", power, 0.1, LARGEST_POWER)


def shares(models: np.ndarray, power: float) -> np.ndarray:
    """`wiener_masks` without its checks, overwriting the models."""
    tiny = np.finfo(models.dtype).tiny
    models += tiny
    models /= models.max(axis=0)  # so that no power underflows in every source at once
    # Subnormal numbers would slow all that follows, and are hundreds of decibels down.
    models.clip(float(tiny) ** (0.5 / max(power, 1)), 1, out=models)
    masks = raised(models, power)
    masks /= masks.sum(axis=0)
    return masks


def wiener(
    spectrogram: Spectrogram, result: Factorization, groups: Sequence[list[int]], power: float
) -> Masks:
    def masks(frames: np.ndarray) -> np.ndarray:
        first, last = frames[0], frames[-1] + 1
        models = [spectrogram.to_bins(partial(result.model, own), first, last).T for own in groups]
        return shares(np.array(models), power / spectrogram.frontend.exponent).swapaxes(1, 2)

    return masks


def _weighted_sum(weights: np.ndarray, masks: np.ndarray) -> np.ndarray:
    total = np.zeros_like(masks[:1])
    for index in np.flatnonzero(weights):
        total += weights[index] * masks[index]
    return total


class Masked(Stems):
    def __init__(self, spectrogram: Spectrogram, masks: Masks, n_sources: int) -> None:
        recording = spectrogram.recording
        shape = (n_sources, recording.channels, recording.n_samples)
        super().__init__(shape, recording.dtype, _LEAST_WINDOWS * spectrogram.frontend.n_fft)
        self.spectrogram, self.masks = spectrogram, masks

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self._through(lambda masks: masks[:-1], start, stop, self.shape[0])
        # The masks add up to 1, so the last source is exactly what the others leave.
        samples[-1] = self.spectrogram.recording.read(start, stop) - samples[:-1].sum(axis=0)
        return samples

    def mix(self, weights: np.ndarray) -> Stems:
        """One inverse transform, for what differs from the input; none where nothing does."""
        base = weights[-1]

        def read(start: int, stop: int) -> np.ndarray:
            samples = self.spectrogram.recording.read(start, stop) * self.dtype.type(base)
            if (changes := (weights - base).astype(np.float32)).any():
                samples += self._through(partial(_weighted_sum, changes), start, stop, 1)[0]
            return samples

        return self.as_one(read)

    def _through(
        self, choose: Callable[[np.ndarray], np.ndarray], start: int, stop: int, count: int
    ) -> np.ndarray:
        """`count` signals: one for each of the chosen masks, then room."""
        short_time = self.spectrogram.short_time
        frames = short_time.frames_over(start, stop)
        spectra, masks = self.spectrogram.spectra(frames), choose(self._masks_at(frames))
        begin = short_time.span(frames[0], frames[-1] + 1)[0]
        samples = np.empty((count, self.shape[1], stop - start), self.dtype)
        for own, mask in zip(samples, masks, strict=False):
            own[:] = short_time.synthesise(spectra, mask)[:, start - begin : stop - begin]
        return samples

    def _masks_at(self, frames: np.ndarray) -> np.ndarray:
        """A frame outside the recording has the masks of the nearest one inside."""
        nearest = frames.clip(0, self.spectrogram.n_frames - 1)
        masks = self.masks(np.arange(nearest[0], nearest[-1] + 1))
        return masks if masks.shape[-1] == len(frames) else masks[..., nearest - nearest[0]]
