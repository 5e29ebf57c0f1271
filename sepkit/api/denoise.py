"""`sepkit.denoise`: the noise guide, for those who want only the clean sound."""

from typing import Any

import numpy as np

from sepkit.api.separate import separate
from sepkit.audio.reader import Audio
from sepkit.guides.noise.guide import AUTO, CLEAN
from sepkit.guides.noise.splitting import REDUCE
from sepkit.utils.feedback import OnProgress


def denoise(
    audio: Audio,
    sr: int | None = None,
    *,
    noise: Any = None,
    reduce: float = REDUCE,
    progress: OnProgress | None = None,
) -> np.ndarray:
    """The recording with its steady noise turned down, shaped like the input.

    Parameters
    ----------
    audio, sr, progress : as in `sepkit.separate`
    noise : the noise alone, at its level in the recording; without it, the pauses serve
        A file, "PATH@FROM-TO", "@FROM-TO" of the input, an array at its rate, or (array, sr).
    reduce : how far the noise goes down at most, in dB

    Examples
    --------
    >>> hiss = np.random.default_rng(0).normal(0, 0.01, 32000)
    >>> tone = np.sin(np.arange(32000)) * (np.arange(32000) > 16000)
    >>> clean = denoise(tone + hiss, 8000, noise="@0-1")
    >>> bool(np.std(clean - tone) < 0.003)
    True
    """
    example = AUTO if noise is None else noise
    return separate(audio, sr, noise=example, reduce=reduce, progress=progress).sources[CLEAN]
