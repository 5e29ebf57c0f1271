"""How strongly each key sounds: sparse NMF from a harmonic template for each, made by formula.

The templates are tuned to the recording, and adapt a little to each stretch of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.harmonics import hertz
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.fit import fit
from sepkit.nmf.settings import FitSettings
from sepkit.utils.threads import even_pieces, in_turns

KEYS = np.arange(21, 109)  # a piano's
COMPRESSION = 0.7  # the power to which magnitudes are raised, so that weak partials count

_SR = 11025
_N_FFT = 1024
_BIN_HZ = _SR / _N_FFT
_HERTZ = np.arange(_N_FFT // 2 + 1) * _BIN_HZ
_BAND_RANGE_HZ = (30, 5000)
_BANDS_AN_OCTAVE = 60
_BASS_HZ = 400  # below it, the spectrum falls by 3 dB an octave; or rumble would rule the fit
_TINY = 1e-30

_TUNING_FRAMES = 1024
_TUNING_HZ = (150, 2000)

_N_PARTIALS = 15
_LOBE_HZ = 0.9 * _BIN_HZ  # the width of a partial, through the window
_VIBRATO = 0.006  # of its frequency
_N_BROAD = 10  # templates that take the attacks and the room
_BROAD_OCTAVES = (6, 12)  # their centres, as powers of two in Hz
_BROAD_WIDTH = 0.7  # octaves

_STRETCH_SECONDS = 30
_STRETCHES_AT_ONCE = 4
_QUIET_FRAME = 0.5  # of the mean frame; a quieter one is not raised further
_ALPHA = 0.006  # of the log penalty, for frames that sum to 1
_EPSILON = 0.02
_FIRST_ITERATIONS = 10  # with the templates fixed
_ADAPTING_ROUNDS = 4
_HELD = 0.5  # the formula's share in a template
_SURROUNDING_BANDS = 9  # a partial stands over their mean


@dataclass(frozen=True)
class Roll:
    """A piano roll of levels. Its arrays are (keys, frames)."""

    levels: np.ndarray  # comparable between keys
    contrasts: np.ndarray  # how far a key's partials stand over their surroundings; noise has 1
    frame_seconds: float
    tuning: float  # semitones
    factorization: Factorization  # the keys, and then the broad templates


def find_pitches(recording: Recording, settings: FitSettings) -> Roll:
    scale = np.float32(1 / max(recording.peak, _TINY))
    spectrogram = Spectrogram(resampled(recording, _SR), STFT(_SR, n_fft=_N_FFT))

    def magnitudes(frames: np.ndarray) -> np.ndarray:
        runs = (spectrogram.spectra(frames[run]) for run in spectrogram.runs(frames))
        return np.hstack([np.abs(spectra * scale).mean(axis=0) for spectra in runs])

    tuning, bank = tuning_of(magnitudes(spectrogram.spread(_TUNING_FRAMES))), _bank()
    formula = _templates(bank, tuning)
    per_bin = formula[:, : len(KEYS)] / bank.sum(axis=1, keepdims=True)
    tilt = np.sqrt(np.minimum(_HERTZ / _BASS_HZ, 1), dtype=np.float32)[:, None]

    def analyse(frames: slice) -> tuple[Factorization, np.ndarray]:
        V = bank @ (tilt * magnitudes(np.arange(frames.start, frames.stop))) ** COMPRESSION
        return _adapted(V, formula, settings), _contrasts(V, formula, bank).astype(np.float16)

    stretches = even_pieces(spectrogram.n_frames, recording.seconds / _STRETCH_SECONDS)
    found = in_turns(analyse, stretches, _STRETCHES_AT_ONCE, "finding the pitches")
    fits, contrasts = zip(*found, strict=True)
    W, H = np.mean([own.W for own in fits], axis=0), np.hstack([own.H for own in fits])
    # A low key spreads its activation over many partials, and so needs more of it.
    levels = H[: len(KEYS)] * np.sqrt(per_bin.max(axis=0))[:, None]
    whole = replace(fits[-1], W=W, H=H)
    return Roll(levels, np.hstack(contrasts), spectrogram.frame_seconds, tuning, whole)


def tuning_of(magnitudes: np.ndarray) -> float:
    """The circular mean of the peaks' distances from the keys, in semitones."""
    low, high = (round(hz / _BIN_HZ) for hz in _TUNING_HZ)
    below, at, above = (magnitudes[low + step : high + step] for step in (-1, 0, 1))
    is_peak = (at > below) & (at > above)
    a, b, c = (np.log(side[is_peak] + _TINY, dtype=float) for side in (below, at, above))
    bins = low + np.nonzero(is_peak)[0] + (a - c) / (2 * np.minimum(a - 2 * b + c, -_TINY))
    turns = np.exp(2j * np.pi * 12 * np.log2(bins * _BIN_HZ / 440))
    return float(np.angle(at[is_peak] @ turns) / (2 * np.pi))


def _bank() -> np.ndarray:
    """Triangles as (bands, bins): a bin wide in the bass, and evenly spaced in pitch above."""
    centres = [float(_BAND_RANGE_HZ[0])]
    while centres[-1] < _BAND_RANGE_HZ[1]:
        centres.append(max(centres[-1] + _BIN_HZ, centres[-1] * 2 ** (1 / _BANDS_AN_OCTAVE)))
    return np.array([np.interp(_HERTZ, centres, one, 0, 0) for one in np.eye(len(centres))], "f4")


def _templates(bank: np.ndarray, tuning: float) -> np.ndarray:
    """(bands, keys and broad ones), each summing to 1."""
    numbers = np.arange(1, _N_PARTIALS + 1, dtype=np.float32)[:, None, None]
    partials = numbers * hertz(KEYS + tuning).astype(np.float32)
    distances = (_HERTZ[:, None].astype("f4") - partials) / np.hypot(_LOBE_HZ, _VIBRATO * partials)
    keys = (np.exp(-0.5 * np.minimum(distances**2, 60)) / numbers).sum(axis=0)
    octaves = np.log2(_HERTZ[:, None] + 50) - np.linspace(*_BROAD_OCTAVES, _N_BROAD)
    broad = np.exp(-np.minimum((octaves / _BROAD_WIDTH) ** 2, 30))
    W = bank @ np.hstack([keys, broad]).astype(np.float32) + 1e-7
    return W / W.sum(axis=0)


def _adapted(V: np.ndarray, formula: np.ndarray, settings: FitSettings) -> Factorization:
    """Frames are fitted at nearly one level, so that the penalty means the same in each."""
    sums = V.sum(axis=0)
    sizes = np.maximum(sums, _QUIET_FRAME * sums.mean()) + np.float32(_TINY)
    V, count = V / sizes + 1e-4 / len(V), formula.shape[1]
    settings = replace(settings, alpha=_ALPHA, epsilon=_EPSILON, tol=0, max_iter=1)
    first = replace(settings, max_iter=_FIRST_ITERATIONS)
    flat = np.tile(V.sum(axis=0) / count, (count, 1))
    result = fit(V, count, first, W=formula, H=flat, fix_W=True)
    for _ in range(_ADAPTING_ROUNDS):
        W = (1 - _HELD) * result.W + _HELD * formula
        result = fit(V, count, settings, W=W, H=result.H)
    return replace(result, H=result.H * sizes * (sums > 0))


def _contrasts(V: np.ndarray, formula: np.ndarray, bank: np.ndarray) -> np.ndarray:
    places = np.arange(len(V))
    near = np.abs(places[:, None] - places) <= _SURROUNDING_BANDS // 2
    widths = bank.sum(axis=1)
    smoothing = (near * widths[:, None] / (near @ widths)[:, None]).astype(np.float32)
    keys = formula[:, : len(KEYS)].T
    return (keys @ V) / ((keys @ smoothing) @ V + np.float32(_TINY))
