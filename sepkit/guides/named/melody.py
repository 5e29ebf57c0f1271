"""Following a line of notes, to tell its harmonics from what lies between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepkit.guides.named.grid import HERTZ
from sepkit.sounds.harmonics import comb, harmonic_numbers

_STEPS_AN_OCTAVE = 60
_CONFIDENCE = 5.0  # the log-odds that a typical frame gives its best pitch
_LEAP = 50  # steps; beyond it, all leaps are equally unlikely
_BETWEEN = 0.8  # how much energy between the harmonics counts against a pitch
_ROLL_OFF = 0.85  # of each harmonic's vote, against the one below
_NEGLIGIBLE = 1e-12  # smaller chances would be subnormal numbers, which are slow
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[:, ::1])"


@dataclass
class Line:
    lowest_hz: float
    highest_hz: float
    heard_up_to_hz: float  # above it, harmonics say little about the pitch

    def follow(self, V: np.ndarray, is_sounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's chance of lying on the line's harmonics, and its strength in each frame."""
        salience = np.sqrt(V[:, : len(self._sieves)]) @ self._sieves
        salience /= max(salience.max(axis=1)[is_sounding].mean(), 1e-30)
        behind = salience - salience.max(axis=1, keepdims=True)
        belief = self._smoothed(np.exp(_CONFIDENCE * behind).clip(_NEGLIGIBLE))
        return belief @ self._harmonics, np.vecdot(belief, salience)

    @cached_property
    def _pitches(self) -> np.ndarray:
        count = round(_STEPS_AN_OCTAVE * np.log2(self.highest_hz / self.lowest_hz))
        return np.geomspace(self.lowest_hz, self.highest_hz, count)

    @cached_property
    def _harmonics(self) -> np.ndarray:
        return comb(HERTZ, self._pitches, 20, 0.01).clip(_NEGLIGIBLE).T.astype(np.float32)

    @cached_property
    def _sieves(self) -> np.ndarray:
        """Without the vote against, the octave below would fit as well."""
        low = HERTZ[: HERTZ.searchsorted(self.heard_up_to_hz)]
        teeth = comb(low, self._pitches, 10, 0.005)
        votes = _ROLL_OFF ** harmonic_numbers(low, self._pitches)
        sieves = (teeth - _BETWEEN * teeth.mean(axis=0)) * votes
        return (sieves / np.linalg.norm(sieves, axis=0)).astype(np.float32)

    def _smoothed(self, evidence: np.ndarray) -> np.ndarray:
        """Forward-backward over (frames, pitches). Small steps are the likeliest."""
        from sepkit.jit import compiled

        places = np.arange(len(self._pitches), dtype=np.float32)
        moves = np.exp(-_CONFIDENCE * np.minimum(np.abs(places[:, None] - places) / _LEAP, 1))
        moves /= moves.sum(axis=1, keepdims=True)
        belief, carry = evidence.copy(), compiled(_carry, _SIGNATURE, fastmath=True)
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
