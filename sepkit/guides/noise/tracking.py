"""Semi-supervised NMF of each few seconds, which follows the noise's gain and gives an SNR."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepkit.audio.spool import Spool
from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.noise.profile import QUIET, Match, floors, power, trimming
from sepkit.nmf.factorization import Factorization
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_SECONDS = 6  # few enough sounds for a small dictionary
_STRETCHES_AT_ONCE = 8  # bounds the memory
_BANDS_AN_OCTAVE = 24
_N_TEMPLATES = 12  # for the wanted sound, in one stretch
_N_ITERATIONS = 15  # more would let them learn the noise
_BETA = 0.5  # weighs quiet bands almost as loud ones
_NOISE_MAGNITUDE = 0.93  # the mean, in a band, of noise whose power is 1
_STANDS_OUT = 1.5  # a magnitude, where the noise's is 1
_FAINT = 0.01  # likewise
_GAIN_SECONDS = 0.5  # a shorter rise is a sound, and not the noise
_MOST_GAIN = 4.0  # in power
_LEAST = 1e-12  # power over the noise's
_MOST = 1e12


class _Stretch(NamedTuple):
    fit: Factorization
    noise: np.ndarray  # (frames, bands): its power over the example's
    snr: np.ndarray  # (frames, bands), by the model
    match: Match
    kept: float  # the share of the example's power that is left after trimming
    wanted: np.ndarray  # (frames, bands) of magnitudes


@dataclass(frozen=True, eq=False)
class TrackedNoise:
    """The noise and the model's SNR in each frame and band, kept on disk if they are long."""

    bands: LogBands
    frame_seconds: float
    logarithms: Spool  # a row for each frame: the noise's bands, then the SNR's
    matches: list[Match]  # of each stretch
    kept: list[float]
    envelopes: np.ndarray  # (2, frames) of summed magnitudes: the wanted sound, the noise
    wanted_spectrum: np.ndarray  # (bins,) of summed magnitudes
    last_fit: Factorization

    def at(self, seconds: np.ndarray, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
        """The noise and the SNR as (times, bins), for ascending times and any window's bins."""
        stored = self.logarithms.nearest_rows(seconds / self.frame_seconds)
        noise, snr = np.split(np.exp(stored.astype(np.float32)), 2, axis=1)
        own_bins = np.rint(np.linspace(0, self.bands.widths.sum() - 1, n_bins))
        band_of_bin = self.bands.starts.searchsorted(own_bins, "right") - 1
        widths = np.bincount(band_of_bin, minlength=len(self.bands.starts))
        return np.repeat(noise, widths, axis=1), np.repeat(snr, widths, axis=1)


def track_noise(
    spectrogram: Spectrogram, scale: float, noise: np.ndarray, fit: Callable[..., Factorization]
) -> TrackedNoise:
    """`noise` is its power in each bin, for the recording times `scale`."""
    bands, n_frames = LogBands(spectrogram.n_bins, _BANDS_AN_OCTAVE), spectrogram.n_frames
    stretches = even_pieces(n_frames, spectrogram.recording.seconds / _STRETCH_SECONDS)

    def follow(frames: slice) -> _Stretch:
        P = power(spectrogram.spectra(np.arange(frames.start, frames.stop)) * np.float32(scale))
        return _follow(P, noise, bands, spectrogram, fit)

    logarithms = Spool(2 * len(bands.starts), np.float16)
    matches, kept, envelopes, wanted_spectrum = [], [], [], np.zeros(len(noise))
    for stretch in in_turns(follow, stretches, _STRETCHES_AT_ONCE, "following the noise"):
        logarithms.append(np.log(np.hstack([stretch.noise, stretch.snr]).clip(_LEAST, _MOST)))
        noise_sizes = np.sqrt(stretch.noise * bands.means(noise)) @ bands.widths
        envelopes.append(np.array([stretch.wanted @ bands.widths, noise_sizes]))
        wanted_spectrum += bands.spread(stretch.wanted.sum(axis=0))
        matches.append(stretch.match)
        kept.append(stretch.kept)
    return TrackedNoise(
        bands=bands,
        frame_seconds=spectrogram.frame_seconds,
        logarithms=logarithms,
        matches=matches,
        kept=kept,
        envelopes=np.hstack(envelopes),
        wanted_spectrum=wanted_spectrum,
        last_fit=stretch.fit,
    )


def _follow(
    P: np.ndarray,
    noise: np.ndarray,
    bands: LogBands,
    spectrogram: Spectrogram,
    fit: Callable[..., Factorization],
) -> _Stretch:
    """One stretch, whose power P is (frames, bins)."""
    # The example, held down to this stretch's quiet moments, is the unit of each band.
    (floor,) = floors(P, spectrogram.short_time, spectrogram.recording.sr, (QUIET,))
    match, levels = Match.of(floor, noise), bands.means(noise)
    trimmed = trimming(bands.means(floor), match.lowering * levels)
    factors = (match.lowering * trimmed).clip(_LEAST).astype(np.float32)
    whitened = (bands.means(np.minimum(P, _MOST * noise) / noise) / factors).clip(0, _MOST)

    # In that unit the noise is flat: one fixed template, the first, whose activation is its gain.
    V = np.sqrt(whitened).T + _FAINT**2
    W, H = _start(V)
    settings = {"beta": _BETA, "sparsity": 0, "lags": 1, "max_iter": _N_ITERATIONS}
    result = fit(V, len(H), W=W, H=H, fix_W=[0], **settings)
    gain = _noise_gain(result.H[0] / W[:, 0].sum(), spectrogram.frame_seconds)[:, None]
    snr = result.model(range(1, len(H))).T ** 2 / gain
    kept = float(np.average(trimmed, weights=levels * bands.widths))
    wanted = np.sqrt(bands.means(P)) * (snr / (1 + snr))
    return _Stretch(result, gain * factors, snr, match, kept, wanted)


def _noise_gain(magnitudes: np.ndarray, frame_seconds: float) -> np.ndarray:
    """The noise's power in each frame. A running median keeps short sounds out of it."""
    odd_width = round(_GAIN_SECONDS / frame_seconds) | 1
    padded = np.pad(magnitudes, odd_width // 2, "symmetric")
    typical = np.median(np.lib.stride_tricks.sliding_window_view(padded, odd_width), axis=1)
    return (typical**2).clip(1, _MOST_GAIN)


def _start(V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise at its own level, and free templates drawn from what stands above it."""
    rng, excess = np.random.default_rng(0), np.maximum(V - _STANDS_OUT, _FAINT)
    totals = excess.sum(axis=0, dtype=np.float64)
    drawn = excess[:, rng.choice(len(totals), _N_TEMPLATES, p=totals / totals.sum())]
    free = drawn + 0.1 * excess.mean(axis=1, keepdims=True)  # so that every band can grow
    W = np.column_stack([np.full(len(V), _NOISE_MAGNITUDE), free / free.sum(axis=0)])
    shares = rng.uniform(0.5, 1.5, (_N_TEMPLATES, len(totals))) / _N_TEMPLATES
    return W, np.vstack([np.ones(len(totals)), totals * shares])
