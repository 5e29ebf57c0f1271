"""Learning a dictionary from any amount of audio, in bounded memory."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sepkit.audio.reading import resampled
from sepkit.audio.recording import Recording
from sepkit.dictionaries.dictionary import Dictionary
from sepkit.errors import InputError
from sepkit.feedback import progress
from sepkit.frontends import Frontend
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.spectrogram import Spectrogram, run_length

N_TEMPLATES = 96
# Stronger than in separating: each template must then be a whole sound, not a part that any
# source could borrow.
SPARSITY = 0.2
MAX_ITER = 25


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
        # Every frame draws a number and the lowest stay: a fair sample of all the recordings.
        # Columns centred just outside count too: a lone hit must be known from before its onset.
        reach = max(context)
        count, run = spectrogram.n_frames + 2 * reach, run_length(settings.lags)
        new = np.repeat(rng.random(-(-count // run)), run)[:count]
        limit = np.sort(np.r_[draws, new])[: spectrogram.capacity][-1]
        if (frames := np.flatnonzero(new <= limit)).size:
            kept = V.reshape(spectrogram.n_rows, -1)[:, draws <= limit]
            V = np.hstack([kept, spectrogram.features(frames - reach)])
            draws = np.r_[draws[draws <= limit], new[frames]]
    if frontend is None or not V.any():
        raise InputError(f"{name} is silent; choose audio in which the sound can be heard")
    if settings.lags == 1:  # otherwise silence keeps the sounds apart
        V = V[:, V.any(axis=0)]
    result = fit(
        V,
        min(n_templates, V.shape[1]),
        replace(settings, init="samples"),
        callback=lambda so_far: progress(f"learning {name}", so_far.n_iter / settings.max_iter),
    )
    return Dictionary(
        W=result.W,
        frontend=frontend.name,
        sr=frontend.sr,
        n_fft=frontend.n_fft,
        hop_length=frontend.hop_length,
        window=frontend.window,
        context=context,
        bandwidth=bandwidth,
        lags=settings.lags,
    )
