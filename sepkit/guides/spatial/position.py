"""Sources by where they are. A survey finds their places, which keep each in its stem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Split, StoredSplit, Task
from sepkit.guides.sources import consecutive, numbered
from sepkit.guides.spatial import cacgmm
from sepkit.guides.spatial.localization import Places
from sepkit.guides.spatial.stretches import side_by_side, stitched
from sepkit.guides.spatial.transforms import Channels, Windows, unit_power
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import diagonal_images
from sepkit.nmf.multichannel.full_rank import full_rank_filter
from sepkit.nmf.multichannel.wiener import Statistics, WienerFilter, smoothed
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits

_PANNED_SLACK = np.float32(0.003)
_PANNED_STEPS, _FULL_RANK_STEPS = 40, 5
_SHORT_STEPS, _LONG_STEPS = 12, 20  # of the diagonal model, with each window
_FITS = 3  # from different starts; with too few channels, one alone is erratic
_FOLLOWING_STEPS = 3  # of the places, into a stretch
_HELD = np.float32(2)  # the frames' worth of evidence that a surveyed place counts for
_TOP = 0.25  # of the modelled bins, whose shares the higher ones start from

_LEAST_SECONDS, _LEAST_RATE = 1, 1000
_SURVEY_FRAMES = 512
_PAUSES = 0.25  # of the frames of a long recording; the room's noise must not become a source
_DESCRIBING_STEPS = 20
_TAKES = ("solver", "options")  # the multichannel models fix all else


def source_images(
    X: np.ndarray, places: Places, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Of each source in turn, on all channels and bins of a stretch."""
    low, high = windows.low_and_high(X)
    fit = _panned if places.is_panned else _in_a_room
    filters = [fit(low, places, windows, settings)]
    if high.size:
        filters.append(_above(high, places, filters[0].v))
    for n in range(len(places.R)):
        yield np.concatenate([own.image(n) for own in filters], axis=-1)


def _panned(X: np.ndarray, places: Places, _: Windows, settings: FitSettings) -> WienerFilter:
    start = Statistics(_panned_powers(X, places), places.R)
    return full_rank_filter(X, start, settings, _PANNED_STEPS, learns_R=False)


def _panned_powers(X: np.ndarray, places: Places) -> np.ndarray:
    """A panned source has one direction in all bins; halved, its R has a trace of 1."""
    directions = np.repeat(places.R[..., :1] / 2, X.shape[2], axis=3)
    shares = cacgmm.nearest_shares(cacgmm.unit(X), directions, _PANNED_SLACK)
    return Statistics.of_masks(X, shares).v


def _in_a_room(
    X: np.ndarray, places: Places, windows: Windows, settings: FitSettings
) -> WienerFilter:
    U, N = cacgmm.unit(X), len(places.R)
    shares = cacgmm.posterior(U, places.R, 1)[0]
    follow = partial(cacgmm.refined, U, n_steps=_FOLLOWING_STEPS, usual=_HELD * places.R)
    if len(X) < N:  # the shares are then nearly all that the fit has, and each bin's own are finer
        shares = follow(shares, axis=cacgmm.OVER_FRAMES)
        images = _by_full_rank_models(X, shares, windows, settings)
    else:  # a source that has moved is mistaken in some bins, but still known by when it sounds
        shares = follow(shares, axis=cacgmm.OVER_BINS)
        activity = np.square(shares.mean(axis=2, keepdims=True))
        shares = follow(activity * (1 + shares), axis=cacgmm.OVER_BINS)
        images = _by_diagonal_models(X, shares, windows, settings)
    v, R = Statistics.of_images(images)
    return WienerFilter(X, smoothed(v), R)


def _by_full_rank_models(
    X: np.ndarray, shares: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Each source's image: the mean of what the shares give, and several fits."""
    start = Statistics.of_masks(X, shares)
    total = shares[:, None] * X
    for seed in range(settings.seed, settings.seed + _FITS):
        seeded = replace(settings, seed=seed % limits.SEED)
        fit = full_rank_filter(X, start, seeded, _FULL_RANK_STEPS, learns_R=True)
        total += [fit.image(n) for n in range(len(shares))]
    return (windows.consistent(image / (_FITS + 1)) for image in total)


def _by_diagonal_models(
    X: np.ndarray, shares: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Each source's image. A first fit starts one whose window holds more of the room's echo."""
    rough = diagonal_images(X, Statistics.of_masks(X, shares).v, settings, _SHORT_STEPS)
    guess = np.array([covariance.power(windows.longer(image)).mean(axis=0) for image in rough])
    fine = diagonal_images(windows.longer(X), guess, settings, _LONG_STEPS)
    return (windows.shorter(image, X.shape[1]) for image in fine)


def _above(X: np.ndarray, places: Places, below: np.ndarray) -> WienerFilter:
    """The bins over the modelled ones. A source sounds here when it does just below."""
    if places.is_panned:
        R = np.repeat(places.R[..., :1], X.shape[2], axis=3)
        return WienerFilter(X, smoothed(_panned_powers(X, places)), R)
    top = below[..., -int(_TOP * below.shape[2]) - 1 :]
    prior = (top / top.sum(axis=0)).mean(axis=2, keepdims=True)
    shares = np.repeat(prior, X.shape[2], axis=2)
    shares = cacgmm.refined(cacgmm.unit(X), shares, _FOLLOWING_STEPS, cacgmm.OVER_BINS)
    v, R = Statistics.of_masks(X, shares)
    return WienerFilter(X, smoothed(v), R)


class NoPlacesError(Exception):
    """With the reason why the channels do not tell the sources apart."""


def split_by_position(task: Task, n_sources: int, n_components: int) -> Split:
    recording = task.spectrogram.recording
    if task.settings.solver.nearest_beta(0) != 0:
        raise NoPlacesError(f"the solver {task.settings.solver.name} does not take beta = 0")
    windows = Windows(recording.sr)
    channels, places = _survey(recording, windows, n_sources)

    def separate(samples: np.ndarray) -> np.ndarray:
        """(sources, channels, samples) from one stretch."""
        X, level = unit_power(windows.spectra(channels.reduced(samples)))
        found = source_images(X, places, windows, task.settings)
        return np.array(
            [channels.restored(level * windows.samples(x, samples.shape[1])) for x in found]
        )

    blocks = stitched(
        recording.read, recording.n_samples, recording.sr, separate, recording.channels * n_sources
    )
    stream = Stream(recording.sr, recording.channels, "float", (), is_file=False)
    stems = side_by_side(blocks, n_sources, stream)

    def samples(start: int, stop: int) -> np.ndarray:
        """The last source is what the others leave, so that they add up exactly."""
        first = np.array([stem.read(start, stop) for stem in stems[:-1]])
        return np.array([*first, recording.read(start, stop) - first.sum(axis=0)])

    sizes = [len(part) for part in np.array_split(range(n_components), n_sources)]
    sources = consecutive(numbered([[]] * n_sources), sizes)
    found = {"separated_by": "position", "summary": "Separated by position, from left to right."}
    described = _described(task, stems, sizes)
    return StoredSplit(
        described, sources, samples=samples, found=found, takes=_TAKES, format_version=2
    )


def _described(task: Task, stems: list[Recording], sizes: list[int]) -> Factorization:
    """So many components for each stem that is made, in the terms of the mixture's V."""
    settings = replace(task.settings, max_iter=min(task.settings.max_iter, _DESCRIBING_STEPS))
    fits = []
    for stem, size in zip(stems, sizes, strict=True):
        view = replace(task.spectrogram, recording=stem)
        fits.append(replace(task, spectrogram=view, settings=settings).factorize(size))
    W, H = np.hstack([fit.W for fit in fits]), np.vstack([fit.H for fit in fits])
    return replace(fits[0], W=W, H=H)


def _survey(recording: Recording, windows: Windows, n_sources: int) -> tuple[Channels, Places]:
    if recording.channels == 1:
        raise NoPlacesError("the recording has one channel")
    if n_sources == 1 or max(n_sources, recording.channels) > limits.MICROPHONES:
        raise NoPlacesError(f"position serves 2 to {limits.MICROPHONES} sources and channels")
    if recording.seconds < _LEAST_SECONDS or recording.sr < _LEAST_RATE:
        raise NoPlacesError("the recording has too few samples to find places in")
    spectrogram = Spectrogram(recording, STFT(recording.sr, n_fft=windows.full.n_fft))
    frames = spectrogram.spread(_SURVEY_FRAMES)
    runs = (spectrogram.spectra(frames[run]).swapaxes(1, 2) for run in spectrogram.runs(frames))
    X, _ = unit_power(np.hstack([windows.low_and_high(run)[0] for run in runs]))
    if len(frames) < spectrogram.n_frames:
        levels = np.abs(X).sum(axis=(0, 2))
        X = X[:, levels >= np.quantile(levels, _PAUSES)]
    channels = Channels.of(X)
    if len(channels.kept) < 2:
        raise NoPlacesError("the channels hold the same sound")
    places = Places.of(np.ascontiguousarray(X[channels.kept]), n_sources, windows.bin_hz)
    if not places.are_distinct:
        raise NoPlacesError(f"the channels do not show {n_sources} distinct places")
    return channels, places
