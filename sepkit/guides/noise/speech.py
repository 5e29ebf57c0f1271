"""A noise that changes under speech, followed by speech presence (Gerkmann and Hendriks, 2012).

That tracker takes any sudden noise for speech. So it is corrected by where a voice is heard.
"""

from collections.abc import Callable

import numpy as np

from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.noise.profile import TINY, muted, power_of, running_mean
from sepkit.guides.noise.tracking import Stretch, TrackedNoise, modelled, tracked
from sepkit.guides.noise.voice import harmonic_bins, voicing
from sepkit.guides.noise.wiener import a_priori_snr
from sepkit.nmf.factorization import Factorization

_STRETCH_SECONDS = 12
_MARGIN_SECONDS = 2  # on each side of a stretch, in which the tracker settles

_PRESENT_SNR = 10**1.5  # what speech is taken to have, where it is present
_MEMORY_SECONDS = 0.15
_MOST_PRESENT = 0.99  # or a step up would never be followed
_HIGHEST_RATIO = 60.0  # of power over the noise's; presence is certain long before
_START_SHARE = 0.2  # of the time
_MEAN_OVER_START = 3.0  # the mean power of noise, over that quantile
_BIAS = 1.8  # the lower of two directions is too low
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[::1], f4, b1)"

_LOWEST_HZ = 90  # of a voice's energy
_FULLY_VOICED = 0.5
_VOICING_POWER = 4  # how strongly an unvoiced frame is discounted
_LOUD_SHARE = 0.9  # of the time; this is the speech's level
_UNDER_SPEECH = 0.02  # in power; a voice this far under that level counts
_UNDER_NOISE = 0.16  # and so does one this far under the noise
_UNSURE_DB = 10  # the width of the step from no voice to a voice
_CONSONANT_SECONDS = 0.15  # around a vowel
_FADE_SECONDS = 0.08

_SMOOTHING_SECONDS = 0.25
_TRACKERS_WEIGHT = 0.1  # against a frame with no voice
_BETWEEN_HARMONICS = 0.5  # likewise, of a bin that a voice leaves free
_LEAK_FACTOR = 8  # on the noise of a band that passes as much without a voice as with one
_LEAST_PAUSE_SECONDS = 0.15  # in less, what passes says little
_SNR_WITHOUT_VOICE = 0.05  # a factor

_RUMBLE_HZ = 120
_FAINT = 0.025  # of the recording's power, for the noise above the rumble
_FAINT_RUMBLE = 0.04  # likewise, for the rumble
_MOST_RUMBLE = 1.5  # over that noise, in power
_RUMBLE_POWER = 6  # how quickly more than that is spared


def track_under_speech(
    spectrogram: Spectrogram, scale: float, fit: Callable[..., Factorization]
) -> TrackedNoise:
    """The noise is in units of white noise of variance 1, for the recording times `scale`."""
    white = float(np.sum(spectrogram.short_time.analysis**2))
    margin = round(_MARGIN_SECONDS / spectrogram.frame_seconds)

    def follow(frames: slice, bands: LogBands) -> Stretch:
        first, last = max(frames.start - margin, 0), min(frames.stop + margin, spectrogram.n_frames)
        P = power_of(spectrogram, scale, first, last)
        levels = bands.means(P)
        noise, voice = _noise_and_voice(P, levels, bands, spectrogram)
        own = slice(frames.start - first, frames.stop - first)
        result, snr = modelled(levels[own] / noise[own], fit)
        snr *= np.maximum(voice[own], _SNR_WITHOUT_VOICE)
        return Stretch(result, noise[own] / white, snr, levels[own])

    unit = np.full(spectrogram.n_bins, white)
    return tracked(spectrogram, follow, unit, _STRETCH_SECONDS)


def _noise_and_voice(
    P: np.ndarray, levels: np.ndarray, bands: LogBands, spectrogram: Spectrogram
) -> tuple[np.ndarray, np.ndarray]:
    """The noise's power as (frames, bands), and how surely a voice is near, as (frames, 1)."""
    seconds = spectrogram.frame_seconds
    is_muted = muted(P, spectrogram.short_time, spectrogram.recording.sr)
    in_bins = by_presence(P * ~is_muted[:, None], seconds)
    noise = _BIAS * _smoothed(bands.means(in_bins), 5) + np.float32(TINY)
    snr = a_priori_snr(np.minimum(levels / noise, 1 / TINY**0.5))
    gains = snr / (1 + snr)
    passed = gains**2 * levels

    sr, n_fft = spectrogram.recording.sr, spectrogram.frontend.n_fft
    harmonics = harmonic_bins(sr, n_fft)
    voiced = voicing(P[:, harmonics] - bands.spread(noise)[:, harmonics], sr, n_fft)
    widths = (bands.widths * (bands.starts * sr / n_fft > _LOWEST_HZ)).astype(np.float32)
    voice = voice_activity(passed @ widths, noise @ widths, voiced, seconds)[:, None]

    corrected = _corrected(levels, noise, gains, voice, seconds)
    corrected *= 1 + _LEAK_FACTOR * _leak(passed, voice, seconds)
    is_rumble = bands.starts * sr / n_fft < _RUMBLE_HZ
    return _sparing_rumble(corrected, noise, levels, bands.widths, is_rumble), voice


def _follow_presence(P, found, noise, rate, is_backwards):  # type: ignore[no-untyped-def]
    one, snr, most = np.float32(1), np.float32(_PRESENT_SNR), np.float32(_MOST_PRESENT)
    n_frames, n_bins = P.shape
    lately = np.full(n_bins, 0.5, np.float32)
    for step in range(n_frames):
        t = n_frames - 1 - step if is_backwards else step
        for f in range(n_bins):
            if P[t, f] > TINY:  # digital silence says nothing of the noise
                ratio = min(P[t, f] / noise[f], np.float32(_HIGHEST_RATIO))
                present = one / (one + (one + snr) * np.exp(-ratio * snr / (one + snr)))
                lately[f] += rate * (present - lately[f])
                present = min(present, most) if lately[f] > most else present
                noise[f] += rate * (one - present) * (P[t, f] - noise[f])
            found[t, f] = min(found[t, f], noise[f])


def by_presence(P: np.ndarray, frame_seconds: float) -> np.ndarray:
    """The noise's power in (frames, bins).

    It is the lower of the two directions, as speech leaks into each only after its own onset.
    """
    from sepkit.utils.jit import compiled

    heard = P[P.max(axis=1) > TINY]
    found = np.full(P.shape, np.inf if len(heard) else TINY, np.float32)
    settling = max(round(_MARGIN_SECONDS / frame_seconds), 1)
    rate = 1 - np.exp(-frame_seconds / _MEMORY_SECONDS)
    for is_backwards in (False, True) if len(heard) else ():
        outset = np.sort(heard[-settling:] if is_backwards else heard[:settling], axis=0)
        start = _MEAN_OVER_START * outset[int(_START_SHARE * len(outset))] + np.float32(TINY)
        compiled(_follow_presence, _SIGNATURE)(P, found, start, rate, is_backwards)
    return found


def voice_activity(
    passed: np.ndarray, noise: np.ndarray, voiced: np.ndarray, frame_seconds: float
) -> np.ndarray:
    """From 0 to 1 for each frame, given the power that a filter passes and that of the noise."""
    energy = passed * np.clip(voiced / _FULLY_VOICED, 0, 1) ** _VOICING_POWER
    energy = running_mean(energy, 3) + TINY
    threshold = np.minimum(_UNDER_SPEECH * np.quantile(energy, _LOUD_SHARE), _UNDER_NOISE * noise)
    vowels = np.clip(0.5 + 10 * np.log10(energy / (threshold + TINY)) / _UNSURE_DB, 0, 1)
    width = _odd(_CONSONANT_SECONDS / frame_seconds)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(vowels, width // 2, "edge"), width)
    return running_mean(around.max(axis=1), _odd(_FADE_SECONDS / frame_seconds)).astype(np.float32)


def _corrected(
    levels: np.ndarray, noise: np.ndarray, gains: np.ndarray, voice: np.ndarray, seconds: float
) -> np.ndarray:
    """One step of EM: the noise expected in each band, averaged where a voice hides it least."""
    free = (1 - _smoothed(gains, 3)).clip(0) ** 3
    weights = (1 - voice) + _BETWEEN_HARMONICS * voice * free
    wanted = voice * gains
    expected = (1 - wanted) ** 2 * levels + wanted * noise
    width = _odd(_SMOOTHING_SECONDS / seconds)
    total, weight = (
        _smoothed(running_mean(values, width), width) for values in (weights * expected, weights)
    )
    return (total + _TRACKERS_WEIGHT * noise) / (weight + _TRACKERS_WEIGHT)


def _leak(passed: np.ndarray, voice: np.ndarray, frame_seconds: float) -> np.ndarray:
    """For each band, the power that passes with no voice over that which passes with one."""
    pause = 1 - voice
    without = (pause * passed).sum(axis=0) / (pause.sum() + _LEAST_PAUSE_SECONDS / frame_seconds)
    with_voice = (voice * passed).sum(axis=0) / (voice.sum() + TINY)
    return np.minimum(running_mean(without, 3) / (running_mean(with_voice, 3) + TINY), 1)


def _sparing_rumble(
    corrected: np.ndarray,
    noise: np.ndarray,
    levels: np.ndarray,
    widths: np.ndarray,
    is_rumble: np.ndarray,
) -> np.ndarray:
    """Where little noise can be heard, the lowest bands hold the room's own sound: take less."""
    rumble = noise.sum(axis=0) @ (widths * is_rumble)
    audible = noise.sum(axis=0) @ (widths * ~is_rumble)
    total = levels.sum(axis=0) @ widths
    if audible > _FAINT * total or rumble > _FAINT_RUMBLE * total:
        return corrected
    factor = min(_MOST_RUMBLE * audible / rumble, 1) ** _RUMBLE_POWER
    spared = np.minimum(corrected, noise) * np.float32(factor) + np.float32(TINY)
    return np.where(is_rumble, spared, corrected)


def _smoothed(values: np.ndarray, n_frames: int) -> np.ndarray:
    return running_mean(running_mean(values, n_frames), 3, axis=1)


def _odd(count: float) -> int:
    return round(count) | 1
