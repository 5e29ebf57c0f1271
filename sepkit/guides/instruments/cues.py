"""Musical cues: for each bin of a stretch of music, the likely shares of voice, drums and bass."""

import numpy as np

from sepkit.guides.instruments.hpss import (
    FLOOR,
    GRID,
    HERTZ,
    below,
    nearby_sum,
    running_median,
    share_of,
    sounding,
    spectra_of,
    steady_part,
)
from sepkit.guides.instruments.vocals import voice_share

ROLES = ("vocals", "drums", "bass", "other")

_HIGHEST_KICK_HZ = 150
_HIGHEST_BASS_HZ = 190  # the bass's first harmonics; chords take over above
_HIT_FRAMES, _HIT_BINS = 21, 9  # a hit is shorter than half of the one, and wider than the other
_EVEN_LIFT = 0.3  # a frame whose bins stand 2.6 dB over their neighbours in time may be a hit
_BETWEEN_HITS = 0.3  # of the time, at least
_CYMBALS_ALONE_HZ = (8000, 10_000)  # guitars and voices have fallen away here
_CYMBALS_FROM_HZ = 3500
_CYMBAL_POWER = 12  # lower down, over that in their own band
_CYMBAL_BINS = 9


def role_shares(samples: np.ndarray, bandwidth: float) -> np.ndarray:
    """(roles, frames, bins), adding up to 1, from (channels, samples) at the grid's rate."""
    samples = _main_channels(samples / max(np.abs(samples).max(), 1e-30))
    spectra = spectra_of(samples)
    V = np.abs(spectra).mean(axis=0) + FLOOR
    mono = _mono(samples)
    vocals = voice_share(mono, spectra, V)
    hits = _hits(mono, V, bandwidth) * (1 - vocals)  # a consonant looks like one
    drums = np.maximum(hits, _cymbals(V)) * (1 - vocals)
    pitched = np.maximum(1 - vocals - drums, 0)
    bass = pitched * below(_HIGHEST_BASS_HZ)
    return np.array([vocals, drums, bass, pitched - bass], np.float32)


def _hits(mono: np.ndarray, V: np.ndarray, bandwidth: float) -> np.ndarray:
    """A hit is short and wide, and, above the kick's range, lifts the whole spectrum at once."""
    percussive = share_of(mono - steady_part(mono, GRID, _HIT_FRAMES, _HIT_BINS), V)
    usual = running_median(V, _HIT_FRAMES, axis=0)
    percussive *= np.sqrt(2 * (1 - usual / V).clip(0))  # unchanged at twice the usual level
    is_heard = 0.9 * bandwidth > HERTZ  # the rest is the resampler's roll-off
    weights = is_heard / np.sqrt(HERTZ.clip(_HIGHEST_KICK_HZ))
    lift = np.log(V / usual).clip(0) @ weights / weights.sum()  # of each frame
    lift = np.maximum(lift - np.quantile(lift[sounding(V)], _BETWEEN_HITS), 0)[:, None]
    is_hit = lift**2 / (lift**2 + _EVEN_LIFT**2)
    is_drum = is_hit + (1 - is_hit) * below(_HIGHEST_KICK_HZ)
    return np.minimum(percussive * is_drum, 1) * below(_CYMBALS_FROM_HZ)


def _cymbals(V: np.ndarray) -> np.ndarray:
    """Their spectrum is nearly flat, so its level at the top tells its level lower down."""
    top = np.median(V[:, slice(*HERTZ.searchsorted(_CYMBALS_ALONE_HZ))], axis=1, keepdims=True)
    own = _CYMBAL_POWER * np.square(top - FLOOR)
    around = nearby_sum(np.square(V), 1, _CYMBAL_BINS) / _CYMBAL_BINS
    return own / (own + around) * (1 - below(_CYMBALS_FROM_HZ))


def _main_channels(samples: np.ndarray) -> np.ndarray:
    """At most two: of more, the mixes that carry the most energy."""
    if len(samples) > 2:
        _, mixes = np.linalg.eigh(samples @ samples.T)  # the strongest come last
        samples = mixes[:, -2:].T @ samples
    return samples.astype(np.float32)


def _mono(samples: np.ndarray) -> np.ndarray:
    """A channel that was wired the wrong way round must not cancel the other."""
    first, last = samples[0], samples[-1]
    return (first + last) / 2 if first @ last >= 0 else (first - last) / 2
