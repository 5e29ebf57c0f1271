"""Following a sung line of notes, to tell its harmonics from what lies between them."""

from functools import cache

import numpy as np

from sepkit.guides.harmonics import comb, harmonic_numbers
from sepkit.guides.instruments.hpss import HERTZ

_LOWEST_HZ, _HIGHEST_HZ = 100, 1000
_STEPS_AN_OCTAVE = 60
_N_PITCHES = round(_STEPS_AN_OCTAVE * np.log2(_HIGHEST_HZ / _LOWEST_HZ))
_PITCHES_HZ = np.geomspace(_LOWEST_HZ, _HIGHEST_HZ, _N_PITCHES)
_HEARD_BINS = HERTZ.searchsorted(5000)  # higher harmonics say little about the pitch
_CONFIDENCE = 5.0  # the log-odds that a typical frame gives its best pitch
_LEAP = 50  # steps; beyond it, all leaps are equally unlikely
_BETWEEN = 0.8  # how much energy between the harmonics counts against a pitch
_ROLL_OFF = 0.85  # of each harmonic's vote, against the one below
_NEGLIGIBLE = 1e-12  # smaller chances would be subnormal numbers, which are slow
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[:, ::1])"


def follow_melody(V: np.ndarray, is_sounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's chance of lying on the line's harmonics, and its strength in each frame."""
    salience = np.sqrt(V[:, :_HEARD_BINS]) @ _sieves()  # (frames, pitches)
    salience /= max(salience.max(axis=1)[is_sounding].mean(), 1e-30)
    behind = salience - salience.max(axis=1, keepdims=True)
    belief = _smoothed(np.exp(_CONFIDENCE * behind).clip(_NEGLIGIBLE))
    return belief @ _harmonics(), np.vecdot(belief, salience)


@cache
def _harmonics() -> np.ndarray:
    """(pitches, bins), wide enough for a pitch that moves within a frame."""
    teeth = comb(HERTZ, _PITCHES_HZ, least_hz=20, spread=0.01)
    return teeth.clip(_NEGLIGIBLE).T.astype(np.float32)


@cache
def _sieves() -> np.ndarray:
    """(heard bins, pitches). Without the vote against, the octave below would fit as well."""
    heard = HERTZ[:_HEARD_BINS]
    teeth = comb(heard, _PITCHES_HZ, least_hz=10, spread=0.005)
    votes = _ROLL_OFF ** harmonic_numbers(heard, _PITCHES_HZ)
    sieves = (teeth - _BETWEEN * teeth.mean(axis=0)) * votes
    return (sieves / np.linalg.norm(sieves, axis=0)).astype(np.float32)


def _smoothed(evidence: np.ndarray) -> np.ndarray:
    """Forward-backward over (frames, pitches). Small steps are the likeliest."""
    from sepkit.utils.jit import compiled

    carry = compiled(_carry, _SIGNATURE, fastmath=True)
    places = np.arange(_N_PITCHES, dtype=np.float32)
    moves = np.exp(-_CONFIDENCE * np.minimum(np.abs(places[:, None] - places) / _LEAP, 1))
    moves /= moves.sum(axis=1, keepdims=True)
    belief = evidence.copy()
    for order, onward in ((slice(None), moves), (slice(None, None, -1), moves.T)):
        priors = np.zeros_like(evidence)
        carry(np.ascontiguousarray(evidence[order]), np.ascontiguousarray(onward), priors)
        belief *= priors[order]
    return belief / belief.sum(axis=1, keepdims=True)


def _carry(evidence, moves, priors):  # type: ignore[no-untyped-def]
    """What the frames before say of each frame's pitch."""
    priors[0] = 1
    for t in range(1, len(evidence)):
        chances, prior = priors[t - 1] * evidence[t - 1], priors[t]
        chances /= chances.sum()
        for pitch in range(len(moves)):
            chance, row = chances[pitch], moves[pitch]
            for other in range(len(prior)):
                prior[other] += chance * row[other]
