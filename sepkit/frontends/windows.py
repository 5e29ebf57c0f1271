"""Analysis windows, and the synthesis windows that undo them."""

import numpy as np

from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

# Sums of cosines, written out because importing scipy.signal takes longer than a short separation.
_COSINES = {"hann": (0.5, -0.5), "hamming": (0.54, -0.46), "blackman": (0.42, -0.5, 0.08)}
_LEAST_COVERAGE = 0.01  # dividing by less would turn masking into loud clicks


def analysis_window(name: str, n_fft: int) -> np.ndarray:
    """The periodic window of that name."""
    if isinstance(name, str) and name in _COSINES:
        phase = 2 * np.pi * np.arange(n_fft) / n_fft
        return np.sum([a * np.cos(k * phase) for k, a in enumerate(_COSINES[name])], axis=0)
    from scipy.signal import get_window

    try:
        if isinstance(name, str):
            return get_window(name, n_fft)
    except (ValueError, TypeError):
        pass
    raise SettingsError(
        f"unknown window {name!r}; use {', '.join(_COSINES)} or the name of another"
        " scipy.signal window that takes no parameter"
    )


def synthesis_window(name: str, n_fft: int, hop_length: int) -> np.ndarray:
    """The window with which overlap-add returns the signal. Refuses a pair that has none."""
    limits.check_integer("n_fft", n_fft, 4, limits.N_FFT)
    least_hop = -(-n_fft // limits.OVERLAP)
    limits.check_integer(f"with an n_fft of {n_fft}, hop_length", hop_length, least_hop, n_fft)
    window = analysis_window(name, n_fft)
    coverage = np.bincount(np.arange(n_fft) % hop_length, window**2)
    if coverage.min() < _LEAST_COVERAGE * coverage.max():
        raise SettingsError(
            f"a {name} window of {n_fft} samples cannot be inverted cleanly at a hop of"
            f" {hop_length}; use a hop_length of {n_fft // 4}"
        )
    return window / np.resize(coverage, n_fft)
