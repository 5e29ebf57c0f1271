"""Semi-supervised NMF of each few seconds, which follows the noise's gain and gives an SNR."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepkit.audio.spool import Spool
from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.noise.profile import QUIET, Match, floors, power_of, trimming
from sepkit.nmf.factorization import Factorization
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_SECONDS = 6  # few enough sounds for a small dictionary
_STRETCHES_AT_ONCE = 4  # bounds the memory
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


class Stretch(NamedTuple):
    """A few seconds. Each array is (frames, bands)."""

    fit: Factorization
    noise: np.ndarray  # its power over the unit's
    snr: np.ndarray  # by the model
    levels: np.ndarray  # the recording's power
    match: Match | None = None  # of an example
    kept: float = 1.0  # the share of the example's power that is left after trimming


@dataclass(frozen=True, eq=False)
class TrackedNoise:
    """The noise and the model's SNR in each frame and band, kept on disk if they are long."""

    bands: LogBands
    frame_seconds: float
    logarithms: Spool  # a row for each frame: the noise's bands, then the SNR's
    matches: list[Match]  # of each stretch
    kept: list[float]
    envelopes: np.ndarray  # (2, frames) of summed magnitudes: the wanted sound, the noise
    spectra: np.ndarray  # (2, bins), likewise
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
    """A steady noise. `noise` is its power in each bin, for the recording times `scale`."""

    def follow(frames: slice, bands: LogBands) -> Stretch:
        P = power_of(spectrogram, scale, frames.start, frames.stop)
        return _follow(P, noise, bands, spectrogram, fit)

    return tracked(spectrogram, follow, noise, _STRETCH_SECONDS)


def tracked(
    spectrogram: Spectrogram,
    follow: Callable[[slice, LogBands], Stretch],
    unit: np.ndarray,
    stretch_seconds: float,
) -> TrackedNoise:
    """Follow a noise through each stretch of frames. `unit` is the power that it is measured in."""
    bands = LogBands(spectrogram.n_bins, _BANDS_AN_OCTAVE)
    pieces = even_pieces(spectrogram.n_frames, spectrogram.recording.seconds / stretch_seconds)
    stretches = in_turns(
        lambda frames: follow(frames, bands), pieces, _STRETCHES_AT_ONCE, "following the noise"
    )
    logarithms = Spool(2 * len(bands.starts), np.float16)
    matches, kept, envelopes, spectra = [], [], [], np.zeros((2, len(unit)))
    for stretch in stretches:
        logarithms.append(np.log(np.hstack([stretch.noise, stretch.snr]).clip(_LEAST, _MOST)))
        wanted = np.sqrt(stretch.levels) * (stretch.snr / (1 + stretch.snr))
        noise = np.sqrt(stretch.noise * bands.means(unit))
        envelopes.append(np.array([wanted, noise]) @ bands.widths)
        spectra[0] += bands.spread(wanted.sum(axis=0))
        spectra[1] += bands.spread(np.sqrt(stretch.noise).sum(axis=0)) * np.sqrt(unit)
        matches += [stretch.match] if stretch.match else []
        kept.append(stretch.kept)
    return TrackedNoise(
        bands=bands,
        frame_seconds=spectrogram.frame_seconds,
        logarithms=logarithms,
        matches=matches,
        kept=kept,
        envelopes=np.hstack(envelopes),
        spectra=spectra,
        last_fit=stretch.fit,
    )


def _follow(
    P: np.ndarray,
    noise: np.ndarray,
    bands: LogBands,
    spectrogram: Spectrogram,
    fit: Callable[..., Factorization],
) -> Stretch:
    """One stretch, whose power P is (frames, bins)."""
    # The example, held down to this stretch's quiet moments, is the unit of each band.
    (floor,) = floors(P, spectrogram.short_time, spectrogram.recording.sr, (QUIET,))
    match, levels = Match.of(floor, noise), bands.means(noise)
    trimmed = trimming(bands.means(floor), match.lowering * levels)
    factors = (match.lowering * trimmed).clip(_LEAST).astype(np.float32)
    whitened = bands.means(np.minimum(P, _MOST * noise) / noise) / factors
    result, snr = modelled(whitened, fit)
    gain = _noise_gain(result.H[0] / (_NOISE_MAGNITUDE * len(levels)), spectrogram.frame_seconds)
    kept = float(np.average(trimmed, weights=levels * bands.widths))
    return Stretch(result, gain * factors, snr / gain, bands.means(P), match, kept)


def modelled(
    whitened: np.ndarray, fit: Callable[..., Factorization]
) -> tuple[Factorization, np.ndarray]:
    """Fit (frames, bands) of power over the noise's, and give the wanted sound's in that unit.

    The noise is flat in it: one fixed template, the first, whose activation is its gain.
    """
    V = np.sqrt(whitened.clip(0, _MOST)).T + _FAINT**2
    W, H = _start(V)
    settings = {"beta": _BETA, "sparsity": 0, "lags": 1, "max_iter": _N_ITERATIONS}
    result = fit(V, len(H), W=W, H=H, fix_W=[0], **settings)
    return result, result.model(range(1, len(H))).T ** 2


def _noise_gain(magnitudes: np.ndarray, frame_seconds: float) -> np.ndarray:
    """The noise's power in each frame. A running median keeps short sounds out of it."""
    odd_width = round(_GAIN_SECONDS / frame_seconds) | 1
    padded = np.pad(magnitudes, odd_width // 2, "symmetric")
    typical = np.median(np.lib.stride_tricks.sliding_window_view(padded, odd_width), axis=1)
    return (typical**2).clip(1, _MOST_GAIN)[:, None]


def _start(V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise at its own level, and free templates drawn from what stands above it."""
    rng, excess = np.random.default_rng(0), np.maximum(V - _STANDS_OUT, _FAINT)
    totals = excess.sum(axis=0, dtype=np.float64)
    drawn = excess[:, rng.choice(len(totals), _N_TEMPLATES, p=totals / totals.sum())]
    free = drawn + 0.1 * excess.mean(axis=1, keepdims=True)  # so that every band can grow
    W = np.column_stack([np.full(len(V), _NOISE_MAGNITUDE), free / free.sum(axis=0)])
    shares = rng.uniform(0.5, 1.5, (_N_TEMPLATES, len(totals))) / _N_TEMPLATES
    return W, np.vstack([np.ones(len(totals)), totals * shares])
