"""What a guide works with: the recording, and the user's solver for a recording of any length."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.utils.feedback import progress

Activations = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LATER_LAYERS = 0.1  # of a plain template, spread over the later layers so that they can grow
_MARGIN_LAGS = 4  # how far beyond a block its fit goes, so that its ends are as good as its middle


@dataclass(frozen=True, repr=False)
class Task:
    """One recording to split.

    Attributes
    ----------
    spectrogram : the recording through the front-end, a few frames at a time
    settings : the user's `beta`, `sparsity`, `lags`, `max_iter`, `tol` and `seed`
    mask_power : the user's, for a guide whose own masks build on Wiener's
    start : where the recording begins in its file, in seconds; users count from the file's start
    passage : a function of (start, duration), in the file's seconds, that gives a recording
    """

    spectrogram: Spectrogram
    settings: FitSettings
    mask_power: float
    start: float
    passage: Callable[[float, float | None], Recording]

    def factorize(
        self,
        n_components: int,
        *,
        W: np.ndarray | None = None,
        fix_W: bool | Sequence[int] = (),
        activations: Activations | None = None,
        sources: Mapping[str, list[int]] | None = None,
    ) -> Factorization:
        """Factorise the whole recording with the user's settings, in bounded memory.

        W is learned on frames spread over the recording, which for a short one are all of them.
        If some were left out, H is then found for every frame, block by block.

        Parameters
        ----------
        n_components : the number of columns of W
        W : a start, with V's rows or a layer of them for each lag
        fix_W : the columns of W to hold fixed, or True for all
        activations : a function of (frames, their columns of V) that gives a start for H
        sources : each source's columns, if they are known, for a solver that can use them
        """
        spectrogram, lags = self.spectrogram, self.settings.lags

        def fit_frames(frames: np.ndarray, **keywords: Any) -> Factorization:
            V = spectrogram.features(frames)
            H = activations(frames, V) if activations else None
            return self.fit(V, n_components, H=H, sources=sources, frames=frames, **keywords)

        def report(so_far: Factorization) -> None:
            progress("factorising", so_far.n_iter / self.settings.max_iter)

        if isinstance(fix_W, bool):
            fix_W = range(W.shape[1] if fix_W and W is not None else 0)
        if W is not None and lags > 1 and len(W) == spectrogram.n_rows:
            later = W * np.isin(np.arange(W.shape[1]), fix_W, invert=True) * _LATER_LAYERS / lags
            W = np.vstack([W, *[later] * (lags - 1)])
        frames = spectrogram.spread(lags=lags)
        learned = fit_frames(frames, W=W, fix_W=list(fix_W), callback=report)
        if len(frames) == spectrogram.n_frames:
            return learned

        constants = {name: getattr(learned, name) for name in ("alpha", "epsilon", "kappa")}
        margin = _MARGIN_LAGS * (lags - 1)
        H = np.empty((n_components, spectrogram.n_frames), np.float32)
        for block in spectrogram.blocks():
            progress("finding activations", block[0] / spectrogram.n_frames)
            wider = np.arange(max(block[0] - margin, 0), min(block[-1] + 1 + margin, H.shape[1]))
            found = fit_frames(wider, W=learned.W, fix_W=True, **constants)
            H[:, block] = found.H[:, block - wider[0]]
        return replace(learned, H=H)

    def fit(self, V: np.ndarray, n_components: int, **keywords: Any) -> Factorization:
        """Factorise any matrix V into `n_components`, with the user's solver and settings.

        `keywords` are those of `sepkit.factorize`, and win over the user's. A beta that the solver
        does not take becomes the nearest that it does.
        """
        names = {field.name for field in fields(FitSettings)}
        changes = {name: keywords.pop(name) for name in names & keywords.keys()}
        if changes.keys() & {"sparsity", "alpha"}:  # either replaces both
            changes = {"sparsity": None, "alpha": None} | changes
        if "beta" in changes:
            changes["beta"] = self.settings.solver.nearest_beta(changes["beta"])
        return fit(V, n_components, replace(self.settings, **changes), **keywords)

    def __repr__(self) -> str:
        return f"Task({self.spectrogram.recording!r})"
