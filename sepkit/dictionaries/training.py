"""Learning a dictionary from any amount of audio, in bounded memory."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sepkit.audio.reading import resampled
from sepkit.audio.recording import Recording
from sepkit.dictionaries.dictionary import Dictionary
from sepkit.errors import InputError
from sepkit.feedback import progress
from sepkit.frontends import STFT, Bands, Frontend
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.spectrogram import Spectrogram, run_length

N_TEMPLATES = 96
# Stronger than in separating: each template must then be a whole sound, not a part that any
# source could borrow.
SPARSITY = 0.2
MAX_ITER = 25
_PLAIN_TEMPLATES = 40


def has_plain_view(spectrogram: Spectrogram) -> bool:
    """Only the default model gets a second opinion. One that the user chose stands alone."""
    return type(spectrogram.frontend) is Bands and len(spectrogram.context) > 1


def plain_view(spectrogram: Spectrogram) -> Spectrogram:
    """The same frames, one at a time and bin by bin."""
    own = spectrogram.frontend
    plain = STFT(own.sr, n_fft=own.n_fft, hop_length=own.hop_length, window=own.window)
    return Spectrogram(spectrogram.recording, plain)


def learn_dictionary(
    name: str,
    recordings: Iterable[Recording],
    make_frontend: Callable[[int], Frontend],
    context: tuple[int, ...],
    n_templates: int,
    settings: FitSettings,
) -> Dictionary:
    """`make_frontend` gets the first recording's rate. All are resampled to the front-end's."""
    rng, frontend, bandwidth = np.random.default_rng(settings.seed), None, 0.0
    V, draws = np.empty((0, 0), np.float32), np.empty(0)
    for recording in recordings:
        frontend = frontend or make_frontend(recording.sr)
        bandwidth = max(bandwidth, min(recording.sr, frontend.sr) / 2)
        spectrogram = Spectrogram(resampled(recording, frontend.sr), frontend, context)
        views = [spectrogram, *[plain_view(spectrogram)] * has_plain_view(spectrogram)]
        # Every frame draws a number and the lowest stay: a fair sample of all the recordings.
        # Columns centred just outside count too: a lone hit must be known from before its onset.
        reach = max(context)
        count, run = spectrogram.n_frames + 2 * reach, run_length(settings.lags)
        new = np.repeat(rng.random(-(-count // run)), run)[:count]
        limit = np.sort(np.r_[draws, new])[: min(view.capacity for view in views)][-1]
        if (frames := np.flatnonzero(new <= limit)).size:
            kept = V.reshape(sum(view.n_rows for view in views), -1)[:, draws <= limit]
            V = np.hstack([kept, np.vstack([view.features(frames - reach) for view in views])])
            draws = np.r_[draws[draws <= limit], new[frames]]
    if frontend is None or not V.any():
        raise InputError(f"{name} is silent; choose audio in which the sound can be heard")

    def templates(V: np.ndarray, count: int, beta: float) -> np.ndarray:
        if settings.lags == 1:  # otherwise silence keeps the sounds apart
            V = V[:, V.any(axis=0)]
        return fit(
            V,
            min(count, V.shape[1]),
            replace(settings, init="samples", beta=settings.solver.nearest_beta(beta)),
            callback=lambda so_far: progress(f"learning {name}", so_far.n_iter / settings.max_iter),
        ).W

    own, plain = np.split(V, [spectrogram.n_rows])
    return Dictionary(
        W=templates(own, n_templates, settings.beta),
        plain_W=templates(plain, min(n_templates, _PLAIN_TEMPLATES), 1) if plain.any() else None,
        frontend=frontend.name,
        sr=frontend.sr,
        n_fft=frontend.n_fft,
        hop_length=frontend.hop_length,
        window=frontend.window,
        context=context,
        bandwidth=bandwidth,
        lags=settings.lags,
    )
