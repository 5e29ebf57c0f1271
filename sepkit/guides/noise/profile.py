"""The noise's power spectrum (its PSD), from an example of it or from the recording's pauses.

Power is shaped (frames, bins), and averaged over the channels.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.frontends.stft import ShortTime

TINY = 1e-20  # of power, for a recording whose peak is 1

_FLOOR_SECONDS = 0.15  # the shortest pause that counts
_FLOOR_BINS = 3  # averaged, to steady a floor
_OVERLAPPING_FRAMES = 4  # with a silent one, two on each side; they are partly silent too
_WHITE_FRAMES = 600  # of white noise, from which the bias of a quantile is found

_LEVEL_BINS = 256  # are enough to give a frame's level
_PLATEAU_DB = 1.0  # within which the pauses of a steady noise lie
_PLATEAU_SHARE = 0.08  # of the time
_PLATEAU_SECONDS = 0.4
_DITHER = 1e-7  # at most, in power, for a recording whose peak is 1
_UNDER_FLOOR_DB = 20  # where dither lies, at least
_FADED_DB = 1.5  # likewise, a fade
_BREAK_SECONDS = 1.0

QUIET = 0.1  # of the time

_BANDS_AN_OCTAVE = 6  # in which an example is held against the floor
_LEAST_BINS = 4  # in such a band
_CLEAREST = 0.15  # of the bands, by how little lies above the noise
_TOLERANCE_DB = 8  # real noise rises and falls by this much
_SAME_SHAPE_DB = 5  # between the clearest bands and the median one
_RAISED_DB = (12, 30)  # under it, the floor may be the wanted sound's own; over it, anything
_ABSENT = 1e-9  # the factor for a noise that is not in the recording
_TOO_LOUD = 10.0  # in power; a band of the example this far over its floor is trimmed
_TRIMMED = 2.0  # to this far over it
_ABOVE_ROUNDING = 1e-7  # of the example's loudest band; below it lies only rounding

_CHANNEL_FRAMES = 512  # on which the channels are compared
SURVEY_LAGS = 8  # makes surveyed frames come in runs, long enough to hold a pause
_FAR_LESS = 0.25  # of the channels' mean noise

_MEAN_OVER_MEDIAN = 1.5  # steady noise's power has 1 / ln 2, or 1.44; more is a passing sound
_OWN_FLOOR_FRAMES = 6  # averaged, to find an example's own floor
_OVER_OWN_FLOOR = 3.0  # in power; what lies higher is wanted sound
_WANTED_AVERAGES = 24  # frames times bins; a short example makes up for frames with bins
_SAME_LEVEL = 2.0  # standard deviations within which a bin is taken to be like its neighbours

_QUIETEST = 0.03  # a share of the time
_QUIETER = 0.2  # likewise; steady noise gives the same floor for both
_DOUBT = 2.0  # dB less noise is assumed for each dB by which those two differ
_MORE_DOUBT = 1.0  # added to that, where the floor is faint
_DOUBT_BINS = 5  # over which that difference is averaged
_PARTIAL_REACH = 7  # bins; a held note's partial is far narrower
_OVER_VALLEYS = 4.0  # in power
_FAINT = 0.02  # of the recording's power
_HUMP_WIDTH = 0.7  # of the frequency
_HUMP_OFFSET = 40  # bins added to it first
_STAND_IN_SECONDS = 8  # of the noise that is made to serve as an example

_LEAST_SECONDS = 1.5  # in less, the quietest moment is seldom a pause
_LOUDEST = 0.99  # a share of the time
_STANDS_OUT = 4.0  # in power, over a bin's quiet moments
_AUDIBLE = 1e-5  # in power, of the loudest bin's quiet moments
_JUST_UNDER = 0.97  # of a frequency
_EDGE_FRAMES = 4  # these hear the cut at each end as a click

_LOW_AND_HIGH = (0.1, 0.9)  # shares of the time


def power(spectra: np.ndarray) -> np.ndarray:
    """Average the power of (channels, bins, frames) over the channels, as (frames, bins).

    One gain for all channels keeps the stereo image.
    """
    total = np.zeros(spectra.shape[:0:-1], spectra.real.dtype)
    for channel in spectra:
        sizes = np.abs(channel.T)
        total += np.square(sizes, out=sizes)
    return np.divide(total, len(spectra), out=total)


def power_of(
    spectrogram: Spectrogram, scale: float, first: int, last: int, bins: slice = slice(None)
) -> np.ndarray:
    """The power of these frames of the recording times `scale`, transformed a few at a time."""
    frames = np.arange(first, last)
    runs = (spectrogram.spectra(frames[run])[:, bins] for run in spectrogram.runs(frames))
    return np.vstack([power(spectra * np.float32(scale)) for spectra in runs])


def running_mean(values: np.ndarray, width: int, axis: int = 0) -> np.ndarray:
    """Average along an axis, centred.

    Each sum is made afresh: a running one would lose quiet values after loud ones.
    """
    moved = np.moveaxis(values, axis, 0)
    margins = [(width // 2, (width - 1) // 2)] + [(0, 0)] * (moved.ndim - 1)
    padded = np.pad(moved, margins, "symmetric")
    total = padded[: len(moved)].copy()
    for shift in range(1, width):
        total += padded[shift : shift + len(moved)]
    return np.moveaxis(total / width, 0, axis)


def floors(P: np.ndarray, short_time: ShortTime, sr: int, shares: tuple[float, ...]) -> np.ndarray:
    """For each share, the power under which each bin stays that often, as (shares, bins).

    Each is scaled so that steady noise gives its own mean power. Muted frames are no pause.
    """
    width = max(round(_FLOOR_SECONDS * sr / short_time.hop), 1)
    is_silent = muted(P, short_time, sr)
    is_near_silence = running_mean(is_silent.astype(np.float32), width + _OVERLAPPING_FRAMES) > 0
    heard = P if is_near_silence.all() else P[~is_near_silence]
    return _quantiles(heard, width, shares) / _of_white_noise(width, shares)[:, None] + TINY


def muted(P: np.ndarray, short_time: ShortTime, sr: int) -> np.ndarray:
    """Which frames are digital silence, or dither or a fade under a floor that shows elsewhere."""
    frame_seconds = short_time.hop / sr
    is_silent = P.max(axis=1) <= TINY
    # A mean of logarithms hears the floor between the partials of a sound. White noise of
    # variance 1 is near 0 dB.
    sampled = P[:, :: max(P.shape[1] // _LEVEL_BINS, 1)] / np.sum(short_time.analysis**2)
    levels = 10 * np.log10(sampled + TINY).mean(axis=1)
    levels = running_mean(levels, max(round(_FLOOR_SECONDS / frame_seconds), 1))
    is_faint = is_silent | (sampled.mean(axis=1) < _DITHER)
    floor = _lowest_plateau(levels[~is_faint], round(_PLATEAU_SECONDS / frame_seconds))
    if floor is None:
        return is_silent
    is_silent |= is_faint & (levels < floor - _UNDER_FLOOR_DB)
    # A fade leads to an end or to a silence, though a loud sound in it may rise over the floor.
    is_low = is_silent | (levels < floor - _FADED_DB)
    is_near = running_mean(is_low.astype(np.float32), round(_BREAK_SECONDS / frame_seconds) | 1) > 0
    runs = np.cumsum(~is_near)
    is_end = is_silent.copy()
    is_end[[0, -1]] = True
    is_fade = is_low & ~is_silent & np.isin(runs, runs[is_end & is_low])
    if _lowest_plateau(levels[is_fade], round(_PLATEAU_SECONDS / frame_seconds)) is not None:
        return is_silent  # it levels off, as a pause does
    return is_silent | is_fade


def _lowest_plateau(levels: np.ndarray, least: int) -> float | None:
    """The lowest level at which many frames, and at least so many, lie close together."""
    count, ordered = max(round(_PLATEAU_SHARE * len(levels)), least, 1), np.sort(levels)
    flat = np.flatnonzero(ordered[count:] - ordered[:-count] < _PLATEAU_DB)
    return float(ordered[flat[0] + count // 2]) if len(flat) else None


def _quantiles(P: np.ndarray, width: int, shares: tuple[float, ...]) -> np.ndarray:
    step = max(width // 3, 1)  # means that overlap more would only add to the sorting
    smooth = running_mean(running_mean(P, width)[::step], _FLOOR_BINS, axis=1)
    ranks = [round(share * (len(smooth) - 1)) for share in shares]
    return np.sort(np.ascontiguousarray(smooth.T))[:, ranks].T


@cache
def _of_white_noise(width: int, shares: tuple[float, ...]) -> np.ndarray:
    """Those quantiles of steady noise, over its mean power."""
    short_time = ShortTime(256, 64)
    noise = np.random.default_rng(0).standard_normal((1, _WHITE_FRAMES * short_time.hop))
    P = power(short_time.transform(noise))
    return (_quantiles(P, width, shares).mean(axis=1) / P.mean()).astype(np.float32)


@dataclass(frozen=True)
class Match:
    """How a recording's floor lies to the example."""

    decibels: float  # in the bands where it lies lowest
    is_same_shape: bool

    @classmethod
    def of(cls, floor: np.ndarray, noise: np.ndarray) -> "Match":
        bands = LogBands(len(noise), _BANDS_AN_OCTAVE, _LEAST_BINS)
        levels = bands.means(noise)
        gaps = 10 * np.log10(bands.means(floor) / levels)[levels > _ABOVE_ROUNDING * levels.max()]
        clearest, typical = np.quantile(gaps, [_CLEAREST, 0.5])
        return cls(float(clearest), bool(typical - clearest < _SAME_SHAPE_DB))

    @property
    def raising(self) -> float:
        """The factor for an example that is too quiet. A floor of another shape is wanted sound."""
        is_too_quiet = _RAISED_DB[0] < self.decibels < _RAISED_DB[1] and self.is_same_shape
        return 10 ** (self.decibels / 10) if is_too_quiet else 1.0

    @property
    def lowering(self) -> float:
        """The factor for one that is too loud, or whose noise is not here at all."""
        if self.decibels > -_TOLERANCE_DB:
            return 1.0
        return 10 ** (self.decibels / 10) if self.is_same_shape else _ABSENT

    @property
    def is_absent(self) -> bool:
        return self.lowering == _ABSENT


def trimming(floor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A factor for each entry: below 1 where the example holds more than the noise."""
    return np.where(noise > _TOO_LOUD * floor, _TRIMMED * floor / noise, 1)


def quiet_channels(spectrogram: Spectrogram, scale: float) -> dict[int, float]:
    """For each such channel, its noise's power over the mean of all."""
    recording = spectrogram.recording
    if recording.channels == 1:
        return {}
    frames = spectrogram.spread(min(_CHANNEL_FRAMES, spectrogram.capacity), SURVEY_LAGS)
    P = np.empty((recording.channels, len(frames), spectrogram.n_bins), np.float32)
    for run in spectrogram.runs(frames):
        spectra = spectrogram.spectra(frames[run]) * np.float32(scale)
        P[:, run] = [power(own[None]) for own in spectra]
    noise = np.vstack([floors(own, spectrogram.short_time, recording.sr, (QUIET,)) for own in P])
    shares = np.median(noise / noise.mean(axis=0), axis=1)
    # A channel that is only turned down, sound and noise alike, keeps the common gain.
    sound = P.mean(axis=1) + TINY
    sound_shares = (sound / sound.mean(axis=0)).max(axis=1)
    is_quiet = shares < _FAR_LESS * np.minimum(sound_shares, 1)
    return {int(channel): float(shares[channel]) for channel in np.flatnonzero(is_quiet)}


@dataclass(frozen=True)
class Pauses:
    example: np.ndarray  # noise made to have their spectrum, as (1, samples)
    certainty: float  # the share of their power that is taken for noise


def example_power(example: np.ndarray, short_time: ShortTime) -> np.ndarray:
    """The mean power in each bin of (channels, samples)."""
    P = _inner_frames(example, short_time)
    mean = np.minimum(P.mean(axis=0), _MEAN_OVER_MEDIAN * np.median(P, axis=0))
    if len(P) > 2 * _OWN_FLOOR_FRAMES:  # the wanted sound may fill half of it
        smooth = running_mean(running_mean(P, _OWN_FLOOR_FRAMES), 3, axis=1)
        mean = np.minimum(mean, _OVER_OWN_FLOOR * np.quantile(smooth, _QUIETER, axis=0))
    width = 2 * (_WANTED_AVERAGES // len(P)) + 1  # bins
    if width > 1:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(mean, width // 2, "edge"), width)
        nearby = running_mean(mean, width)
        scatter = 1 + _SAME_LEVEL / np.sqrt(len(P))
        is_level = nearby < scatter * np.median(windows, axis=1)  # no hum lies here
        mean = np.where(is_level, nearby, mean)
    return (mean + TINY).astype(np.float32)


def unsteadiness(example: np.ndarray, short_time: ShortTime, sr: int) -> float:
    """How many dB its bins rise and fall by: about 0 for a fan, and far more for speech."""
    low, high = floors(_inner_frames(example, short_time), short_time, sr, _LOW_AND_HIGH)
    return float(np.average(10 * np.log10(high / low).clip(0), weights=np.sqrt(high)))


def _inner_frames(example: np.ndarray, short_time: ShortTime) -> np.ndarray:
    """The frames that lie wholly inside it and are not silent; a short one is repeated."""
    missing = max(short_time.n_fft - example.shape[1], 0)
    P = power(short_time.analyse(np.pad(example, ((0, 0), (0, missing)), "reflect")))
    return P[P.any(axis=1)] if P.any() else P


def why_no_pause(P: np.ndarray, short_time: ShortTime, sr: int) -> str | None:
    """The reason, if the quietest frames of the power P say nothing of the noise."""
    if np.count_nonzero(P.max(axis=1) > TINY) * short_time.hop < _LEAST_SECONDS * sr:
        return f"under {_LEAST_SECONDS:g} s of sound"
    inner = P[_EDGE_FRAMES:-_EDGE_FRAMES] if len(P) > 2 * _EDGE_FRAMES else P
    levels = floors(inner, short_time, sr, (_QUIETER, _LOUDEST))
    quiet, loudest = running_mean(levels, _DOUBT_BINS, axis=1)
    # A lossy codec turns its highest band on and off, up to the level of those just under it.
    quiet = np.maximum(quiet, quiet[np.rint(_JUST_UNDER * np.arange(len(quiet))).astype(int)])
    stands_out = loudest > _STANDS_OUT * quiet + _AUDIBLE * quiet.max()
    return None if stands_out.any() else "a sound that never changes"


def from_pauses(P: np.ndarray, short_time: ShortTime, sr: int) -> Pauses:
    """Noise levels off in the quietest frames of P. Where they keep falling, less is assumed."""
    quietest, quiet = floors(P, short_time, sr, (_QUIETEST, _QUIETER))
    fall = np.maximum(running_mean(np.log(quiet / quietest), _DOUBT_BINS), 0)
    noise = quietest * np.exp(-_DOUBT * fall)
    # Where the floor is faint, there is less to win, and a wider hump may belong to the sound.
    is_faint = noise.sum() < _FAINT * P.sum(axis=1).mean()
    if is_faint:
        noise *= np.exp(-_MORE_DOUBT * fall)
    around = _surroundings(noise, _HUMP_WIDTH if is_faint else 0)
    smooth = np.minimum(_MEAN_OVER_MEDIAN * around, _OVER_VALLEYS * _valleys(noise))
    noise = np.minimum(noise, smooth)  # a peak that never stops may be a held note
    return Pauses(_noise_like(noise, short_time, sr), float(noise.sum() / quietest.sum()))


def _surroundings(spectrum: np.ndarray, width: float) -> np.ndarray:
    """The median around each bin: beyond a partial, and beyond that share of its frequency."""
    reaches = _PARTIAL_REACH + (width * (np.arange(len(spectrum)) + _HUMP_OFFSET)).astype(int)
    nearby = (spectrum[max(at - reach, 0) : at + reach + 1] for at, reach in enumerate(reaches))
    return np.array([np.partition(near, len(near) // 2)[len(near) // 2] for near in nearby])


def _valleys(spectrum: np.ndarray) -> np.ndarray:
    """With every narrow peak cut off. In a chord they lie so close that a median would not."""

    def nearby(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, _PARTIAL_REACH, "edge")
        return np.lib.stride_tricks.sliding_window_view(padded, 2 * _PARTIAL_REACH + 1)

    return nearby(nearby(spectrum).min(axis=1)).max(axis=1)


def _noise_like(spectrum: np.ndarray, short_time: ShortTime, sr: int) -> np.ndarray:
    """(1, samples) with that power in each bin, and random phases."""
    length = _STAND_IN_SECONDS * sr
    wanted = np.interp(np.fft.rfftfreq(length), np.fft.rfftfreq(short_time.n_fft), spectrum)
    sizes = np.sqrt(wanted * length / np.sum(short_time.analysis**2))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes)))
    return np.fft.irfft(sizes * phases, length)[None].astype(np.float32)
