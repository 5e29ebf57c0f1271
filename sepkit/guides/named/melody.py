"""Following the leading melody, to tell a voice's harmonics from what lies between them."""

import numpy as np

from sepkit.sounds.harmonics import comb, harmonic_numbers

_PITCHES = 100 * 2 ** (np.arange(200) / 60)  # a singer's range, 100 Hz to 1 kHz, in 20-cent steps
_HIGHEST_HZ = 5000  # above it, a voice's harmonics say little about its pitch
_CONFIDENCE = 5.0  # the log-odds that a typical frame gives its best pitch


def follow_melody(V: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's chance of lying on the melody's harmonics, and its strength in each frame."""
    low = frequencies[frequencies < _HIGHEST_HZ]
    teeth = comb(low, _PITCHES, 10, 0.005)
    # Energy between the teeth counts against a pitch; otherwise the octave below would fit as well.
    sieves = (teeth - 0.8 * teeth.mean(axis=0)) * 0.85 ** harmonic_numbers(low, _PITCHES)
    salience = np.sqrt(V[: len(low)]).T @ (sieves / np.linalg.norm(sieves, axis=0))
    salience /= max(salience.max(axis=1).mean(), 1e-30)
    belief = _smoothed(np.exp(_CONFIDENCE * (salience - salience.max(axis=1, keepdims=True))))
    return comb(frequencies, _PITCHES, 20, 0.01) @ belief.T, np.vecdot(belief, salience)


def _smoothed(evidence: np.ndarray) -> np.ndarray:
    """Forward-backward over (frames, pitches): steps are likely, and all leaps equally less so."""
    steps = np.abs(np.subtract.outer(np.arange(len(_PITCHES)), np.arange(len(_PITCHES))))
    moves = np.exp(-_CONFIDENCE * np.minimum(steps / 50, 1))
    moves /= moves.sum(axis=1, keepdims=True)
    forward, backward = evidence.copy(), np.ones_like(evidence)
    for t in range(1, len(evidence)):
        forward[t] *= forward[t - 1] @ moves
        forward[t] /= forward[t].sum()
        backward[-t - 1] = moves @ (backward[-t] * evidence[-t])
        backward[-t - 1] /= backward[-t - 1].sum()
    belief = forward * backward
    return belief / belief.sum(axis=1, keepdims=True)
