"""A factorization that only describes the sources, for a guide whose own last stage makes them."""

from dataclasses import replace

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.nmf.factorization import Factorization

_TINY = 1e-30


def outline(
    spectrogram: Spectrogram, like: Factorization, spectra: np.ndarray, levels: np.ndarray
) -> Factorization:
    """A component for each source, with the constants and the objective of the fit `like`.

    `spectra` holds mean magnitudes as (bins, sources), and `levels` sums as (sources, frames).
    """
    frontend = spectrogram.frontend
    shapes = spectra / np.maximum(spectra.max(axis=0), _TINY)
    layer = frontend.features(shapes[None].astype(np.complex64)) + _TINY
    W = np.tile(layer, (len(spectrogram.context), 1))
    H = (levels**frontend.exponent).astype(np.float32)
    return replace(like, W=W / W.sum(axis=0), H=H, kappa=0.0, lags=1)
