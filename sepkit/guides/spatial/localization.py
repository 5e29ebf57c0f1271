"""Where each source is, from frames of any part of a recording."""

from dataclasses import dataclass

import numpy as np

from sepkit.guides.spatial import cacgmm
from sepkit.guides.spatial.directions import find_directions
from sepkit.nmf.multichannel import covariance

_APART = 0.02  # one less the likeness of two places; 8 degrees of panning
_POINT_LIKE = 0.72  # from 0 for sound from all around, to 1 for a point in the open air
_CLOSE = 0.6  # from 0 where a bin is as loud in every channel, to 1 where it is in one alone
_LOUD_BINS = slice(20, 500)  # about 80 Hz to 2 kHz
_LEAST_AGREEMENT = 0.3  # talkers have more; with held chords, sources swap from bin to bin
_WHOLE_WAY_SECONDS = 0.001  # a delay that is heard as fully to one side


@dataclass(frozen=True)
class Places:
    R: np.ndarray  # of the modelled bins, from left to right
    is_panned: bool
    energies: np.ndarray  # (sources, bins)
    agreement: float  # of the bins, as to which source is which

    @classmethod
    def of(cls, X: np.ndarray, count: int, bin_hz: float) -> "Places":
        pair, U, powers = X[[0, -1]], cacgmm.unit(X), covariance.power(X)
        directions = find_directions(pair, count)
        shares = cacgmm.nearest_shares(cacgmm.unit(pair), directions.covariances)
        agreement = 1.0  # unless each bin is clustered by itself
        is_panned = directions.is_panned and len(X) == 2
        if is_panned:
            R = covariance.normalised(directions.covariances)
        else:
            if _are_close(powers, count):
                shares = cacgmm.loudest_shares(powers)
            else:
                shares = cacgmm.clustered(U, shares)
                agreement = cacgmm.agreement(shares[..., _LOUD_BINS])
            R = cacgmm.places_of(U, shares)
        energies = np.einsum("ntf,tf->nf", shares, powers.sum(axis=0))
        order = np.argsort(_sides(R, energies, bin_hz))
        return cls(R[order], is_panned, energies[order], agreement)

    @property
    def are_distinct(self) -> bool:
        """Not so in a studio mix with several sources in the centre, or with wide, diffuse ones."""
        if self.agreement < _LEAST_AGREEMENT:
            return False
        N, M = self.R.shape[:2]
        shapes = self.R / np.linalg.norm(self.R, axis=(1, 2), keepdims=True)
        likeness = np.einsum("aijf,bijf->abf", shapes, shapes.conj()).real
        mean = np.average(likeness, axis=2, weights=np.sqrt(self.energies.sum(axis=0)))
        likest_pair = mean[np.triu_indices(N, 1)].max()
        # With a mean diagonal of 1, the largest eigenvalue runs from 1 to M.
        largest = np.linalg.eigvalsh(self.R.transpose(0, 3, 1, 2))[..., -1]
        pointedness = np.average((largest - 1) / (M - 1), weights=self.energies)
        return bool(1 - likest_pair > _APART and pointedness > _POINT_LIKE)


def _are_close(powers: np.ndarray, count: int) -> bool:
    """Whether each source has a microphone of its own."""
    if len(powers) != count:
        return False
    shares = powers / (powers.sum(axis=0) + np.float32(1e-12))
    loudest = np.sqrt(powers) * (powers == powers.max(axis=0))
    clearness = (shares * loudest).sum(axis=(1, 2)) / (loudest.sum(axis=(1, 2)) + 1e-12)
    return bool((clearness.min() - 1 / count) / (1 - 1 / count) > _CLOSE)


def _sides(R: np.ndarray, energies: np.ndarray, bin_hz: float) -> np.ndarray:
    """Lower for a source that is louder, or sooner, in the first channels."""
    weights = np.sqrt(energies) / np.sqrt(energies).sum(axis=1, keepdims=True).clip(1e-30)
    by_level = np.einsum("nmmf,nf,m->n", R.real, weights, np.linspace(-1, 1, R.shape[1]))
    size = 16 * R.shape[3]  # fine enough for delays of less than a sample
    correlations = np.fft.irfft(R[:, 0, -1] * weights, size)
    delays = np.fft.fftfreq(size, bin_hz)[np.abs(correlations).argmax(axis=1)]
    return by_level / R.shape[1] + (delays / _WHOLE_WAY_SECONDS).clip(-1, 1)
