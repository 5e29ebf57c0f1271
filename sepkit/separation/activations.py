"""Factorising a recording of any length with one dictionary."""

from dataclasses import replace

import numpy as np

from sepkit.feedback import progress
from sepkit.guides import Plan
from sepkit.nmf.fit import fit
from sepkit.nmf.result import Factorization
from sepkit.nmf.settings import FitSettings
from sepkit.spectrogram import Spectrogram


def factorize_recording(
    spectrogram: Spectrogram, plan: Plan, settings: FitSettings
) -> Factorization:
    """Fit W and H on frames spread over the recording, which for a short one are all of them.

    If some were left out, find H for every frame, block by block, with that W and those constants.
    """
    frames = spectrogram.spread()
    learned = _fit_frames(spectrogram, plan, settings, frames, "factorising")
    if len(frames) == spectrogram.n_frames:
        return learned

    settings = replace(
        settings, sparsity=None, alpha=learned.alpha, epsilon=learned.epsilon, kappa=learned.kappa
    )
    plan = replace(plan, W=learned.W, fixed=list(range(plan.n_components)))
    H = np.empty((plan.n_components, spectrogram.n_frames), np.float32)
    for block in spectrogram.blocks():
        progress("finding activations", block[0] / spectrogram.n_frames)
        H[:, block[0] : block[-1] + 1] = _fit_frames(spectrogram, plan, settings, block).H
    return replace(learned, H=H)


def _fit_frames(
    spectrogram: Spectrogram, plan: Plan, settings: FitSettings, frames: np.ndarray, stage: str = ""
) -> Factorization:
    def report(so_far: Factorization) -> None:
        progress(stage, so_far.n_iter / settings.max_iter)

    V = spectrogram.features(frames)
    H = plan.activations(frames, V) if plan.activations else None
    callback = report if stage else None
    return fit(V, plan.n_components, settings, W=plan.W, H=H, fix_W=plan.fixed, callback=callback)
