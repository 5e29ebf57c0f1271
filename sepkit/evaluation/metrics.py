"""SDR, SI-SDR, BSS Eval (Vincent, Gribonval and Févotte, 2006) and SiSEC's median of frames.

BSS Eval projects an estimate on delayed copies of its own reference (the target), and on those of
all the references. What the second adds is interference, and what neither explains is artefact.
Only the projections' energies are needed, and they follow from correlations summed block by block.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

from sepkit.utils.threads import pieces

_TAPS = 512  # of BSS Eval's distortion filters
_BLOCK = 2**16  # samples that are read, and transformed, at once
_RIDGE = 1e-12  # of the Gram matrix's diagonal
_LARGEST_DB = 150.0  # stands for a perfect score, which JSON cannot hold

Reader = Callable[[int, int], np.ndarray]  # (start, stop) -> (signals, channels, samples)


def projected_energies(references: Reader, estimates: Reader, n_samples: int) -> np.ndarray:
    """Return the energy of each estimate's target, and of its projection on all references.

    An estimate is paired with the reference of the same index. Channels are projected apart, then
    summed.
    """
    among, across = _correlations(references, estimates, n_samples)
    n_channels, n_references, n_estimates, _ = across.shape
    energies = np.zeros((n_estimates, 2))
    for channel in range(n_channels):
        lags = among[channel]  # (references, references, _TAPS)
        sides = across[channel].transpose(0, 2, 1)  # (references, _TAPS, estimates)
        indices = range(n_references)
        blocks = [[scipy.linalg.toeplitz(lags[i, j], lags[j, i]) for j in indices] for i in indices]
        energies[:, 1] += _energy(np.block(blocks), sides.reshape(-1, n_estimates))
        for i in range(n_estimates):
            energies[i, 0] += _energy(blocks[i][i], sides[i][:, [i]])[0]
    return energies


def _correlations(
    references: Reader, estimates: Reader, n_samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Compute sum_t r_i[t] x_j[t + lag] as (channel, i, j, lag), for references, then estimates."""
    total = np.zeros(())
    for piece in pieces(n_samples, _BLOCK - _TAPS):
        own = references(piece.start, piece.stop + _TAPS)
        both = np.concatenate([own, estimates(piece.start, piece.stop + _TAPS)])
        spectra = scipy.fft.rfft(both, _BLOCK)
        firsts = scipy.fft.rfft(own[..., :-_TAPS], _BLOCK).conj()
        total = total + np.array([scipy.fft.irfft(x * spectra)[..., :_TAPS].copy() for x in firsts])
    lags = np.moveaxis(total, 2, 0)
    return lags[:, :, : len(own)], lags[:, :, len(own) :]


def _energy(gram: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Compute d' G^-1 d for each column d. A ridge allows silent and band-limited references."""
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None]
    gram, sides = gram / sizes / sizes.T + _RIDGE * np.eye(len(gram)), sides / sizes
    return np.sum(sides * np.linalg.solve(gram, sides), axis=0)


def products(
    references: Reader, estimates: Reader, n_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute <r, r>, <r, e> and <e, e>, with references down the rows and estimates across."""
    totals: list[Any] = [0, 0, 0]
    for piece in pieces(n_samples, _BLOCK):
        R, E = (read(piece.start, piece.stop) for read in (references, estimates))
        R, E = R.reshape(len(R), -1), E.reshape(len(E), -1)
        terms = (np.vecdot(R, R)[:, None], R @ E.T, np.vecdot(E, E)[None])
        totals = [total + term for total, term in zip(totals, terms, strict=True)]
    return totals[0], totals[1], totals[2]


def decibels(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 10 * np.log10(np.maximum(signal, 0) / np.maximum(noise, 0))
    return np.nan_to_num(ratio, nan=-_LARGEST_DB).clip(-_LARGEST_DB, _LARGEST_DB)


def si_sdr(rr: np.ndarray, re: np.ndarray, ee: np.ndarray) -> np.ndarray:
    target = re**2 / rr  # the energy of the estimate's projection on the reference
    return decibels(target, ee - target)


def median_frame_sdr(
    references: Reader, estimates: Reader, n_samples: int, sr: int
) -> list[float] | None:
    """Return the median SDR of estimate i against reference i, over one-second frames.

    A last, short frame is left out, and so is any in which a reference or an estimate is digital
    silence. The result is None if no frame is left.
    """
    size, scores = min(sr, n_samples), []
    for start in range(0, n_samples - size + 1, size):
        truths, estimated = references(start, start + size), estimates(start, start + size)
        if truths.any(axis=(1, 2)).all() and estimated.any(axis=(1, 2)).all():
            own = truths[: len(estimated)]
            signal, error = np.sum(own**2, axis=(1, 2)), np.sum((own - estimated) ** 2, axis=(1, 2))
            scores.append(decibels(signal, error))
    return np.median(scores, axis=0).tolist() if scores else None
