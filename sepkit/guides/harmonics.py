"""Harmonic combs and drum templates: the spectra that notes are expected to have."""

import numpy as np

_TIMBRE_HARMONICS = 40  # higher ones share one gain
_TIMBRE_SEMITONES = 4  # an instrument's timbre holds over about so many

# General MIDI keys.
_BASS_DRUMS = (35, 36)
_TOMS = (41, 43, 45, 47, 48, 50)
_CYMBALS = (42, 44, 46, 49, 51, 52, 53, 54, 55, 57, 59, 69, 70)
ANY_DRUMS = np.array([36, 45, 38, 42])  # from a thud to a hiss, for applause and the like


def hertz(pitch: float | np.ndarray) -> np.ndarray:
    return 440 * 2 ** ((np.asarray(pitch) - 69) / 12)


def harmonic_numbers(frequencies: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """Return the nearest harmonic of each fundamental, as (frequencies, fundamentals)."""
    return np.maximum(np.rint(frequencies[:, None] / f0), 1)


def comb(frequencies: np.ndarray, f0: np.ndarray, least_hz: float, spread: float) -> np.ndarray:
    """Put a unit Gaussian on each harmonic, `least_hz` wide or `spread` of its frequency."""
    distance = frequencies[:, None] - harmonic_numbers(frequencies, f0) * f0
    width = np.hypot(least_hz, spread * frequencies)[:, None]
    return np.exp(-0.5 * np.minimum((distance / width) ** 2, 60))


def note_templates(frequencies: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Return harmonics as wide as the window's main lobe, falling as 1/n, on a faint floor."""
    f0 = hertz(pitches)
    peaks = comb(frequencies, f0, least_hz=0.7 * frequencies[1], spread=0.005)
    return peaks / harmonic_numbers(frequencies, f0) + 1e-4


def drum_templates(frequencies: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return a hump for each General MIDI key: bass drums, toms, cymbals, or anything else."""
    kinds = [np.isin(keys, kind) for kind in (_BASS_DRUMS, _TOMS, _CYMBALS)]
    centre_hz = np.select(kinds, [60, 150, 8000], default=700)
    octaves_wide = np.select(kinds, [1, 1, 1.2], default=2.5)
    distance = np.log2(np.maximum(frequencies, 20)[:, None] / centre_hz) / octaves_wide
    return np.exp(-0.5 * distance**2) + 1e-3


def with_shared_timbre(
    start: np.ndarray, fitted: np.ndarray, pitches: np.ndarray, use: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Make each harmonic of a part's starting templates as strong as in its nearby fitted notes.

    A note that always sounds against another cannot learn its own shape, but its neighbours can.
    `start` and `fitted` are (rows, pitches), `rows` is in Hz, and `use` is each one's summed H.
    """
    numbers = np.minimum(harmonic_numbers(rows, hertz(pitches)), _TIMBRE_HARMONICS).astype(int).T

    def strengths(W: np.ndarray) -> np.ndarray:
        """Sum each harmonic's rows, as (pitches, harmonics)."""
        pairs = zip(numbers, W.T, strict=True)
        return np.array([np.bincount(n, w, _TIMBRE_HARMONICS + 1) for n, w in pairs])

    nearness = np.exp(-0.5 * ((pitches[:, None] - pitches) / _TIMBRE_SEMITONES) ** 2)
    weights = nearness * (np.sqrt(use) + 1e-30)
    shared = (weights / weights.sum(axis=1, keepdims=True)) @ strengths(fitted)
    gains = shared / (strengths(start) + 1e-12)
    return start * np.take_along_axis(gains, numbers, axis=1).T
