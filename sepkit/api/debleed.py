"""`sepkit.debleed`: each microphone keeps its own source, and loses the others."""

from typing import Any

import numpy as np

from sepkit.api.registry import find_factorizer
from sepkit.audio.reader import at_rate, open_audio
from sepkit.audio.recording import Recording
from sepkit.guides.spatial.microphones import find_bleed
from sepkit.guides.spatial.recorders import find_aligned_bleed
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import OnProgress, reporting_to
from sepkit.utils.threads import using_threads


def debleed(
    audio: Any,
    sr: int | None = None,
    *,
    align: bool = True,
    solver: str | Factorizer = "mm-log",
    n_threads: int | None = None,
    progress: OnProgress | None = None,
) -> np.ndarray | list[np.ndarray]:
    """Remove from each close microphone the sound that belongs to the others.

    The method is FastMNMF2, followed by a multichannel Wiener filter.

    Parameters
    ----------
    audio : path, file object, bytes, Recording, ndarray (channels, samples), or a list of them
        One input with a channel for each microphone, or a list with an input for each, 2 to 16
        in all. They may differ in start, length, clock and sample rate.
    sr : int, optional
        The sample rate in Hz. An array needs it, and a file has its own.
    align : bool, default True
        Find each recorder's offset and drift. If False, all must share a clock and a start.
    solver : str or Factorizer, default "mm-log"
        The solver that updates each source's NMF. It must take beta = 0.
    n_threads : int, optional
        The number of threads. By default, all cores are used.
    progress : callable, optional
        A function that is told how far the work is, as in `sepkit.separate`.

    Returns
    -------
    ndarray (channels, samples), or a list of ndarray
        Every channel of every input, in order, without its bleed. One in which no bleed is
        found is unchanged, and a `SepkitWarning` says so. So is a mix or a safety copy of the
        others, and one whose owner is unsure. Inputs that differ in length or rate give a list,
        with an array of each one's own shape; a mono file's is (samples,).

    See Also
    --------
    separate : With `n_sources`, it splits a stereo pair or an array by position.

    References
    ----------
    Sekiguchi, Bando, Nugraha, Yoshii and Kawahara, "Fast multichannel nonnegative matrix
    factorization with directivity-aware jointly-diagonalizable spatial covariance matrices for
    blind source separation", 2020.

    Examples
    --------
    >>> import numpy as np
    >>> import sepkit
    >>> turns = np.repeat([[1, 0, 1, 0], [0, 1, 0, 1]], 16000, axis=1)
    >>> voices = np.random.default_rng(0).normal(size=turns.shape) * turns
    >>> clean = sepkit.debleed(voices + 0.3 * voices[::-1], 8000)
    >>> bool(np.std(clean - voices) < 0.05)
    True
    """
    settings = settings_for(solver)
    given = audio if isinstance(audio, list | tuple) else [audio]
    with reporting_to(progress), using_threads(n_threads):
        recordings = [_opened(one, sr, number) for number, one in enumerate(given, 1)]
        if align:
            bleeds, _ = find_aligned_bleed(recordings, settings)
        elif len({recording.sr for recording in recordings}) > 1:
            raise InputError("the files have different sample rates; leave `align=False` out")
        else:
            bleeds = find_bleed(recordings, settings)
        pairs = zip(recordings, bleeds, strict=True)
        clean = [own.read(0, own.n_samples) - bleed.read(0, own.n_samples) for own, bleed in pairs]
    if len({(own.sr, own.n_samples) for own in recordings}) == 1:
        return np.vstack(clean)
    return [
        own[0] if len(own) == 1 and getattr(one, "ndim", 1) == 1 else own
        for one, own in zip(given, clean, strict=True)
    ]


def _opened(audio: Any, sr: int | None, number: int) -> Recording:
    is_open = isinstance(audio, Recording)
    return at_rate(audio if is_open else open_audio(audio, sr, name=f"array {number}"), sr)


def settings_for(solver: str | Factorizer) -> FitSettings:
    """Choose the settings for bleed reduction, refusing a solver that cannot fit powers."""
    if (found := find_factorizer(solver)).nearest_beta(0):
        raise SettingsError(
            f"{found.name} does not take beta = 0, which bleed needs; use `solver='mm-log'`"
        )
    return FitSettings(solver=found, beta=0)
