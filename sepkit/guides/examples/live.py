"""Supervised NMF a frame at a time. Each frame's activations start from the last one's."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from sepkit.frontends import Frontend
from sepkit.guides.examples.dictionary import Dictionary
from sepkit.guides.harmonics import ANY_DRUMS, drum_templates, note_templates
from sepkit.nmf.kernels.reference import ReferenceKernel
from sepkit.stems.masks import shares

_ITERATIONS_A_SECOND = 400
_RENEWED = 0.1  # the share of a frame's start that is even, so that no template dies
_MASK_POWER = 1.5
_KAPPA = 1e-7  # of a column's sum
_STRIDE = 1.5  # the exponent of an update; with so few, a bold one gets further
_ANY_PITCHES = np.arange(40, 84, 0.5)


def for_any_sound(frontend: Frontend, n_layers: int) -> np.ndarray:
    """Templates for the rest, which there is no time to learn: held notes, and broad humps."""
    hertz = frontend.bin_frequencies
    spectra = np.hstack([note_templates(hertz, _ANY_PITCHES), drum_templates(hertz, ANY_DRUMS)])
    return np.tile(frontend.features(spectra), (n_layers, 1))


class LiveExamples:
    def __init__(
        self, templates: Mapping[str, np.ndarray], like: Dictionary, frontend: Frontend, hop: int
    ) -> None:
        """Of the frames that a template spans, only the present one and those before it serve."""
        layers = [lag + step for lag in range(like.lags) for step in like.context]
        present = min(range(len(layers)), key=lambda n: abs(layers[n]))
        kept = [n for n, own in enumerate(layers) if own < layers[present]] + [present]
        seconds = (layers[present] - np.array(layers)[kept]) * like.hop_length / like.sr
        self.ages = np.rint(seconds * frontend.sr / hop).astype(int)

        by_layer = np.split(np.hstack(list(templates.values())), len(layers))
        W = np.vstack([by_layer[n] for n in kept]) + np.float32(_KAPPA**2)
        self.W = np.ascontiguousarray(W / W.sum(axis=0), np.float32)
        self.present = self.W[-len(by_layer[0]) :]
        sizes = [own.shape[1] for own in templates.values()]
        self.members = np.repeat(np.eye(len(sizes), dtype=np.float32), sizes, axis=0)
        self.even = (self.members / sizes).mean(axis=1, keepdims=True, dtype=np.float32)
        self.frontend, self.n_iterations = frontend, -(-_ITERATIONS_A_SECOND * hop // frontend.sr)
        self.reset()

    def reset(self) -> None:
        silence = np.zeros((len(self.present), 1))
        count = int(self.ages.max()) + 1
        self.past = deque([silence] * count, count)
        self.H = self.even

    def masks(self, spectra: np.ndarray) -> np.ndarray:
        """(sources, bins, 1), for one frame of (channels, bins, 1)."""
        self.past.appendleft(self.frontend.features(spectra))
        V = np.concatenate([self.past[age] for age in self.ages])
        if total := V.sum():  # each column is fitted at one level, whatever the input's
            kernel = ReferenceKernel(V, total, self.W.dtype, 1, _KAPPA)
            H = (1 - _RENEWED) * self.H / self.H.sum() + _RENEWED * self.even
            for _ in range(self.n_iterations):
                H = H * kernel(self.W, H, self.W, False).numerator ** _STRIDE
            self.H = H
        models = self.present @ (self.H * self.members)
        on_bins = self.frontend.to_bins(models).T[..., None]
        return shares(np.ascontiguousarray(on_bins), _MASK_POWER / self.frontend.exponent)
