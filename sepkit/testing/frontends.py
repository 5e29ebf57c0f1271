"""The conformance checks for a front-end."""

import numpy as np

from sepkit.api.registry import find_frontend
from sepkit.frontends.base import Frontend, ignored_methods
from sepkit.testing.factorizers import ConformanceError
from sepkit.utils.errors import cause


def check_frontend(frontend: type[Frontend] | str) -> None:
    """Run a `frontend` (its name or class) on noise and silence, mono and stereo, at two rates.

    >>> check_frontend("mel")
    """
    kind = find_frontend(frontend)
    if ignored := ignored_methods(kind):
        raise ConformanceError(
            f"front-end {kind.name}: its own {' and '.join(ignored)} would be ignored, as sepkit"
            " transforms recordings in blocks by itself; shape V in features and to_bins alone"
        )
    rng = np.random.default_rng(0)
    for sr, channels in ((8000, 1), (44100, 2)):
        try:
            fault = _first_fault(kind(sr), rng.normal(0, 0.1, (channels, sr)).astype(np.float32))
        except Exception as error:
            raise ConformanceError(f"front-end {kind.name} raised {cause(error)}") from error
        if fault:
            raise ConformanceError(f"front-end {kind.name}: {fault} (at {sr} Hz)")


def _first_fault(frontend: Frontend, samples: np.ndarray) -> str | None:
    spectra = frontend.transform(samples)
    given = spectra.copy()
    V = frontend.features(given)
    if not np.array_equal(given, spectra):
        return "features modified its input; work on a copy"
    if np.shape(V) != (shape := (len(frontend.frequencies), spectra.shape[-1])):
        return (
            f"features must have the shape (len(frequencies), frames), {shape}, not {np.shape(V)}"
        )
    if np.iscomplexobj(V) or not (np.isfinite(V) & (V >= 0)).all():
        return "features must be real, finite and non-negative"
    if not np.array_equal(frontend.features(spectra), V):
        return "features is not deterministic; keep no state between calls"
    if not np.allclose(frontend.features(spectra[..., 3:7]), V[:, 3:7], rtol=1e-3):
        return "a frame's features depend on other frames, but recordings arrive in blocks"
    if not (frontend.features(0 * spectra) == 0).all():
        return "silence must give zero features"
    if not np.allclose(frontend.features(4 * spectra), 4**frontend.exponent * V, rtol=1e-3):
        return f"features must grow as the amplitude to the power exponent ({frontend.exponent:g})"
    if not frontend.features(np.array([spectra[0], -spectra[0]])).any():
        return "channels in opposite phase cancel; combine their magnitudes, not their spectra"
    model = V.copy()
    spread = frontend.to_bins(model)
    if not np.array_equal(model, V):
        return "to_bins modified its input; work on a copy"
    if np.shape(spread) != spectra.shape[1:] or not (np.isfinite(spread) & (spread >= 0)).all():
        return f"to_bins must give finite, non-negative (bins, frames), {spectra.shape[1:]}"
    return None
