"""Musical cues: soft masks for vocals, drums and bass, from acoustics alone.

Drums are the percussive part of HPSS. A voice wavers, leads the melody, glides as one, and stays in
one place. The bass is what is pitched and low. Spectra are (frames, bins) at one sample rate, so
sizes in bins and frames are fixed bandwidths and times.
"""

from functools import cache

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.guides.harmonics import comb, harmonic_numbers
from sepkit.guides.instruments import hpss
from sepkit.guides.instruments.hpss import TINY

ROLES = ("vocals", "drums", "bass", "other")

SR = 22_050  # Hz
GRID = ShortTime(2048, 512, is_long=True)  # 93 ms, with bins of 11 Hz and frames of 23 ms
HERTZ = np.fft.rfftfreq(GRID.n_fft, 1 / SR).astype(np.float32)  # of each bin
_FRAMES_A_SECOND = SR / GRID.hop
TOP_BINS = slice(*HERTZ.searchsorted((8000, 10_000)))  # cymbals alone, below the resampler's edge
_FLOOR = np.float32(5e-3)  # 100 dB under a full-scale sine: rounding noise must not steer a cue
_SILENCE = 10 ** (-50 / 20)  # of the loudest frame

_HIGHEST_KICK_HZ = 150  # a hit below it need not raise the whole spectrum
_HIGHEST_BASS_HZ = 190  # the bass's first harmonics; chords take over above
_HIT_FRAMES = 21  # a hit is shorter than half of this
_HIT_BINS = 9  # and wider than this
_EVEN_ONSET = 0.3  # a frame whose bins stand 2.6 dB over their neighbours in time may be a hit
_BETWEEN_HITS = 0.3  # of the time, at least
_CYMBALS_FROM_HZ = 3500  # above it, they take over from the hits
_CYMBAL_POWER = 12  # lower down, over that in the top bins
_CYMBAL_BINS = 9  # over which the mixture's power is smoothed

_LOWEST_PITCH_HZ = 100  # of a sung melody
_HIGHEST_PITCH_HZ = 1000  # a soprano's top
_STEPS_AN_OCTAVE = 60  # 20 cents each
_N_PITCHES = round(_STEPS_AN_OCTAVE * np.log2(_HIGHEST_PITCH_HZ / _LOWEST_PITCH_HZ))
_PITCHES_HZ = np.geomspace(_LOWEST_PITCH_HZ, _HIGHEST_PITCH_HZ, _N_PITCHES)
_HEARD_BINS = HERTZ.searchsorted(5000)  # higher harmonics say little about the pitch
_CONFIDENCE = 5.0  # the log-odds that a typical frame gives its best pitch
_LEAP = 50  # steps; beyond it, all leaps are equally unlikely
_BETWEEN = 0.8  # how much energy between the harmonics counts against a pitch
_ROLL_OFF = 0.85  # of each harmonic's weight, against the one below
_NEGLIGIBLE = 1e-12  # smaller probabilities would be subnormal numbers, which are slow
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[:, ::1])"  # of `_forward`

_LONG = ShortTime(8192, 2048, is_long=True)  # 370 ms
_SHORT = ShortTime(512, 128, is_long=True)  # 23 ms
_LOWEST_HZ = 160  # below it, bass and kick outweigh the lowest sung fundamentals
_PHRASE_SECONDS = 0.25  # the melody's strength is smoothed over this
_IN_A_PHRASE = 0.7  # the quantile of the melody's strength that counts as singing

_CLEAR_GLIDE = 10  # cents from one frame to the next
_GLIDE_BINS = HERTZ.searchsorted(2500)  # higher up, a glide outruns what phases can tell
_NEARBY = (13, 3)  # the frames and bins over which a bin's glide is judged
_SUNG = 0.035  # of glide that harmonics share: a singer has more, and a piano less
_STILL = 0.03  # of shared glide; what a bin that holds still is granted

_LOUD_SINGER = 2  # times the energy of the band
_PRIOR_ODDS = 35  # of a voice, before the cues scale them down
_MELODY_WEIGHT = 1.5  # the exponent of that cue's odds
_GLIDE_WEIGHT = 1.25  # likewise
_DIRECTION_WEIGHT = 8  # likewise; high, as that cue stays near 1


def role_masks(samples: np.ndarray, bandwidth: float) -> np.ndarray:
    """Estimate each role's soft mask, from (channels, samples) at `SR`.

    The masks are (roles, frames, bins), and add up to 1.
    """
    samples = _main_channels(samples / max(np.abs(samples).max(), 1e-30))
    spectra = GRID.transform(samples).swapaxes(-1, -2)
    V = np.abs(spectra).mean(axis=0) + _FLOOR
    mono = _mono(samples)
    vocals = _vocals(mono, spectra, V)
    hits = _percussive(mono, V, bandwidth) * (1 - vocals)  # a consonant looks like one
    drums = np.maximum(hits, _cymbals(V)) * (1 - vocals)
    pitched = np.maximum(1 - vocals - drums, 0)
    bass = pitched * _below(_HIGHEST_BASS_HZ)
    return np.array([vocals, drums, bass, pitched - bass], np.float32)


def _percussive(mono: np.ndarray, V: np.ndarray, bandwidth: float) -> np.ndarray:
    """Mask the hits: short, wide, and, above the kick's range, raising all bins at once."""
    percussive = _mask_of(mono - hpss.harmonic(mono, GRID, _HIT_FRAMES, _HIT_BINS), V)
    usual = hpss.running_median(V, _HIT_FRAMES, axis=0)
    percussive *= np.sqrt(2 * (1 - usual / V).clip(0))  # unchanged at twice the usual level
    is_heard = 0.9 * bandwidth > HERTZ  # the rest is the resampler's roll-off
    weights = is_heard / np.sqrt(HERTZ.clip(_HIGHEST_KICK_HZ))
    onset = np.log(V / usual).clip(0) @ weights / weights.sum()  # of each frame
    onset = np.maximum(onset - np.quantile(onset[_sounding(V)], _BETWEEN_HITS), 0)[:, None]
    is_hit = onset**2 / (onset**2 + _EVEN_ONSET**2)
    is_drum = is_hit + (1 - is_hit) * _below(_HIGHEST_KICK_HZ)
    return np.minimum(percussive * is_drum, 1) * _below(_CYMBALS_FROM_HZ)


def _cymbals(V: np.ndarray) -> np.ndarray:
    """Mask the cymbals, whose flat spectrum lets the top bins tell their level lower down."""
    top = np.median(V[:, TOP_BINS], axis=1, keepdims=True)
    own = _CYMBAL_POWER * np.square(top - _FLOOR)
    around = _box_sum(np.square(V), 1, _CYMBAL_BINS) / _CYMBAL_BINS
    return own / (own + around) * (1 - _below(_CYMBALS_FROM_HZ))


def _vocals(mono: np.ndarray, spectra: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Mask the voice. `spectra` has one channel or two, and V is their magnitude."""
    fluctuation = _fluctuation(mono, V)
    in_range = 1 - _below(_LOWEST_HZ, steepness=8)
    candidate = fluctuation * in_range * V
    is_sounding = _sounding(V)
    on_melody, strength = _track_melody(candidate, is_sounding)
    melody_power = np.square(on_melody * candidate)
    gliding, shared_glide = _common_glide(spectra, V, melody_power)

    # Each cue multiplies the odds that a bin is the voice's.
    odds = np.sqrt(fluctuation / (np.float32(1.001) - fluctuation)) * (_PRIOR_ODDS * in_range)
    odds *= (on_melody + 0.5) ** _MELODY_WEIGHT
    odds *= (gliding + _STILL) ** _GLIDE_WEIGHT
    singing = _voice_activity(strength, is_sounding)[:, None]
    odds *= singing * shared_glide**4 / (shared_glide**4 + _SUNG**4)
    if len(spectra) == 2:
        odds *= _same_direction(spectra, melody_power) ** _DIRECTION_WEIGHT
    odds *= _solo_odds(odds / (1 + odds), V)
    return odds / (1 + odds)


def _solo_odds(mask: np.ndarray, V: np.ndarray) -> float:
    """Raise the odds where the cues leave far less than they take, as no band plays there."""
    taken, left = (float(np.square(part * V).sum()) for part in (mask, 1 - mask))
    return 1 + (taken / (_LOUD_SINGER * left + 1e-12)) ** 4


def _fluctuation(mono: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Mask a moving pitch by two-stage HPSS.

    It smears in a long window, as a hit does, yet is harmonic in a short one.
    """
    unsteady = mono - hpss.harmonic(mono, _LONG, frames=17, bins=17)
    return _mask_of(hpss.harmonic(unsteady, _SHORT, frames=17, bins=9), V)


def _voice_activity(strength: np.ndarray, is_sounding: np.ndarray) -> np.ndarray:
    """Rate each frame: about 1 within a phrase, and less between phrases."""
    from scipy.ndimage import gaussian_filter1d

    singing = gaussian_filter1d(strength.clip(0), _PHRASE_SECONDS * _FRAMES_A_SECOND)
    return singing / (np.quantile(singing[is_sounding], _IN_A_PHRASE) + np.float32(1e-3))


def _common_glide(
    spectra: np.ndarray, V: np.ndarray, melody_power: np.ndarray
) -> tuple[np.ndarray, float]:
    """Measure how far each bin glides with the melody, and its harmonics with each other.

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
    gliding = _box_sum(agreement, *_NEARBY) / _box_sum(power, *_NEARBY)
    return gliding.clip(0), max(float(shared), 0)


def _glides(spectra: np.ndarray) -> np.ndarray:
    """Measure each bin's change of frequency, from -1 to 1, by its phase's acceleration."""
    advances = (spectra[:, 1:] * spectra[:, :-1].conj()).sum(axis=0)
    turns = np.zeros(spectra.shape[1:], np.float32)
    turns[1:-1] = np.angle(advances[1:] * advances[:-1].conj())
    cents_a_radian = 1200 / np.log(2) * _FRAMES_A_SECOND / (2 * np.pi) / HERTZ.clip(HERTZ[1])
    return np.tanh(turns * (cents_a_radian / _CLEAR_GLIDE).astype(np.float32))


def _same_direction(spectra: np.ndarray, melody_power: np.ndarray) -> np.ndarray:
    """Find each bin's share from the melody's direction, over the melody's typical share."""
    channels = spectra.reshape(2, -1)
    powers = np.square(np.abs(channels)).sum(axis=0) + TINY
    weights = melody_power.ravel() / (melody_power.sum() + TINY)
    strong = np.flatnonzero(weights > 1 / len(weights))  # the others weigh next to nothing
    weighted = channels[:, strong] * np.sqrt(weights[strong] / powers[strong])
    _, directions = np.linalg.eigh(weighted @ weighted.conj().T)
    left, right = directions[:, -1].conj()  # the strongest
    masks = np.square(np.abs(left * channels[0] + right * channels[1])) / powers
    return (masks / (weights @ masks + TINY)).clip(0.01, 1).reshape(melody_power.shape)


def _track_melody(V: np.ndarray, is_sounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each bin's probability of lying on the melody, and each frame's salience."""
    salience = np.sqrt(V[:, :_HEARD_BINS]) @ _sieves()  # (frames, pitches)
    salience /= max(salience.max(axis=1)[is_sounding].mean(), 1e-30)
    behind = salience - salience.max(axis=1, keepdims=True)
    posterior = _forward_backward(np.exp(_CONFIDENCE * behind).clip(_NEGLIGIBLE))
    return posterior @ _harmonics(), np.vecdot(posterior, salience)


@cache
def _harmonics() -> np.ndarray:
    """Make a comb for each pitch, as (pitches, bins), wide enough for a moving pitch."""
    teeth = comb(HERTZ, _PITCHES_HZ, least_hz=20, spread=0.01)
    return teeth.clip(_NEGLIGIBLE).T.astype(np.float32)


@cache
def _sieves() -> np.ndarray:
    """Make a harmonic sieve for each pitch, as (heard bins, pitches).

    Without their negative weights, the octave below would fit as well.
    """
    heard = HERTZ[:_HEARD_BINS]
    teeth = comb(heard, _PITCHES_HZ, least_hz=10, spread=0.005)
    weights = _ROLL_OFF ** harmonic_numbers(heard, _PITCHES_HZ)
    sieves = (teeth - _BETWEEN * teeth.mean(axis=0)) * weights
    return (sieves / np.linalg.norm(sieves, axis=0)).astype(np.float32)


def _forward_backward(likelihoods: np.ndarray) -> np.ndarray:
    """Find the posterior of (frames, pitches) in an HMM that favours small steps."""
    from sepkit.utils.jit import compiled

    forward = compiled(_forward, _SIGNATURE, fastmath=True, _nrt=False)
    steps = np.arange(_N_PITCHES, dtype=np.float32)
    transitions = np.exp(-_CONFIDENCE * np.minimum(np.abs(steps[:, None] - steps) / _LEAP, 1))
    transitions /= transitions.sum(axis=1, keepdims=True)
    posterior = likelihoods.copy()
    for order, onward in ((slice(None), transitions), (slice(None, None, -1), transitions.T)):
        priors = np.zeros_like(likelihoods)
        priors[0] = 1
        forward(np.ascontiguousarray(likelihoods[order]), np.ascontiguousarray(onward), priors)
        posterior *= priors[order]
    return posterior / posterior.sum(axis=1, keepdims=True)


def _forward(likelihoods, transitions, priors):  # type: ignore[no-untyped-def]
    """Fill `priors` with what the frames before say of each frame's pitch."""
    for t in range(1, len(likelihoods)):
        before, likelihood, prior = priors[t - 1], likelihoods[t - 1], priors[t]
        total = np.float32(0)
        for pitch in range(len(transitions)):
            total += before[pitch] * likelihood[pitch]
        for pitch in range(len(transitions)):
            probability, row = before[pitch] * likelihood[pitch] / total, transitions[pitch]
            for other in range(len(prior)):
                prior[other] += probability * row[other]


def _main_channels(samples: np.ndarray) -> np.ndarray:
    """Reduce more than two channels to their two principal components."""
    if len(samples) > 2:
        _, mixes = np.linalg.eigh(samples @ samples.T)  # the strongest come last
        samples = mixes[:, -2:].T @ samples
    return samples.astype(np.float32)


def _mono(samples: np.ndarray) -> np.ndarray:
    """Downmix, so that a channel of inverted polarity does not cancel the other."""
    first, last = samples[0], samples[-1]
    return (first + last) / 2 if first @ last >= 0 else (first - last) / 2


def _below(hertz: float, steepness: int = 4) -> np.ndarray:
    """Give each bin a low-pass weight, which falls from 1 to 0 around that frequency."""
    return 1 / (1 + (HERTZ / hertz) ** steepness)


def _sounding(V: np.ndarray) -> np.ndarray:
    """Tell which frames are not silent. Against silence, any note would stand out."""
    levels = np.linalg.norm(V, axis=1)
    return levels >= _SILENCE * levels.max()


def _mask_of(part: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Find how much of each magnitude in V the samples of `part` hold."""
    return np.minimum(np.abs(GRID.transform(part).T) / V, 1)


def _box_sum(X: np.ndarray, frames: int, bins: int) -> np.ndarray:
    """Sum over a box of that odd size around each entry, with zeros beyond the edges."""
    for axis, width in enumerate((frames, bins)):
        X, total = X.swapaxes(0, axis), X.copy().swapaxes(0, axis)
        for shift in range(1, width // 2 + 1):
            total[shift:] += X[:-shift]
            total[:-shift] += X[shift:]
        X = total.swapaxes(0, axis)
    return X
