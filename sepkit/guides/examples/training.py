"""Learning a dictionary from any amount of audio, in bounded memory."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording
from sepkit.frontends import STFT, Bands, Frontend
from sepkit.frontends.spectrogram import Spectrogram, run_length
from sepkit.guides.examples.dictionary import Dictionary
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import progress

N_TEMPLATES = 96  # for each example
# Stronger than in separating: each template must then be a whole sound, not a part that any
# source could borrow.
SPARSITY = 0.2
MAX_ITER = 25  # few, as the templates start from real frames
_PLAIN_TEMPLATES = 40  # for the ensemble's model of single STFT frames


def has_plain_view(spectrogram: Spectrogram) -> bool:
    """Tell whether this is the default model, the only one that joins an ensemble."""
    return type(spectrogram.frontend) is Bands and len(spectrogram.context) > 1


def plain_view(spectrogram: Spectrogram) -> Spectrogram:
    """View the same frames one at a time, and bin by bin."""
    own = spectrogram.frontend
    plain = STFT(own.sr, n_fft=own.n_fft, hop_length=own.hop_length, window=own.window)
    return Spectrogram(spectrogram.recording, plain)


class _Reservoir:
    """A reservoir sample of the frames that fit in memory: each draws a number, the lowest stay."""

    def __init__(self, settings: FitSettings) -> None:
        self.rng = np.random.default_rng(settings.seed)
        self.run = run_length(settings.lags)  # so many neighbours share a draw
        self.V = np.empty((0, 0), np.float32)  # (the rows of each view in turn, frames)
        self.draws = np.empty(0)  # of those frames

    def add(self, views: list[Spectrogram]) -> None:
        """Offer the frames of one more recording. The first view is the main one."""
        # Columns centred just outside count too: a lone hit must be known from before its onset.
        reach = max(views[0].context)
        count = views[0].n_frames + 2 * reach
        n_runs = -(-count // self.run)
        draws = np.repeat(self.rng.random(n_runs), self.run)[:count]
        capacity = min(view.capacity for view in views)
        highest = np.sort(np.r_[self.draws, draws])[:capacity][-1]
        chosen, stays = np.flatnonzero(draws <= highest), self.draws <= highest
        if chosen.size:
            new = np.vstack([view.features(chosen - reach) for view in views])
            self.V = np.hstack([self.V.reshape(len(new), -1)[:, stays], new])
            self.draws = np.r_[self.draws[stays], draws[chosen]]


def learn_dictionary(
    name: str,
    recordings: Iterable[Recording],
    make_frontend: Callable[[int], Frontend],
    context: tuple[int, ...],
    n_templates: int,
    settings: FitSettings,
) -> Dictionary:
    """Learn a dictionary by sparse NMF of a sample of the recordings' frames.

    `make_frontend` gets the first recording's rate. All are resampled to the front-end's.
    """
    sample, frontend, bandwidth = _Reservoir(settings), None, 0.0
    for recording in recordings:
        frontend = frontend or make_frontend(recording.sr)
        bandwidth = max(bandwidth, min(recording.sr, frontend.sr) / 2)
        spectrogram = Spectrogram(resampled(recording, frontend.sr), frontend, context)
        plain_views = [plain_view(spectrogram)] if has_plain_view(spectrogram) else []
        sample.add([spectrogram, *plain_views])
    if frontend is None or not sample.V.any():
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

    own, plain = np.split(sample.V, [spectrogram.n_rows])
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
