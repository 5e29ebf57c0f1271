"""The short-time Fourier transform and its windows. Frame t is centred on t * hop."""

from functools import cached_property
from typing import Any

import numpy as np

from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

# Sums of cosines, written out because importing scipy.signal takes longer than a short separation.
_COSINES = {"hann": (0.5, -0.5), "hamming": (0.54, -0.46), "blackman": (0.42, -0.5, 0.08)}
_LEAST_COVERAGE = 0.01  # dividing by less would turn masking into loud clicks
_UNCOVERED = 1e-10  # a sample whose windows sum to less comes back as zero
LONG = 2**21  # samples of all channels; fewer are transformed before the compiler has loaded


def analysis_window(name: str, n_fft: int) -> np.ndarray:
    """Return the periodic window of that name."""
    if isinstance(name, str) and name in _COSINES:
        phase = 2 * np.pi * np.arange(n_fft) / n_fft
        return np.sum([a * np.cos(k * phase) for k, a in enumerate(_COSINES[name])], axis=0)
    from scipy.signal import get_window

    try:
        if isinstance(name, str):
            return get_window(name, n_fft)
    except (ValueError, TypeError):
        pass
    raise SettingsError(
        f"unknown window {name!r}; use {', '.join(_COSINES)} or the name of another"
        " scipy.signal window that takes no parameter"
    )


def synthesis_window(name: str, n_fft: int, hop_length: int) -> np.ndarray:
    """Return the window with which overlap-add restores the signal, or refuse the hop."""
    limits.check_integer("n_fft", n_fft, 4, limits.N_FFT)
    least_hop = -(-n_fft // limits.OVERLAP)
    limits.check_integer(f"with `n_fft={n_fft}`, `hop_length`", hop_length, least_hop, n_fft)
    window = analysis_window(name, n_fft)
    coverage = np.bincount(np.arange(n_fft) % hop_length, window**2)
    if coverage.min() < _LEAST_COVERAGE * coverage.max():
        raise SettingsError(
            f"a {name} window of {n_fft} samples cannot be inverted cleanly at a hop of"
            f" {hop_length}; use `hop_length={n_fft // 4}`"
        )
    return window / np.resize(coverage, n_fft)


class ShortTime:
    """This is the STFT and its inverse, on a whole signal or on any span of its frames."""

    def __init__(
        self, n_fft: int, hop: int, window: str = "hann", *, is_long: bool = False
    ) -> None:
        """With `is_long`, there is enough work to be worth compiled code."""
        self.synthesis = synthesis_window(window, n_fft, hop)
        self.analysis = analysis_window(window, n_fft)
        self.n_fft, self.hop = int(n_fft), int(hop)
        self._is_long = is_long

    def span(self, first: int, last: int) -> tuple[int, int]:
        """Return the bounds of the samples under the frames from `first` up to `last`."""
        begin = first * self.hop - self.n_fft // 2
        return begin, begin + (last - first - 1) * self.hop + self.n_fft

    def frames_over(self, start: int, stop: int) -> np.ndarray:
        """List every frame that touches these samples, even if centred outside the recording.

        With those, its two ends are as well covered as its middle, and cannot pop.
        """
        before, after = self.span(0, 1)
        return np.arange((start - after) // self.hop + 1, (stop - 1 - before) // self.hop + 1)

    def analyse(self, samples: np.ndarray, chosen: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Transform the chosen frames of a span to (..., bins, frames), with bins contiguous."""
        dtype = np.result_type(samples.dtype, np.float32)
        if dtype == np.float32 and self._plan:
            starts = np.arange(0, samples.shape[-1] - self.n_fft + 1, self.hop)[chosen].copy()
            return self._plan.analyse(samples, starts).swapaxes(-1, -2)
        frames = np.lib.stride_tricks.sliding_window_view(samples, self.n_fft, axis=-1)
        # Unless it is asked to scale, NumPy transforms float32 in float64, several times slower.
        window = (self.n_fft * self.analysis).astype(dtype)
        windowed = frames[..., :: self.hop, :][..., chosen, :] * window
        return np.fft.rfft(windowed, norm="forward").swapaxes(-1, -2)

    def synthesise(self, spectra: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
        """Overlap-add these frames. A sample is right if all its frames are among them.

        `gains` multiply them, and have their shape, or only their last axes.
        """
        if spectra.dtype == np.complex64 and self._plan:
            by_frame = None if gains is None else gains.swapaxes(-1, -2)
            return self._plan.synthesise(spectra.swapaxes(-1, -2), by_frame)
        spectra = spectra if gains is None else spectra * gains
        frames = np.fft.irfft(spectra.swapaxes(-1, -2), self.n_fft)
        frames *= self.synthesis.astype(frames.dtype)
        return _overlap_add(frames, self.hop)

    def transform(self, samples: np.ndarray) -> np.ndarray:
        """Transform a whole signal, with silence around it."""
        length = samples.shape[-1]
        begin, end = self.span(0, 1 + length // self.hop)
        padding = [(0, 0)] * (samples.ndim - 1) + [(-begin, max(end - length, 0))]
        return self.analyse(np.pad(samples, padding)[..., : end - begin])

    def inverse(
        self, spectra: np.ndarray, length: int, gains: np.ndarray | None = None
    ) -> np.ndarray:
        samples = self.synthesise(spectra, gains)
        # Only the two ends lack some of their frames.
        count = min(spectra.shape[-1], 2 * -(-self.n_fft // self.hop))
        weights = np.broadcast_to(self.analysis * self.synthesis, (count, self.n_fft))
        coverage = _overlap_add(weights, self.hop)
        coverage = np.where(coverage > _UNCOVERED, coverage, np.inf)
        half = len(coverage) // 2
        samples[..., :half] /= coverage[:half]
        samples[..., half - len(coverage) :] /= coverage[half:]
        samples = samples[..., self.n_fft // 2 :][..., :length]
        return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, length - samples.shape[-1])])

    @cached_property
    def _plan(self) -> Any:
        """The compiled transform, or None where NumPy's serves. It alone loads numba."""
        if not self._is_long:
            return None
        from sepkit.frontends.fft.stockham import Plan, has_plan

        return Plan(self.analysis, self.synthesis, self.hop) if has_plan(self.n_fft) else None


class LowDelay(ShortTime):
    """A long window that analyses, and a short one that gives back only its last two hops.

    Their product is a Hann window there (Mauler and Martin, 2007).
    """

    def __init__(self, n_fft: int, hop: int) -> None:
        self.n_fft, self.hop, self._is_long = n_fft, hop, False
        product, rising = analysis_window("hann", 2 * hop), n_fft - hop
        squared = np.r_[analysis_window("hann", 2 * rising)[:rising], product[hop:]]
        self.analysis = np.sqrt(squared)
        self.synthesis = np.pad(product, (n_fft - 2 * hop, 0)) / np.maximum(
            self.analysis, _UNCOVERED
        )

    def latest(self, spectra: np.ndarray) -> np.ndarray:
        """Synthesise one frame of (..., bins, 1). All but these last two hops of it is zero."""
        kept = slice(-2 * self.hop, None)
        return np.fft.irfft(spectra[..., 0], self.n_fft)[..., kept] * self.synthesis[kept]


def _overlap_add(frames: np.ndarray, hop: int) -> np.ndarray:
    *leading, n_frames, n_fft = frames.shape
    n_hops = -(-n_fft // hop)
    hops = np.zeros((*leading, n_frames + n_hops - 1, hop), frames.dtype)
    for i in range(n_hops):
        part = frames[..., i * hop : (i + 1) * hop]
        hops[..., i : i + n_frames, : part.shape[-1]] += part
    return hops.reshape(*leading, -1)[..., : (n_frames - 1) * hop + n_fft]
