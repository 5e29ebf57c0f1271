"""Localisation: each source's spatial covariance, from frames of any part of a recording.

Steering vectors are chosen from a grid of level ratios and time differences of arrival (TDOAs),
which generalised cross-correlation (GCC) proposes. In a room, they start a cACGMM.
"""

from typing import NamedTuple

import numpy as np

from sepkit.guides.spatial import cacgmm
from sepkit.nmf.multichannel import covariance

_N_OBSERVATIONS = 3000  # bins that are drawn to choose the directions
_OVERSAMPLING = 4  # of delays
_LONGEST_TDOA = 200  # samples of the modelled band: about 4 m
_PEAKS = 12  # of the channels' correlation, whose delays are tried
_AROUND_PEAKS = np.arange(-3, 3.1, 0.25)  # tried by the best two: close microphones merge peaks
_DELAYED_ANGLES = np.radians(np.arange(15, 80, 6))  # level ratios that are tried with each TDOA
_PANNED_ANGLES = np.radians(np.arange(-89, 91))  # and with none; a negative one inverts a channel
_ROOM_SLACK = 0.01  # of a bin's power, that may lie off its direction
_PANNED_SLACK = 0.001  # the same, with no room
_PANNED_FIT = 3.5  # the mean of -log(power off the direction); wide sounds have less
_IN_PHASE = 0.08  # of the cross-spectrum is imaginary, at most; a room gives more
_LOWEST = 0.01  # of the bins; below it, all directions look alike
_BAND = 1 / 16  # of the bins, over which a bin's usual power is averaged
_ROUNDS = 3  # times that each direction is chosen

_APART = 0.02  # one less the similarity of two covariances; 8 degrees of panning
_CLOSE = 0.6  # from 0 where a bin is as loud in every channel, to 1 where it is in one alone
_LOUD_BINS = slice(20, 500)  # about 80 Hz to 2 kHz
_LEAST_CONSISTENCY = 0.3  # talkers have more; with held chords, sources swap from bin to bin
_WHOLE_WAY_SECONDS = 0.001  # a delay that is heard as fully to one side


class Positions(NamedTuple):
    R: np.ndarray  # of the modelled bins, from left to right
    is_panned: bool  # placed by level alone, as a mixing desk does
    energies: np.ndarray  # (sources, bins)
    consistency: float  # of the permutations across frequency

    @classmethod
    def of(cls, X: np.ndarray, count: int, bin_hz: float) -> "Positions":
        pair, U, powers = X[[0, -1]], cacgmm.normalised(X), covariance.power(X)
        directions, is_panned = _find_directions(pair, count)
        posteriors = cacgmm.posteriors_by_direction(cacgmm.normalised(pair), directions)
        consistency = 1.0  # unless each bin is clustered by itself
        is_panned = is_panned and len(X) == 2
        if is_panned:
            R = covariance.normalised(directions)
        else:
            if _are_close(powers, count):
                posteriors = cacgmm.posteriors_by_level(powers)
            else:
                posteriors = cacgmm.cluster(X, posteriors)
                consistency = cacgmm.consistency(posteriors[..., _LOUD_BINS])
            R = cacgmm.spatial_covariances(U, posteriors)
        energies = np.einsum("ntf,tf->nf", posteriors, powers.sum(axis=0))
        order = np.argsort(_sides(R, energies, bin_hz))
        return cls(R[order], is_panned, energies[order], consistency)

    @property
    def are_distinct(self) -> bool:
        """Tell whether the sources are apart, and each is one sound across frequency.

        Their covariances may be far from rank 1, as a talker's is in a hall.
        """
        if self.consistency < _LEAST_CONSISTENCY:
            return False
        shapes = self.R / np.linalg.norm(self.R, axis=(1, 2), keepdims=True)
        similarity = np.einsum("aijf,bijf->abf", shapes, shapes.conj()).real
        mean = np.average(similarity, axis=2, weights=np.sqrt(self.energies.sum(axis=0)))
        closest_pair = mean[np.triu_indices(len(mean), 1)].max()
        return bool(1 - closest_pair > _APART)


class _Observations(NamedTuple):
    balance: np.ndarray  # the first channel's share of the power, less the second's
    cross: np.ndarray  # the first channel times the second's conjugate, over their power
    radians: np.ndarray  # the bin's frequency, in radians a sample

    def residuals(self, angles: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return the share of power off each direction, as (directions, observations)."""
        distinct, index = np.unique(delays, return_inverse=True)
        turned = (self.cross * np.exp(1j * self.radians * distinct[:, None])).real
        doubled = 2 * angles[:, None].astype(np.float32)
        along = np.cos(doubled) * self.balance / 2 + np.sin(doubled) * turned.astype("f4")[index]
        return np.maximum(0.5 - along, 0)


def _find_directions(X: np.ndarray, count: int) -> tuple[np.ndarray, bool]:
    """Find the steering vectors nearest to the loud bins of two channels.

    Return their rank-1 covariances, and whether the sources are only panned.
    """
    powers = covariance.power(X)
    total = powers.sum(axis=0) + np.float32(1e-12)
    cross, weights = X[0] * X[1].conj() / total, _weights(total)
    drawn = _drawn(weights)
    radians = np.linspace(0, np.pi, X.shape[2])
    balance = (powers[0] - powers[1]) / total
    seen = _Observations(balance.ravel()[drawn], cross.ravel()[drawn], radians[drawn % X.shape[2]])

    angles, delays = _PANNED_ANGLES, np.zeros(len(_PANNED_ANGLES))
    chosen, fit = _greedy_cover(-np.log(seen.residuals(angles, delays) + _PANNED_SLACK), count)
    is_panned = fit > _PANNED_FIT and _out_of_phase(cross, total) < _IN_PHASE
    if not is_panned:
        grid = np.meshgrid(_DELAYED_ANGLES, _candidate_tdoas(cross, weights))
        angles, delays = np.r_[angles, grid[0].ravel()], np.r_[delays, grid[1].ravel()]
        chosen, _ = _greedy_cover(-np.log(seen.residuals(angles, delays) + _ROOM_SLACK), count)
    angle, delay = angles[chosen, None], delays[chosen, None]
    second = np.sin(angle) * np.exp(1j * radians * delay)
    vectors = np.stack([np.broadcast_to(np.cos(angle), second.shape), second], axis=1)
    vectors = vectors.astype(np.complex64)
    return vectors[:, :, None] * vectors[:, None].conj(), is_panned


def _drawn(weights: np.ndarray) -> np.ndarray:
    """Draw flat indices in proportion to their weights, by systematic sampling."""
    points = (np.arange(_N_OBSERVATIONS) + 0.5) / _N_OBSERVATIONS * weights.sum(dtype=np.float64)
    return np.cumsum(weights, dtype=np.float64).searchsorted(points).clip(0, weights.size - 1)


def _out_of_phase(cross: np.ndarray, total: np.ndarray) -> float:
    energies = total.sum(axis=0)
    ratios = 2 * np.abs((cross.imag * total).sum(axis=0)) / energies
    return float(np.average(ratios, weights=energies**0.25))


def _weights(total: np.ndarray) -> np.ndarray:
    """Weigh a bin mostly by how far it stands out in its band, or the bass would decide alone."""
    from scipy.ndimage import uniform_filter1d

    n_bins = total.shape[1]
    usual = uniform_filter1d(total.mean(axis=0, dtype=np.float64), max(int(_BAND * n_bins), 1))
    weights = np.sqrt(total / usual.clip(1e-12).astype(np.float32)) * total**0.125
    weights[:, : int(_LOWEST * n_bins)] = 0
    return weights


def _candidate_tdoas(cross: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Propose TDOAs, in samples, at the peaks of the generalised cross-correlation."""
    spectrum = (cross * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-9)
    size = 2 * _OVERSAMPLING * (len(spectrum) - 1)
    correlation, delays = np.fft.irfft(spectrum, size), np.fft.fftfreq(size, _OVERSAMPLING / size)
    is_peak = (correlation > np.roll(correlation, 1)) & (correlation >= np.roll(correlation, -1))
    peaks = np.flatnonzero(is_peak & (np.abs(delays) < _LONGEST_TDOA))
    best = delays[peaks[np.argsort(-correlation[peaks])[:_PEAKS]]]
    return np.unique(np.r_[0, best, np.add.outer(best[:2], _AROUND_PEAKS).ravel()])


def _greedy_cover(scores: np.ndarray, count: int) -> tuple[list[int], float]:
    """Choose rows of (candidates, observations) in turn, to maximise the sum of best scores."""
    chosen: list[int] = []
    for _ in range(_ROUNDS * count):
        if len(chosen) == count:
            chosen.pop(0)  # the oldest is chosen afresh, now that the others are known
        so_far = scores[chosen].max(axis=0, initial=0)
        chosen.append(int(np.maximum(scores, so_far).sum(axis=1).argmax()))
    return chosen, float(scores[chosen].max(axis=0).mean())


def _are_close(powers: np.ndarray, count: int) -> bool:
    """Tell whether each source has a close microphone of its own."""
    if len(powers) != count:
        return False
    ratios = powers / (powers.sum(axis=0) + np.float32(1e-12))
    loudest = np.sqrt(powers) * (powers == powers.max(axis=0))
    clearness = (ratios * loudest).sum(axis=(1, 2)) / (loudest.sum(axis=(1, 2)) + 1e-12)
    return bool((clearness.min() - 1 / count) / (1 - 1 / count) > _CLOSE)


def _sides(R: np.ndarray, energies: np.ndarray, bin_hz: float) -> np.ndarray:
    """Score each source, lower if it is louder or sooner in the first channels."""
    weights = np.sqrt(energies) / np.sqrt(energies).sum(axis=1, keepdims=True).clip(1e-30)
    by_level = np.einsum("nmmf,nf,m->n", R.real, weights, np.linspace(-1, 1, R.shape[1]))
    size = 16 * R.shape[3]  # fine enough for delays of less than a sample
    correlations = np.fft.irfft(R[:, 0, -1] * weights, size)
    delays = np.fft.fftfreq(size, bin_hz)[np.abs(correlations).argmax(axis=1)]
    return by_level / R.shape[1] + (delays / _WHOLE_WAY_SECONDS).clip(-1, 1)
