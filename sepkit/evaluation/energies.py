"""Inner products of whole stems, and the ratios that follow from them."""

from typing import Any

import numpy as np

from sepkit.evaluation.bss import Reader
from sepkit.utils.threads import pieces

_LARGEST_DB = 150.0  # stands for a perfect score, which JSON cannot hold
_BLOCK = 2**16  # samples


def products(
    references: Reader, estimates: Reader, n_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """<r, r>, <r, e> and <e, e>, with references down the rows and estimates across."""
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
