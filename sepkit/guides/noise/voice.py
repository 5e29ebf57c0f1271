"""Where a recording is speech: a voice has a pitch, and unlike music it never holds a partial."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.frontends import STFT
from sepkit.frontends.base import fft_size
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.frontends.stft import analysis_window
from sepkit.guides.noise.profile import TINY, power_of, running_mean
from sepkit.utils.threads import even_pieces, in_turns

_WINDOW_SECONDS = 0.064  # resolves a low voice's harmonics, and is short beside a syllable
_PITCH_HZ = (64, 400)
_N_PITCHES = 200
_HARMONICS_HZ = (60, 2500)  # where those of a voice are clear

_STRETCH_SECONDS = 12
_STRETCHES_AT_ONCE = 4  # bounds the memory
_HELD_SECONDS = 0.3  # longer than a vowel, and shorter than most notes
_PARTIAL_BINS = 9  # a partial stands over the mean of so many
_SHARPNESS = 0.7  # 1 would count faint partials as loud ones, and 0 the loudest alone
_FAINT = 0.1  # of the mean magnitude
_FLOOR_SHARE = 0.2  # of the time
_OVER_FLOOR = 9.0  # in power, which is twice the mean of a steady noise

_BED_SECONDS = 0.13  # pauses are short, so less is asked of a note that is heard in them
_WHINE_SECONDS = 6.0  # a partial that lasts so long is no note
_QUIETER_SHARE = 0.6  # of the time
_HELD_IN_A_BED = 0.085  # at least; noise and a room's echo give less

_NEARBY_SECONDS = 3.0  # over which held partials are counted
_HELD_IN_MUSIC = 0.3  # their correlation, in such a span
_HELD_IN_SPEECH = 0.13  # at most, over a whole passage
_VOICED = (
    0.35  # the least mean voicing of speech, less what is held; noise and drums have under 0.3
)
_LEAST_SECONDS = 1.5  # in less, a note cannot be told from a word
_FADE_SECONDS = 0.25  # from one method to the other


def voice_spectrogram(recording: Recording) -> Spectrogram:
    n_fft = fft_size(recording.sr, _WINDOW_SECONDS)
    return Spectrogram(recording, STFT(recording.sr, n_fft=n_fft))


def harmonic_bins(sr: int, n_fft: int) -> slice:
    low, high = (min(round(hertz * n_fft / sr), n_fft // 2) for hertz in _HARMONICS_HZ)
    return slice(low, high + 1)


def voicing(excess: np.ndarray, sr: int, n_fft: int) -> np.ndarray:
    """How periodic each frame is, up to 1, from its power over the noise in the harmonic bins.

    This is the peak of the autocorrelation, taken of magnitudes so that no one formant decides.
    """
    magnitudes = np.sqrt(np.maximum(excess, 0))
    return (magnitudes @ _combs(sr, n_fft)).max(axis=1) / (magnitudes.sum(axis=1) + TINY)


@cache
def _combs(sr: int, n_fft: int) -> np.ndarray:
    """A cosine over the harmonic bins for each period, raised by what the window takes from it."""
    periods = np.linspace(sr / _PITCH_HZ[1], sr / _PITCH_HZ[0], _N_PITCHES)
    window = np.fft.irfft(np.abs(np.fft.rfft(analysis_window("hann", n_fft))) ** 2)
    overlaps = np.interp(periods, np.arange(n_fft), window / window[0])
    bins = np.arange(n_fft // 2 + 1)[harmonic_bins(sr, n_fft)]
    cosines = np.cos(2 * np.pi * np.outer(bins, periods) / n_fft)
    return (cosines / np.sqrt(overlaps)).astype(np.float32)


@dataclass(frozen=True)
class Speech:
    """The passages of a recording that are speech, with the pauses in them."""

    spans: list[tuple[float, float]]  # in seconds
    share: float  # of the recording
    has_music: bool

    def weights(self, start: int, stop: int, sr: int) -> np.ndarray:
        """For each of these samples, 1 in speech and 0 elsewhere. It fades inside the speech."""
        if self.share in (0, 1):
            return np.full(stop - start, self.share, np.float32)
        fade = _FADE_SECONDS
        corners = [(a, a + fade * (a > 0), b - fade, b) for a, b in self.spans]
        heights = np.tile([0, 1, 1, 0], len(corners))
        weights = np.interp(np.arange(start, stop) / sr, np.ravel(corners), heights)
        return weights.astype(np.float32)


def find_speech(spectrogram: Spectrogram, scale: float) -> Speech:
    """Cut the recording where music starts and stops, and judge each of the other passages."""
    stretches = even_pieces(spectrogram.n_frames, spectrogram.recording.seconds / _STRETCH_SECONDS)
    heard = in_turns(
        lambda frames: _cues(spectrogram, scale, frames),
        stretches,
        _STRETCHES_AT_ONCE,
        "looking for speech",
    )
    held, partials, bed_held, bed, voiced, loudness = np.hstack(list(heard))
    seconds, n_frames = spectrogram.frame_seconds, spectrogram.n_frames
    width = round(_NEARBY_SECONDS / seconds) | 1
    nearby = running_mean(held, width) / (running_mean(partials, width) + TINY)
    is_music = _joined_to(nearby > _HELD_IN_MUSIC, nearby > _HELD_IN_SPEECH)

    def ratio(part: np.ndarray, whole: np.ndarray, run: slice) -> float:
        return float(part[run].sum() / (whole[run].sum() + TINY))

    spoken, has_music = [], bool(is_music.any())
    for run in _runs(~is_music):
        holding = ratio(held, partials, run)
        is_long = np.count_nonzero(partials[run] > TINY) >= _LEAST_SECONDS / seconds
        is_voice = (
            holding < _HELD_IN_SPEECH and ratio(voiced, loudness, run) - holding / 2 > _VOICED
        )
        if is_long and is_voice and ratio(bed_held, bed, run) > _HELD_IN_A_BED:
            has_music = True
        elif is_long and is_voice:
            spoken.append(run)
    spans = [(run.start * seconds, run.stop * seconds) for run in spoken]
    share = sum(run.stop - run.start for run in spoken) / n_frames
    return Speech(spans, share, has_music)


def _cues(spectrogram: Spectrogram, scale: float, frames: slice) -> np.ndarray:
    """Three pairs of rows, whose ratios are: held partials, those under the voice, and voicing."""
    sr, n_fft = spectrogram.recording.sr, spectrogram.frontend.n_fft
    lag, count = (
        max(round(_HELD_SECONDS / spectrogram.frame_seconds), 1),
        frames.stop - frames.start,
    )
    P = power_of(spectrogram, scale, frames.start, frames.stop + lag, harmonic_bins(sr, n_fft))
    magnitudes = np.sqrt(P)
    envelope = running_mean(magnitudes, _PARTIAL_BINS, axis=1)
    fine = (magnitudes - envelope) / (envelope + _FAINT * magnitudes.mean() + TINY) ** _SHARPNESS
    held, partials = np.vecdot(fine[:count], fine[lag:]), np.vecdot(fine, fine)
    partials = (partials[:count] + partials[lag:]) / 2 * P[:count].any(axis=1)

    floor = np.quantile(P[::4], _FLOOR_SHARE, axis=0)
    excess = np.maximum(P[:count] - _OVER_FLOOR * floor, 0)
    loudness = np.sqrt(excess.sum(axis=1))
    voiced = loudness * voicing(P[:count] - _OVER_FLOOR / 2 * floor, sr, n_fft)
    bed_held, bed = _under_the_voice(magnitudes, envelope, spectrogram.frame_seconds)[:, :count]
    return np.array([held, partials, bed_held, bed, voiced, loudness], np.float64)


def _under_the_voice(magnitudes: np.ndarray, envelope: np.ndarray, seconds: float) -> np.ndarray:
    """The same correlation in the quieter bins, which finds music that is soft.

    What never changes is taken out first, as a machine's whine is no music.
    """
    fine = (magnitudes - envelope) / (envelope + _FAINT**2 * magnitudes.mean() + TINY)
    width = round(_WHINE_SECONDS / seconds) | 1
    sums = np.pad(fine, ((width // 2 + 1, width // 2), (0, 0)), "symmetric").cumsum(axis=0)
    fine -= (sums[width:] - sums[:-width]) / width  # SciPy's filter would take long to import
    fine *= envelope < np.quantile(envelope[::4], _QUIETER_SHARE, axis=0)
    later = np.roll(fine, -round(_BED_SECONDS / seconds), axis=0)
    return np.array([np.vecdot(fine, later), np.vecdot(fine, fine)])


def _runs(flags: np.ndarray) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)]
    return [slice(start, stop) for start, stop in pairwise(edges) if flags[start]]


def _joined_to(sure: np.ndarray, likely: np.ndarray) -> np.ndarray:
    """Hysteresis: each run of likely frames that has a sure one in it."""
    joined = np.zeros_like(sure)
    for run in _runs(likely):
        joined[run] = sure[run].any()
    return joined
