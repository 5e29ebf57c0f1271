"""How a known track sounds in a passage of a mix, once the two are on one clock.

    mix(f, t) = gain(t) * sum_k filter(f, k) track(f, t - k) + rest(f, t)

The filter and the gain are fitted in turn, by least squares weighted by 1 / |rest|^2, so that the
pauses and gaps of the wanted sound decide them. Spectra are (bins, channels, frames).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepkit.frontends.base import fft_size
from sepkit.frontends.stft import ShortTime
from sepkit.guides.tracks.kernels import convolved, frame_products, normal_equations, power_left
from sepkit.utils.threads import pieces

_TINY = 1e-20
_FRAME_STEPS = (4, 2, 2, 1)  # in each round; the first need not see every frame
_FLOOR = 1e-4  # of a bin's mean power, under the weights
_RIDGE = 1e-5
_MUTED = 0.2  # of the usual ratio of the mix to the track
_FADER_STEPS = (1e-6, 5e-4, 3e-3, 0.015, 0.06)  # how far the gain may move in a frame
_INDEPENDENT = 0.25  # the share of bins that count, as frames overlap
_PULL = 1e-3  # towards a gain of 1, where nothing tells
_PENALTY = 2  # for each fitted number, when choosing among the models
_NUMBERS_AT_ONCE = 2**17
_FRAMES_AT_ONCE = 64  # a transposition of so many stays in cache


class Model(NamedTuple):
    window_seconds: float
    lags: range  # the frames of the track that each frame of the mix may hold


LEVEL = Model(0.064, range(1))  # one real factor from each channel to each
EQUALISER = Model(0.064, range(-1, 2))
MODELS = (LEVEL, EQUALISER, Model(0.128, range(-1, 6)), Model(0.256, range(-1, 7)))  # then rooms
MARGIN_SECONDS = 0.75  # the reach of the longest


class Fit(NamedTuple):
    model: Model
    filtered: np.ndarray  # (channels, samples)
    gain: np.ndarray  # for each sample; about 1 where the track is loud

    @property
    def heard(self) -> np.ndarray:
        return self.filtered * self.gain


class _Frames:
    """A pair's spectra under one window, and what each model with that window starts from."""

    def __init__(self, pair: "Pair", short_time: ShortTime) -> None:
        self.Y, self.X = (_spectra(short_time, x) for x in (pair.mix, pair.track))
        self.centres = np.arange(self.Y.shape[2]) * short_time.hop
        start, stop = pair.inside.start, pair.inside.stop
        reach = min(short_time.n_fft // 2, (stop - start) // 4)
        counts = (self.centres >= start + reach) & (self.centres <= stop - reach)
        power = _power(self.Y)
        self._floor = _FLOOR * power.mean(axis=1, keepdims=True) + _TINY
        self._summed = (9 * self.Y.shape[1] * counts).astype(np.float32)
        self.first_gain = _first_gain(self.Y, self.X, counts)
        self.first_weights = self.weights(power)

    def weights(self, power: np.ndarray) -> np.ndarray:
        """Turn the power that is left into its inverse, in place, or 0 in frames left out."""
        power += self._floor
        return np.divide(self._summed, power, out=power)


@dataclass
class Pair:
    """The mix and the track as (channels, samples). Only `inside` is learned from."""

    mix: np.ndarray
    track: np.ndarray
    inside: slice
    sr: int
    _frames: dict[int, _Frames] = field(default_factory=dict)  # by the window's size

    def best_fit(self, models: Sequence[Model]) -> Fit | None:
        """None if no model explains enough to pay for its size."""
        best, least = None, self._cost(self._mix_power)
        for model in models:
            fit = self.fit(model)
            numbers = 0 if model == LEVEL else len(model.lags) * len(self.track)
            size = numbers * model.window_seconds * self.sr / 2 / self._n_inside
            cost = self._cost(self._coarse_power(self.mix - fit.heard)) + _PENALTY * size
            if cost < least:
                best, least = fit, cost
        return best

    def fit(self, model: Model) -> Fit:
        short_time = self._short_time(model)
        if short_time.n_fft not in self._frames:
            self._frames = {short_time.n_fft: _Frames(self, short_time)}
        frames = self._frames[short_time.n_fft]
        Y, X, gain, weights = frames.Y, frames.X, frames.first_gain, frames.first_weights
        for step in _FRAME_STEPS:
            if model == LEVEL:
                factors = _factors(Y, X, gain, weights, step)
                heard = (factors @ X.view(np.float32)).view(np.complex64)
            else:
                heard = _filtered(Y, X, gain, weights, step, model.lags)
            weights = frames.weights(power_left(Y, heard, gain))
            gain = _fader(Y, heard, weights)
        if model == LEVEL:
            filtered = factors @ self.track
        else:
            filtered = short_time.inverse(heard.transpose(1, 0, 2), self.mix.shape[1])
        gains = np.interp(np.arange(self.mix.shape[1]), frames.centres, gain)
        return Fit(model, filtered, gains.astype(np.float32))

    @property
    def _n_inside(self) -> int:
        return int(self.inside.stop - self.inside.start)

    def _short_time(self, model: Model) -> ShortTime:
        n_fft = max(fft_size(self.sr, model.window_seconds), 16)
        return ShortTime(n_fft, n_fft // 4, is_long=True)

    def _coarse_power(self, samples: np.ndarray) -> np.ndarray:
        n_fft = self._short_time(LEVEL).n_fft
        short_time = ShortTime(n_fft, n_fft // 2, is_long=True)
        return _power(_spectra(short_time, samples[:, self.inside]))

    @cached_property
    def _mix_power(self) -> np.ndarray:
        return self._coarse_power(self.mix)

    def _cost(self, power: np.ndarray) -> float:
        """Less the log-likelihood of what is left with that power, for each bin."""
        floor = _FLOOR * self._mix_power.mean(axis=1, keepdims=True) + _TINY
        return float(np.log(power + floor).mean(dtype=float))


def _spectra(short_time: ShortTime, samples: np.ndarray) -> np.ndarray:
    spectra = short_time.transform(samples).transpose(1, 0, 2)
    by_bins = np.empty(spectra.shape, np.complex64)
    for frames in pieces(spectra.shape[2], _FRAMES_AT_ONCE):
        by_bins[..., frames] = spectra[..., frames]
    return by_bins


def _power(spectra: np.ndarray) -> np.ndarray:
    """(bins, frames), summed over each bin's neighbours, lest a fit chase single bins."""
    return power_left(spectra, spectra, np.zeros(spectra.shape[2], np.float32))


def _first_gain(Y: np.ndarray, X: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """1, but less where the mix is too quiet to hold the track, or a silence would decide all."""
    mix, track = (np.square(np.abs(x)).sum(axis=(0, 1), dtype=float) for x in (Y, X))
    ratios = np.sqrt(mix / (track + _FLOOR * track.mean() + _TINY))
    usual = np.quantile(ratios[counts] if counts.any() else ratios, 0.75)
    return np.minimum(ratios / (_MUTED * usual + _TINY), 1).astype(np.float32)


def _factors(
    Y: np.ndarray, X: np.ndarray, gain: np.ndarray, weights: np.ndarray, step: int
) -> np.ndarray:
    """(the mix's channels, the track's), the same in all bins."""
    sums = normal_equations(Y, X, gain, weights, step, LEVEL.lags)
    gram, products = (each.real.sum(axis=0, dtype=float) for each in sums)
    return np.asarray(products @ np.linalg.pinv(gram, 1e-7), np.float32)


def _filtered(
    Y: np.ndarray, X: np.ndarray, gain: np.ndarray, weights: np.ndarray, step: int, lags: range
) -> np.ndarray:
    """X through the filter of each bin that best turns it into Y."""
    grams, products = normal_equations(Y, X, gain, weights, step, lags)
    taps, n_taps = np.empty_like(products), grams.shape[1]
    for bins in pieces(len(Y), _NUMBERS_AT_ONCE // n_taps**2):
        ridge = _RIDGE * np.einsum("fkk->f", grams[bins]).real.astype(float) / n_taps + _RIDGE
        gram = grams[bins] + ridge[:, None, None] * np.eye(n_taps)
        taps[bins] = np.linalg.solve(gram.mT, products[bins].mT).mT
    return convolved(X, taps, lags)


def _fader(Y: np.ndarray, heard: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The gain of each frame, as a random walk whose step has the greatest marginal likelihood."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    evidence, agreement = _INDEPENDENT * frame_products(Y, heard, weights) + _PULL
    count = len(evidence)
    differences = np.array([np.full(count, -1.0), np.r_[1, np.full(count - 2, 2), 1]])

    def walk(step: float) -> tuple[float, np.ndarray]:
        bands = differences / step**2
        bands[1] += evidence
        root = cholesky_banded(bands)
        change = cho_solve_banded((root, False), agreement - evidence)
        complexity = np.log(root[1]).sum() + (count - 1) * np.log(step)
        return (agreement - evidence) @ change / 2 - complexity, 1 + change

    _, gain = max(map(walk, _FADER_STEPS), key=lambda pair: pair[0])
    return gain.clip(0).astype(np.float32)
