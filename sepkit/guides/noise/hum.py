"""Hum and buzz: the harmonics of the mains, followed as it drifts and taken out narrowly.

Amplitudes are complex, shaped (channels, harmonics, frames), with the phase at a frame's centre.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.guides.noise.profile import TINY, running_mean
from sepkit.utils.threads import in_turns, pieces

_MAINS_HZ = (50, 60)
_OFF_HZ = 0.25  # at most; the nearest notes are G1, at 49 Hz, and B1, at 61.7
_STEP_HZ = 0.002  # a fraction of a line's width at the highest harmonic
_MOST_HARMONICS = 100
_HOP_PERIODS = 2  # a frame is two hops, so each harmonic lies in the others' nulls

_SPAN = 61  # frames, or over 2 s, that give one frequency
_SPAN_BINS = 512  # of their spectrum
_N_PLACES = 12  # that are surveyed
_MOSTLY = 0.3  # a quantile of the places: notes come and go, and hum stays
_CLEAR = 9.0  # a line's power over that of chance
_LIKELY = 4.0  # likewise, once hum is known to be there
_AUDIBLE = 1e-5  # in power, of the channel's
_ALL_THERE_IS = 0.99  # of the power; such a tone is the wanted sound
_LOW_HARMONICS = 16
_LEAST_HARMONICS = 5  # of those, in a buzz that lacks the first two

_PITCH_SECONDS = 0.5  # of each place, in which the lines of another buzz are looked for
_LINE = 10.0  # in power, over the mean logarithm of the bins around it
_AROUND_BINS = 21
_BUZZ_HARMONICS = 12  # at least
_BUZZ_HZ = (40, 1000)

_STRETCH = 150  # frames
_STRETCHES_AT_ONCE = 4  # bounds the memory
_SPAN_STEP = 10  # frames
_SMOOTHING = 25  # frames, twice over; a notch is under 1 Hz wide
_PHASE_SMOOTHING = 7  # likewise, for what all harmonics tell together
_BURST = 5  # frames over which other sound is measured
_N_PASSES = 3
_CHANCE = 2.0  # times an amplitude's variance; a weaker one is not taken
_MOST_SWELL = 2.0  # over the surveyed amplitude; more is a note that lies on a harmonic


@dataclass(frozen=True, eq=False)
class Hum:
    hertz: float
    hop: int
    fold: int  # the pitch is so many times `hertz`, which is kept near that of the mains
    is_mains: bool
    channels: np.ndarray  # that have it
    harmonics: np.ndarray  # their numbers, from 1
    sizes: np.ndarray  # (channels, harmonics) over the recording's peak; 0 where there is none

    def in_words(self, n_channels: int) -> str:
        count, numbers = len(self.harmonics), ", ".join(map(str, self.channels + 1))
        where = f"channel{'s' * (len(self.channels) > 1)} {numbers}"
        where = "every channel" if len(self.channels) == n_channels else where
        return (
            f"Took out hum at {self.fold * self.hertz:.1f} Hz ({count} harmonic{'s' * (count > 1)})"
            f"{f' in {where}' * (n_channels > 1)}."
        )


def find_hum(recording: Recording) -> Hum | None:
    """Survey a few places for lines that stay on the harmonics of the mains, or else of a buzz."""
    found = [hum for mains in _MAINS_HZ if (hum := _surveyed(recording, mains))]
    if not found and (pitch := _buzz_pitch(recording)):
        return _surveyed(recording, pitch)
    return max(found, key=lambda hum: np.sum(hum.sizes**2), default=None)


def without_hum(recording: Recording, hum: Hum) -> Recording:
    """A copy in which the other channels are as they were."""
    stream = Stream(recording.sr, recording.channels, recording.encoding, ())
    cleaned, hop = Recording.empty(recording.name, stream), hum.hop
    stretches = pieces(-(-recording.n_samples // hop) + 1, _STRETCH)
    waves = in_turns(
        lambda frames: _wave(recording, hum, frames), stretches, _STRETCHES_AT_ONCE, "removing hum"
    )
    overlap = np.zeros((len(hum.channels), hop), np.float32)
    for frames, wave in zip(stretches, waves, strict=True):
        wave[:, :hop] += overlap
        overlap, start = wave[:, -hop:], (frames.start - 1) * hop
        samples = recording.read(start, (frames.stop - 1) * hop)
        samples[hum.channels] -= wave[:, :-hop]
        if (inside := samples[:, max(-start, 0) : recording.n_samples - start]).size:
            cleaned.append(inside.T)
    return cleaned


def _buzz_pitch(recording: Recording) -> float | None:
    """The spacing of the lines that are heard in most places, if there are many."""
    length = round(_PITCH_SECONDS * recording.sr)
    if not recording.peak or not 2 * _AROUND_BINS < length < recording.n_samples:
        return None
    starts = np.linspace(0, recording.n_samples - length, _N_PLACES).astype(int)
    window = np.hanning(length) / recording.peak
    spectra = (np.fft.rfft(recording.read(start, start + length) * window) for start in starts)
    P = [np.sum(np.abs(spectrum) ** 2, axis=0) for spectrum in spectra]
    floor = np.log(np.quantile(P, _MOSTLY, axis=0) + TINY)
    is_high = floor > running_mean(floor, _AROUND_BINS) + np.log(_LINE)
    is_peak = (floor > np.roll(floor, 1)) & (floor >= np.roll(floor, -1))
    lines = np.flatnonzero(is_high & is_peak) * recording.sr / length
    if len(lines) < _BUZZ_HARMONICS:
        return None
    numbers = np.rint(lines / np.median(np.diff(lines))).clip(1)
    pitch = float(np.median(lines / numbers))
    return pitch if _BUZZ_HZ[0] < pitch < _BUZZ_HZ[1] else None


def _surveyed(recording: Recording, pitch: float) -> Hum | None:
    sr, fold, is_mains = recording.sr, round(pitch / _MAINS_HZ[0]), pitch in _MAINS_HZ
    hertz = pitch / fold
    harmonics = fold * np.arange(1, min(_MOST_HARMONICS + 1, int(sr / (2 * pitch))))
    hop = round(_HOP_PERIODS * sr / hertz)
    if not len(harmonics) or not recording.peak or recording.n_samples < (_SPAN + 1) * hop:
        return None
    spare = recording.n_samples // hop - _SPAN - 1
    firsts = np.linspace(0, spare, min(_N_PLACES, 2 + 3 * spare // _SPAN)).astype(int) + 1
    places, powers = [], []
    for first in firsts:
        frames = _frames(recording, hop, first, first + _SPAN)
        if frames.any():
            amplitudes = _amplitudes(frames, hertz / sr, harmonics)
            places.append(_lines(amplitudes, harmonics, hertz, hop / sr))
            powers.append(np.mean(np.square(frames), axis=(1, 2)))
    if not places:
        return None
    found, clarity, sizes = map(np.array, zip(*places, strict=True))
    sizes = np.median(sizes, axis=0)
    is_audible = sizes**2 / 2 > _AUDIBLE * np.mean(powers, axis=0)[:, None]
    is_clear = is_audible & (np.quantile(clarity, _MOSTLY, axis=0) > _CLEAR)
    has_it = [
        _is_mains(harmonics[row]) if is_mains else row.sum() >= _BUZZ_HARMONICS for row in is_clear
    ]
    channels = np.flatnonzero(has_it)
    is_alone = np.sum(sizes**2) / 2 > _ALL_THERE_IS * np.median(powers, axis=0).sum()
    if is_alone or not len(channels):
        return None
    sizes = (sizes * (np.median(clarity, axis=0) > _LIKELY))[channels]
    kept = sizes.any(axis=0)
    return Hum(
        float(np.median(found)), hop, fold, is_mains, channels, harmonics[kept], sizes[:, kept]
    )


def _is_mains(harmonics: np.ndarray) -> bool:
    """A note may lie on the seventh harmonic, and its partials on the 14th and the 21st."""
    low = harmonics[harmonics <= _LOW_HARMONICS]
    return bool((low <= 2).any() or (len(low) >= _LEAST_HARMONICS and np.gcd.reduce(low) <= 2))


def _frames(recording: Recording, hop: int, first: int, last: int) -> np.ndarray:
    """(channels, frames, samples) over the peak. Frame n is centred on sample n times `hop`."""
    samples = recording.read((first - 1) * hop, last * hop) / recording.peak
    windows = np.lib.stride_tricks.sliding_window_view(samples.astype(np.float32), 2 * hop, axis=1)
    return windows[:, ::hop]


@lru_cache(maxsize=8)
def _basis(length: int, cycles: float, harmonics: tuple[int, ...]) -> np.ndarray:
    """Each harmonic's cosine and negative sine under a Hann window, as (samples, 2 harmonics)."""
    offsets = np.arange(length) - length // 2
    angles = (2 * np.pi * (np.outer(cycles * offsets, harmonics) % 1)).astype(np.float32)
    window = np.cos(np.pi * offsets / length, dtype=np.float32)[:, None] ** 2
    return window * np.stack([np.cos(angles), -np.sin(angles)], axis=-1).reshape(length, -1)


def _amplitudes(frames: np.ndarray, cycles: float, harmonics: np.ndarray) -> np.ndarray:
    """`cycles` is the fundamental's, in one sample."""
    length = frames.shape[-1]
    products = np.ascontiguousarray(frames) @ _basis(length, cycles, tuple(harmonics))
    return (products * np.float32(4 / length)).view(np.complex64).swapaxes(1, 2)


def _weights(others: np.ndarray) -> np.ndarray:
    """One over the power of the other sound, so that the pauses decide and a voice does not."""
    nearby = running_mean(np.abs(others).astype(np.float64) ** 2, _BURST, axis=-1)
    return (others != 0) / (nearby + TINY)


def _lines(
    amplitudes: np.ndarray, harmonics: np.ndarray, near: float, hop_seconds: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The frequency with a span's best harmonic sum, and each line's clarity and size there."""
    weights = _weights(amplitudes) * np.hanning(amplitudes.shape[-1] + 2)[1:-1]
    weighted = weights * amplitudes
    sums = np.abs(np.fft.fft(weighted, _SPAN_BINS))
    clarity = sums**2 / (np.sum(np.abs(weighted) ** 2, axis=-1, keepdims=True) + TINY)
    candidates = near + np.arange(-_OFF_HZ, _OFF_HZ, _STEP_HZ)
    turns = np.outer(candidates * hop_seconds, harmonics)  # in a hop
    bins, rows = np.rint(turns * _SPAN_BINS).astype(int) % _SPAN_BINS, np.arange(len(harmonics))
    evidence = np.maximum(clarity[:, rows, bins] - _LIKELY, 0)
    best = evidence.sum(axis=(0, 2)).argmax()
    sizes = sums[:, rows, bins[best]] / (weights.sum(axis=-1) + TINY)
    return float(candidates[best]), clarity[:, rows, bins[best]], sizes


def _wave(recording: Recording, hum: Hum, own: slice) -> np.ndarray:
    """The hum in these frames, as (channels, samples). It fades in and out over a hop."""
    sr, hop, harmonics = recording.sr, hum.hop, hum.harmonics
    end = recording.n_samples // hop  # of the frames that lie wholly inside
    first, last = max(own.start - _SPAN // 2, 1), min(own.stop + _SPAN // 2, end)
    frames = _frames(recording, hop, first, last)[hum.channels]
    hertz = _drift(_amplitudes(frames, hum.hertz / sr, harmonics), hum, sr)
    cycles = round(float(np.median(hertz)), 2) / sr
    steps = 2 * np.pi * hertz * hop / sr
    amplitudes = _steady_part(_amplitudes(frames, cycles, harmonics), steps, hum)

    # The frames at the recording's ends carry on from the nearest whole one.
    wanted = np.arange(own.start, own.stop) - first
    nearest = wanted.clip(0, last - first - 1)
    onwards = np.exp(1j * np.outer(harmonics, (wanted - nearest) * steps[nearest]))
    rows = np.ascontiguousarray((amplitudes[..., nearest] * onwards).swapaxes(1, 2), np.complex64)
    grains = rows.view(np.float32) @ _basis(2 * hop, cycles, tuple(harmonics)).T
    wave = np.zeros((len(rows), len(wanted) + 1, hop), np.float32)
    wave[:, :-1] = grains[..., :hop]
    wave[:, 1:] += grains[..., hop:]
    return wave.reshape(len(rows), -1) * recording.peak


def _drift(amplitudes: np.ndarray, hum: Hum, sr: int) -> np.ndarray:
    """The frequency at each frame."""
    count = amplitudes.shape[-1]
    firsts = np.arange(0, max(count - _SPAN, 0) + 1, _SPAN_STEP)
    spans = (amplitudes[..., first : first + _SPAN] for first in firsts)
    hertz = [_lines(span, hum.harmonics, hum.hertz, hum.hop / sr)[0] for span in spans]
    threes = np.lib.stride_tricks.sliding_window_view(np.pad(hertz, 1, "edge"), 3)
    return np.interp(np.arange(count), firsts + _SPAN // 2, np.median(threes, axis=1))


def _steady_part(amplitudes: np.ndarray, steps: np.ndarray, hum: Hum) -> np.ndarray:
    """What turns with the mains, whose phase advances by `steps` in each frame."""
    numbers, phases = hum.harmonics[:, None], np.cumsum(steps) - steps / 2
    weights = _weights(amplitudes)
    for _ in range(_N_PASSES):
        rotation = np.exp(1j * numbers * phases)
        still = amplitudes * rotation.conj()
        total = _smoothed(weights, _SMOOTHING) + TINY
        steady = _smoothed(weights * still, _SMOOTHING) / total
        weights = _weights(still - steady) * (amplitudes != 0)
        # One Gauss-Newton step on the phase that all the harmonics share.
        slope = np.sum(weights * numbers * (still * steady.conj()).imag, axis=(0, 1))
        curvature = np.sum(weights * np.abs(numbers * steady) ** 2, axis=(0, 1))
        phases += _smoothed(slope, _PHASE_SMOOTHING) / (_smoothed(curvature, _PHASE_SMOOTHING) + 1)

    power = np.abs(steady) ** 2 + TINY
    variance = 1 / (_SMOOTHING * (_smoothed(weights, _SMOOTHING) + TINY))
    gains = np.maximum(1 - _CHANCE * variance / power, 0)
    steady *= np.minimum(gains, _MOST_SWELL * hum.sizes[..., None] / np.sqrt(power))
    # In a fade or a silence, take no more than is there.
    there, taken = (np.linalg.norm(each, axis=1, keepdims=True) for each in (amplitudes, steady))
    return steady * rotation * np.minimum(np.sqrt(2) * there / (taken + TINY), 1)


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    """Under a triangle of twice that width, along the frames."""
    frames = np.arange(values.shape[-1])
    triangle = np.maximum(width - np.abs(frames - frames[:, None]), 0) / width**2
    return values @ triangle
