"""The cues for a voice. It wavers, leads the melody, glides as one, and stays in one place."""

from functools import cache

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.guides.harmonics import comb, harmonic_numbers
from sepkit.guides.instruments.hpss import (
    FRAMES_A_SECOND,
    HERTZ,
    TINY,
    below,
    nearby_sum,
    share_of,
    sounding,
    steady_part,
)

_LOWEST_PITCH_HZ, _HIGHEST_PITCH_HZ = 100, 1000
_STEPS_AN_OCTAVE = 60
_N_PITCHES = round(_STEPS_AN_OCTAVE * np.log2(_HIGHEST_PITCH_HZ / _LOWEST_PITCH_HZ))
_PITCHES_HZ = np.geomspace(_LOWEST_PITCH_HZ, _HIGHEST_PITCH_HZ, _N_PITCHES)
_HEARD_BINS = HERTZ.searchsorted(5000)  # higher harmonics say little about the pitch
_CONFIDENCE = 5.0  # the log-odds that a typical frame gives its best pitch
_LEAP = 50  # steps; beyond it, all leaps are equally unlikely
_BETWEEN = 0.8  # how much energy between the harmonics counts against a pitch
_ROLL_OFF = 0.85  # of each harmonic's vote, against the one below
_NEGLIGIBLE = 1e-12  # smaller chances would be subnormal numbers, which are slow
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[:, ::1])"

_LONG = ShortTime(8192, 2048, is_long=True)  # 370 ms
_SHORT = ShortTime(512, 128, is_long=True)  # 23 ms
_LOWEST_HZ = 160  # below it, bass and kick outweigh the lowest sung fundamentals
_PHRASE_SECONDS = 0.25
_IN_A_PHRASE = 0.7  # the quantile of the melody's strength that counts as singing

_CLEAR_GLIDE = 10  # cents from one frame to the next
_GLIDE_BINS = HERTZ.searchsorted(2500)  # higher up, a glide outruns what phases can tell
_NEARBY = (13, 3)  # the frames and bins over which a bin's glide is judged
_SUNG = 0.035  # of glide that harmonics share: a singer has more, and a piano less
_STILL = 0.03  # of shared glide; what a bin that holds still is granted

_LOUD_SINGER = 2  # times the energy of the band
_PRIOR_ODDS = 35
_MELODY_WEIGHT, _GLIDE_WEIGHT, _PLACE_WEIGHT = 1.5, 1.25, 8  # powers of each cue's odds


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


def voice_share(mono: np.ndarray, spectra: np.ndarray, V: np.ndarray) -> np.ndarray:
    """(frames, bins). `spectra` has one channel or two, and V is their magnitude."""
    wavering = _wavering(mono, V)
    in_range = 1 - below(_LOWEST_HZ, steepness=8)
    candidate = wavering * in_range * V
    is_sounding = sounding(V)
    on_melody, strength = follow_melody(candidate, is_sounding)
    melody_power = np.square(on_melody * candidate)
    gliding, shared_glide = _common_glide(spectra, V, melody_power)

    # Each cue multiplies the odds that a bin is the voice's.
    odds = np.sqrt(wavering / (np.float32(1.001) - wavering)) * (_PRIOR_ODDS * in_range)
    odds *= (on_melody + 0.5) ** _MELODY_WEIGHT
    odds *= (gliding + _STILL) ** _GLIDE_WEIGHT
    singing = _singing(strength, is_sounding)[:, None]
    odds *= singing * shared_glide**4 / (shared_glide**4 + _SUNG**4)
    if len(spectra) == 2:
        odds *= _in_place(spectra, melody_power) ** _PLACE_WEIGHT
    odds *= _alone(odds / (1 + odds), V)
    return odds / (1 + odds)


def _alone(share: np.ndarray, V: np.ndarray) -> float:
    """Where the cues leave far less than they take, that is the voice's too: no band plays."""
    taken, left = (float(np.square(part * V).sum()) for part in (share, 1 - share))
    return 1 + (taken / (_LOUD_SINGER * left + 1e-12)) ** 4


def _wavering(mono: np.ndarray, V: np.ndarray) -> np.ndarray:
    """A moving pitch smears in a long window, as a hit does, yet is steady in a short one."""
    unsteady = mono - steady_part(mono, _LONG, frames=17, bins=17)
    return share_of(steady_part(unsteady, _SHORT, frames=17, bins=9), V)


def _singing(strength: np.ndarray, is_sounding: np.ndarray) -> np.ndarray:
    """For each frame: about 1 within a phrase, and less between phrases."""
    from scipy.ndimage import gaussian_filter1d

    singing = gaussian_filter1d(strength.clip(0), _PHRASE_SECONDS * FRAMES_A_SECOND)
    return singing / (np.quantile(singing[is_sounding], _IN_A_PHRASE) + np.float32(1e-3))


def _common_glide(
    spectra: np.ndarray, V: np.ndarray, melody_power: np.ndarray
) -> tuple[np.ndarray, float]:
    """How far each bin glides with the melody; and how far the melody's harmonics do so together.

    Beating strings and crossing notes also shift a bin's frequency, but each its own way.
    """
    glides = _glides(spectra)
    heard = melody_power[:, :_GLIDE_BINS]
    weights = heard * HERTZ[:_GLIDE_BINS]
    # The melody's lower and upper harmonics each give a glide, and only a true one is in both.
    sizes = np.cumsum(np.sqrt(weights), axis=1)
    lower = weights * (sizes < sizes[:, -1:] / 2)
    of_lower, of_upper = (
        np.vecdot(own, glides[:, :_GLIDE_BINS]) / (own.sum(axis=1) + TINY)
        for own in (lower, weights - lower)
    )
    shared = np.average(of_lower * of_upper, weights=np.sqrt(heard.sum(axis=1)) + TINY)

    power = np.square(V)
    agreement = glides * power * (of_lower + of_upper)[:, None] / 2
    gliding = nearby_sum(agreement, *_NEARBY) / nearby_sum(power, *_NEARBY)
    return gliding.clip(0), max(float(shared), 0)


def _glides(spectra: np.ndarray) -> np.ndarray:
    """From -1 to 1: how each bin's frequency changes, which is how its phase accelerates."""
    advances = (spectra[:, 1:] * spectra[:, :-1].conj()).sum(axis=0)
    turns = np.zeros(spectra.shape[1:], np.float32)
    turns[1:-1] = np.angle(advances[1:] * advances[:-1].conj())
    cents_a_radian = 1200 / np.log(2) * FRAMES_A_SECOND / (2 * np.pi) / HERTZ.clip(HERTZ[1])
    return np.tanh(turns * (cents_a_radian / _CLEAR_GLIDE).astype(np.float32))


def _in_place(spectra: np.ndarray, melody_power: np.ndarray) -> np.ndarray:
    """Each bin's share that comes from the melody's direction, over the melody's own typical."""
    channels = spectra.reshape(2, -1)
    powers = np.square(np.abs(channels)).sum(axis=0) + TINY
    weights = melody_power.ravel() / (melody_power.sum() + TINY)
    voting = np.flatnonzero(weights > 1 / len(weights))  # the others weigh next to nothing
    votes = channels[:, voting] * np.sqrt(weights[voting] / powers[voting])
    _, directions = np.linalg.eigh(votes @ votes.conj().T)
    left, right = directions[:, -1].conj()  # the strongest
    shares = np.square(np.abs(left * channels[0] + right * channels[1])) / powers
    return (shares / (weights @ shares + TINY)).clip(0.01, 1).reshape(melody_power.shape)
