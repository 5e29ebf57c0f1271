"""Separation by position, with multichannel NMF.

A survey localises the sources once, which keeps each in its stem. Each stretch is then fitted
from those positions, by FastMNMF2 or, with too few channels, by the full-rank model.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Defaults, Split, StoredSplit, Task
from sepkit.guides.sources import consecutive, numbered
from sepkit.guides.spatial import cacgmm
from sepkit.guides.spatial.framing import Windows, stitched, unit_power
from sepkit.guides.spatial.localization import Positions
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import FastMNMF2
from sepkit.nmf.multichannel.full_rank import GaussianModel, WienerFilter, full_rank_filter
from sepkit.nmf.multichannel.source_model import Pace, smoothed
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.threads import parallel_map

_USED_SETTINGS = ("solver", "options", "seed")  # the multichannel models fix all else

_LEAST_SECONDS = 1  # of a recording: about four windows
_LEAST_RATE = 1000  # Hz; a lower one leaves too few bins
_SURVEY_FRAMES = 512  # from all over the recording
_PAUSES = 0.25  # of the frames of a long recording; the room's noise must not become a source
_NOTHING_NEW = 1e-6  # of the loudest channel's power; a channel that adds less is dropped

_PANNED_SLACK = np.float32(0.003)  # of a bin's power, that may lie off its direction
_PANNED_STEPS = 40  # of the powers alone, as the covariances are known
_FULL_RANK_STEPS = 5  # of each fit in a room
_FITS = 3  # from different starts; with too few channels, one alone is erratic
_SHORT_STEPS = 6  # of FastMNMF2, with the short window
_LONG_STEPS = 12  # and then with the long one
_LONG_PACE = Pace(12, 0.7, 0.8)  # a loose fit to the first one's powers loses them in hard rooms
_TRACKING_STEPS = 3  # of the cACGMM, from the survey's covariances to a stretch's
_TOP = 0.25  # of the modelled bins, whose posteriors the higher ones start from
_DESCRIBING_STEPS = 10  # of the NMF of each finished stem


class LocalizationError(Exception):
    """The channels do not tell the sources apart, for the reason in the message."""


def split_by_position(task: Task, n_sources: int, n_components: int, defaults: Defaults) -> Split:
    """Separate the sources from left to right, or raise `LocalizationError`."""
    recording = task.spectrogram.recording
    if task.settings.solver.nearest_beta(0) != 0:
        raise LocalizationError(f"the solver {task.settings.solver.name} does not take beta = 0")
    windows = Windows(recording.sr)
    kept, mixing, positions = _survey(recording, windows, n_sources)

    def separate(samples: np.ndarray) -> np.ndarray:
        """Separate one stretch into (sources, channels, samples)."""
        X, level = unit_power(windows.spectra(samples[kept].astype(np.float32, copy=False)))
        found = _source_images(X, positions, windows, task.settings)
        images = (level * windows.samples(x, samples.shape[1]) for x in found)
        return np.array([x if len(x) == len(mixing) else mixing @ x for x in images])

    load = recording.channels * n_sources
    blocks = stitched(recording.read, recording.n_samples, recording.sr, separate, load)
    stream = Stream(recording.sr, recording.channels, "float", (), is_file=False)
    stems = [Recording.empty(f"source {n + 1}", stream) for n in range(n_sources)]
    for block in blocks:
        for stem, image in zip(stems, block, strict=True):
            stem.append(image.T)

    def samples(start: int, stop: int) -> np.ndarray:
        """Give the last source what the others leave, so that they add up exactly."""
        first = np.array([stem.read(start, stop) for stem in stems[:-1]])
        return np.array([*first, recording.read(start, stop) - first.sum(axis=0)])

    sizes = [len(part) for part in np.array_split(range(n_components), n_sources)]
    sources = consecutive(numbered([[]] * n_sources), sizes)
    found = {"separated_by": "position", "summary": "Separated by position, from left to right."}
    described = _described(task, stems, sizes, defaults)
    return StoredSplit(
        described,
        sources,
        samples=samples,
        found=found,
        used_settings=_USED_SETTINGS,
        format_version=2,
    )


def _described(
    task: Task, stems: list[Recording], sizes: list[int], defaults: Defaults
) -> Factorization:
    """Factorise each finished stem into so many components, with the guide's own settings."""
    usual = {name: getattr(defaults, name) for name in ("lags", "sparsity", "tol")}
    beta = task.settings.solver.nearest_beta(defaults.beta)
    settings = replace(task.settings, beta=beta, alpha=None, max_iter=_DESCRIBING_STEPS, **usual)
    fits = []
    for stem, size in zip(stems, sizes, strict=True):
        view = replace(task.spectrogram, recording=stem)
        fits.append(replace(task, spectrogram=view, settings=settings).factorize(size))
    W, H = np.hstack([fit.W for fit in fits]), np.vstack([fit.H for fit in fits])
    return replace(fits[0], W=W, H=H)


def _survey(
    recording: Recording, windows: Windows, n_sources: int
) -> tuple[list[int], np.ndarray, Positions]:
    """Choose the channels to model, and localise the sources in frames from all over."""
    if recording.channels == 1:
        raise LocalizationError("the recording has one channel")
    if n_sources == 1 or max(n_sources, recording.channels) > limits.MICROPHONES:
        raise LocalizationError(f"position serves 2 to {limits.MICROPHONES} sources and channels")
    if recording.seconds < _LEAST_SECONDS or recording.sr < _LEAST_RATE:
        raise LocalizationError("the recording has too few samples to find places in")
    spectrogram = Spectrogram(recording, STFT(recording.sr, n_fft=windows.full.n_fft))
    frames = spectrogram.spread(_SURVEY_FRAMES)

    def modelled(run: slice) -> np.ndarray:
        return windows.low(spectrogram.spectra(frames[run]).swapaxes(1, 2))

    X, _ = unit_power(np.hstack(parallel_map(modelled, spectrogram.runs(frames))))
    if len(frames) < spectrogram.n_frames:
        levels = np.abs(X).sum(axis=(0, 2))
        X = X[:, levels >= np.quantile(levels, _PAUSES)]
    kept, mixing = _independent_channels(X)
    if len(kept) < 2:
        raise LocalizationError("the channels hold the same sound")
    positions = Positions.of(np.ascontiguousarray(X[kept]), n_sources, windows.bin_hz)
    if not positions.are_distinct:
        raise LocalizationError(f"the channels do not show {n_sources} distinct places")
    return kept, mixing, positions


def _independent_channels(X: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Choose linearly independent channels, and the matrix that makes all channels from them."""
    flat = np.ascontiguousarray(X).reshape(len(X), -1).view(np.float32).astype(np.float64)
    gram = flat @ flat.T
    left, kept = gram.copy(), []  # Gram-Schmidt: what the kept channels leave of the others
    for channel in range(len(X)):
        if (own := left[channel, channel]) > _NOTHING_NEW * gram.max():
            kept.append(channel)
            left -= np.outer(left[channel], left[channel]) / own
    mixing = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept]).T
    return kept, mixing.astype(np.float32)


def _source_images(
    X: np.ndarray, positions: Positions, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Yield each source's image, on all channels and bins of a stretch."""
    low, high = windows.low_and_high(X)
    fit = _panned if positions.is_panned else _in_a_room
    filters = [fit(low, positions, windows, settings)]
    if high.size:
        filters.append(_above(high, positions, filters[0].v))
    for n in range(len(positions.R)):
        yield np.concatenate([own.image(n) for own in filters], axis=-1)


def _panned(X: np.ndarray, positions: Positions, _: Windows, settings: FitSettings) -> WienerFilter:
    start = GaussianModel(_panned_powers(X, positions), positions.R)
    return full_rank_filter(X, start, settings, _PANNED_STEPS, learns_R=False)


def _panned_powers(X: np.ndarray, positions: Positions) -> np.ndarray:
    """Estimate the powers of panned sources, whose R is alike in all bins and has a trace of 2."""
    directions = np.repeat(positions.R[..., :1] / 2, X.shape[2], axis=3)
    posteriors = cacgmm.posteriors_by_direction(cacgmm.normalised(X), directions, _PANNED_SLACK)
    return GaussianModel.of_masks(X, posteriors).v


def _in_a_room(
    X: np.ndarray, positions: Positions, windows: Windows, settings: FitSettings
) -> WienerFilter:
    U, N = cacgmm.normalised(X), len(positions.R)
    posteriors = cacgmm.e_step(U, positions.R, 1)[0]
    if len(X) < N:  # the fit then leans on the posteriors, and each bin's own are finer
        posteriors = cacgmm.em(U, posteriors, _TRACKING_STEPS, cacgmm.OVER_FRAMES)
        images = _by_full_rank_models(X, posteriors, windows, settings)
    else:
        posteriors = cacgmm.track(X, posteriors, _TRACKING_STEPS)
        images = _by_fastmnmf2(X, posteriors, windows, settings)
    v, R = GaussianModel.of_images(images)
    return WienerFilter(X, smoothed(v), R)


def _by_full_rank_models(
    X: np.ndarray, posteriors: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Average each source's image over the cACGMM's masks and several full-rank fits."""
    start = GaussianModel.of_masks(X, posteriors)
    total = posteriors[:, None] * X
    for seed in range(settings.seed, settings.seed + _FITS):
        seeded = replace(settings, seed=seed % limits.SEED)
        fit = full_rank_filter(X, start, seeded, _FULL_RANK_STEPS, learns_R=True)
        total += [fit.image(n) for n in range(len(posteriors))]
    return (windows.consistent(image / (_FITS + 1)) for image in total)


def _by_fastmnmf2(
    X: np.ndarray, posteriors: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Fit FastMNMF2 twice: the first starts one whose window holds more of the reverberation."""
    rough = FastMNMF2(X, GaussianModel.of_masks(X, posteriors).v, settings).fit(_SHORT_STEPS)
    guess = np.array([covariance.power(windows.longer(image)).mean(axis=0) for image in rough])
    fine = FastMNMF2(windows.longer(X), guess, settings, _LONG_PACE).fit(_LONG_STEPS)
    return (windows.shorter(image, X.shape[1]) for image in fine)


def _above(X: np.ndarray, positions: Positions, below: np.ndarray) -> WienerFilter:
    """Filter the bins above the modelled ones, where a source sounds when it does just below."""
    if positions.is_panned:
        R = np.repeat(positions.R[..., :1], X.shape[2], axis=3)
        return WienerFilter(X, smoothed(_panned_powers(X, positions)), R)
    top = below[..., -int(_TOP * below.shape[2]) - 1 :]
    prior = (top / top.sum(axis=0)).mean(axis=2, keepdims=True)
    posteriors = np.repeat(prior, X.shape[2], axis=2)
    posteriors = cacgmm.em(cacgmm.normalised(X), posteriors, _TRACKING_STEPS, cacgmm.OVER_BINS)
    v, R = GaussianModel.of_masks(X, posteriors)
    return WienerFilter(X, smoothed(v), R)
