"""The denoiser's gain rule: Wiener gains from a decision-directed SNR (Ephraim and Malah, 1984).

They are found at three window lengths, and then again from what those agree on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.frontends import STFT
from sepkit.frontends.base import fft_size
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.frontends.stft import ShortTime
from sepkit.guides.noise.profile import TINY, example_power, power, running_mean
from sepkit.guides.noise.tracking import TrackedNoise
from sepkit.utils.threads import pieces

_MEMORY = 0.95  # the weight of what the frame before was found to hold
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[::1], f4)"

_SOUNDING = 0.1  # of the noise's power; a frame that keeps so much holds a sound
_SOUNDING_SECONDS = 0.15
_RISK_SECONDS = 1.0  # over which a window's expected error is averaged
_RISK_POWER = 4  # how strongly the window with the least of it is preferred
_RISK_STEP = 16  # samples
_MARGIN_SECONDS = 1.5  # around a range, so that its ends are filtered as its middle is
_CHANNELS_AT_ONCE = 4  # bounds the memory
_HIGHEST_RATIO = 1e18  # of power over the noise's; more could overflow float32
_OVER_OWN_NOISE = 2.0  # in power; a bin that holds more is mostly wanted sound


class Rule(NamedTuple):
    window_seconds: tuple[float, ...]
    model_weight: float  # of the NMF's SNR, against the decision-directed one
    second_pass_noise: float  # a factor on the noise, which sets how much that pass takes
    left_under_sound: float = 0.0  # of the noise's amplitude; it hides the filter's own errors


FOR_ANY_SOUND = Rule((0.023, 0.093, 0.372), 0.4, 1.6)  # for clicks, speech and held notes
FOR_SPEECH = Rule((0.032, 0.064, 0.128), 0.3, 1.0, 0.15)


def _add_both_ways(ratios, snr, clean, memory):  # type: ignore[no-untyped-def]
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    n_frames, n_bins = ratios.shape
    for is_backwards in range(2):
        for step in range(n_frames):
            t = n_frames - 1 - step if is_backwards else step
            weight = memory if step else zero
            for f in range(n_bins):
                estimate = weight * clean[f] + (one - weight) * max(ratios[t, f] - one, zero)
                gain = estimate / (one + estimate)
                clean[f] = gain * gain * ratios[t, f]
                snr[t, f] += half * estimate


def a_priori_snr(ratios: np.ndarray) -> np.ndarray:
    """Estimate the a priori SNR from the a posteriori SNR, both shaped (frames, bins).

    It runs in both directions, as forwards alone would blunt every onset.
    """
    from sepkit.utils.jit import compiled

    ratios = np.ascontiguousarray(ratios, np.float32)
    snr, clean = np.zeros_like(ratios), np.zeros(ratios.shape[1], np.float32)
    compiled(_add_both_ways, _SIGNATURE)(ratios, snr, clean, _MEMORY)
    return snr


@dataclass(frozen=True)
class _Resolution:
    """A span of the recording through one window."""

    short_time: ShortTime
    frames: np.ndarray
    noise: np.ndarray  # (frames, bins) of power
    model_snr: np.ndarray  # (frames, bins)
    begin: int  # the span's first sample, counted from that of the first frame
    length: int

    def analysed(self, samples: np.ndarray) -> np.ndarray:
        """The spectra of (channels, samples) that fill the span."""
        first, last = self.short_time.span(self.frames[0], self.frames[-1] + 1)
        after = last - first - self.begin - self.length
        return self.short_time.analyse(np.pad(samples, ((0, 0), (self.begin, after))))

    def through(self, spectra: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The span's (channels, samples), under gains of (frames, bins), or those per channel."""
        samples = self.short_time.synthesise(spectra, gains.swapaxes(-1, -2))
        return samples[:, self.begin : self.begin + self.length]


def _unit_power(example: np.ndarray | None, window: ShortTime) -> np.ndarray:
    if example is not None:
        return example_power(example, window)
    return np.full(window.n_fft // 2 + 1, np.sum(window.analysis**2), np.float32)


class NoiseFilter:
    """Finds the noise in any range of a recording.

    The track's unit is `example`, for the recording times `scale`, or with none, white noise.
    """

    def __init__(
        self,
        recording: Recording,
        scale: float,
        example: np.ndarray | None,
        track: TrackedNoise,
        quiet_channels: dict[int, float],
        rule: Rule,
    ) -> None:
        self.quiet_channels, self.rule = quiet_channels, rule
        self.recording, self.scale, self.track = recording, np.float32(scale), track
        sr = recording.sr
        frontends = [STFT(sr, n_fft=fft_size(sr, seconds)) for seconds in rule.window_seconds]
        self.windows = [Spectrogram(recording, frontend).short_time for frontend in frontends]
        self.profiles = [_unit_power(example, window) for window in self.windows]

    def noise_in(self, start: int, stop: int) -> np.ndarray:
        """(channels, samples), at the recording's own level."""
        margin = round(_MARGIN_SECONDS * self.recording.sr)
        first, last = max(start - margin, 0), min(stop + margin, self.recording.n_samples)
        pairs = zip(self.windows, self.profiles, strict=True)
        views = [self._view(window, profile, first, last) for window, profile in pairs]
        samples = np.multiply(self.recording.read(first, last), self.scale, dtype=np.float32)
        groups = [range(len(samples))[part] for part in pieces(len(samples), _CHANNELS_AT_ONCE)]

        @lru_cache(maxsize=1)  # with one group, that is all of them
        def spectra(group: range) -> list[np.ndarray]:
            return [view.analysed(samples[group.start : group.stop]) for view in views]

        def mean_powers(spectra_of: Callable[[range], list[np.ndarray]]) -> list[np.ndarray]:
            totals = [np.zeros_like(view.noise) for view in views]
            for group in groups:
                for total, own in zip(totals, spectra_of(group), strict=True):
                    total += power(own) * (len(group) / len(samples))
            return totals

        def roughly_clean(group: range) -> list[np.ndarray]:
            rough = sum(map(_Resolution.through, views, spectra(group), first_gains)) / len(views)
            return [view.analysed(np.asarray(rough)) for view in views]

        first_gains = list(map(self._first_gains, views, mean_powers(spectra)))
        gains = list(map(self._second_gains, views, mean_powers(roughly_clean)))

        # At each moment, the window that expects the least error has the most say.
        risks = np.array(list(map(self._risk, views, gains)))
        says = (risks.min(axis=0) / risks) ** _RISK_POWER
        inner = slice(start - first, stop - first)
        weights = np.repeat(says / (says.sum(axis=0) * self.scale), _RISK_STEP, axis=1)[:, inner]
        noise = np.zeros((len(samples), stop - start), np.float32)
        for group in groups:
            for view, own, gain, weight in zip(views, spectra(group), gains, weights, strict=True):
                taken = self._sparing(view, own, group, 1 - gain)
                noise[group.start : group.stop] += weight * view.through(own, taken)[:, inner]
        return noise

    def _view(self, window: ShortTime, profile: np.ndarray, first: int, last: int) -> _Resolution:
        frames = window.frames_over(first, last)
        begin, _ = window.span(frames[0], frames[-1] + 1)
        gain, model_snr = self.track.at(frames * window.hop / self.recording.sr, len(profile))
        noise = np.maximum(gain * profile, np.float32(TINY))
        return _Resolution(window, frames, noise, model_snr, first - begin, last - first)

    def _first_gains(self, view: _Resolution, heard: np.ndarray) -> np.ndarray:
        """Give Wiener gains from the geometric mean of the decision-directed and the NMF's SNR."""
        ratios = np.minimum(heard / view.noise, _HIGHEST_RATIO)
        snr = a_priori_snr(ratios) + np.float32(TINY)
        snr *= np.exp(self.rule.model_weight * np.log(view.model_snr / snr + np.float32(TINY)))
        return snr / (1 + snr)

    def _second_gains(self, view: _Resolution, wanted: np.ndarray) -> np.ndarray:
        gains = wanted / (wanted + self.rule.second_pass_noise * view.noise)
        if not self.rule.left_under_sound:
            return gains
        sounding = np.minimum(wanted.sum(axis=1) / (_SOUNDING * view.noise.sum(axis=1)), 1)
        odd_width = round(_SOUNDING_SECONDS * self.recording.sr / view.short_time.hop) | 1
        left = self.rule.left_under_sound * running_mean(sounding, odd_width)[:, None]
        return gains + left * (1 - gains)

    def _sparing(
        self, view: _Resolution, spectra: np.ndarray, group: range, taken: np.ndarray
    ) -> np.ndarray:
        """The share to take of each bin, but less where a quiet channel is above its noise."""
        if not (quiet := self.quiet_channels.keys() & group):
            return taken
        each = np.repeat(taken[None], len(group), axis=0)
        for channel in quiet:
            own = power(spectra[group.index(channel)][None]) + np.float32(TINY)
            most = _OVER_OWN_NOISE * self.quiet_channels[channel] * view.noise
            each[group.index(channel)] *= np.minimum(most, own) / own
        return each

    def _risk(self, view: _Resolution, gains: np.ndarray) -> np.ndarray:
        """The error that a Wiener filter expects of itself, every few samples."""
        window = view.short_time
        odd_width = round(_RISK_SECONDS * self.recording.sr / window.hop) | 1
        errors = np.vecdot(gains, view.noise).astype(np.float64) / window.n_fft**2
        centres = np.arange(len(errors)) * window.hop + window.n_fft // 2 - view.begin
        places = np.arange(0, view.length, _RISK_STEP)
        risk = np.interp(places, centres, running_mean(errors, odd_width))
        return (risk + TINY).astype(np.float32)
