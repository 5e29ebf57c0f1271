"""Sources by where they are. A survey finds their places, which keep each in its stem."""

from dataclasses import replace

import numpy as np

from sepkit.audio.recording import Recording, Stream
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Split
from sepkit.guides.sources import consecutive, numbered
from sepkit.guides.spatial.channels import Channels
from sepkit.guides.spatial.localization import Places
from sepkit.guides.spatial.positions import source_images
from sepkit.guides.spatial.stretches import side_by_side, stitched
from sepkit.guides.spatial.transforms import Windows, unit_power
from sepkit.guides.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.utils import limits

_LEAST_SECONDS, _LEAST_RATE = 1, 1000
_SURVEY_FRAMES = 512
_PAUSES = 0.25  # of the frames of a long recording; the room's noise must not become a source
_DESCRIBING_STEPS = 20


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
    return Split(_described(task, stems, sizes), sources, samples=samples, found=found)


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
