"""SiSEC 2018's figure: the median SDR of one-second frames, as museval computes it."""

import numpy as np

from sepkit.evaluation.bss import Reader
from sepkit.evaluation.energies import decibels


def median_frame_sdr(
    references: Reader, estimates: Reader, n_samples: int, sr: int
) -> list[float] | None:
    """Estimate i against reference i. A last, short frame is left out, and so is any in which a
    reference or an estimate is digital silence. None if no frame is left."""
    size, scores = min(sr, n_samples), []
    for start in range(0, n_samples - size + 1, size):
        truths, guesses = references(start, start + size), estimates(start, start + size)
        if truths.any(axis=(1, 2)).all() and guesses.any(axis=(1, 2)).all():
            own = truths[: len(guesses)]
            signal, error = np.sum(own**2, axis=(1, 2)), np.sum((own - guesses) ** 2, axis=(1, 2))
            scores.append(decibels(signal, error))
    return np.median(scores, axis=0).tolist() if scores else None
