"""Notes drawn over the spectrogram, which has a row for each third of a semitone."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sepkit.audio.recording import Recording
from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.harmonics import hertz
from sepkit.transcription.hits import PIECES
from sepkit.utils.spelling import name_of_key

_COLUMNS = 1600
_RANGE_DB = 60
_ROWS_A_KEY = 3
_MARGIN = 7  # keys
_DRUM_KEYS = (24, 135)
_INK = "#5ef1ff"


def plot_notes(recording: Recording, notes: np.ndarray, is_drums: bool) -> Figure:
    heights, (low, high) = notes["pitch"], _DRUM_KEYS
    if is_drums:  # each piece lies in its own band
        places = {name: _key(np.sqrt(np.prod(own.hertz))) for name, own in PIECES.items()}
        heights, ticks = np.array([places[name] for name in notes["part"]]), places
    else:
        low, high = heights.min(initial=60) - _MARGIN, heights.max(initial=72) + _MARGIN
        ticks = {name_of_key(key): key for key in range(low, high) if key % 12 == 0}

    spectrogram = Spectrogram(recording, STFT(recording.sr))
    frames = np.unique(np.linspace(0, spectrogram.n_frames - 1, _COLUMNS).round().astype(int))
    rows, bins = hertz(np.arange(low, high, 1 / _ROWS_A_KEY)), spectrogram.frontend.frequencies
    V = np.array([np.interp(rows, bins, own, right=0) for own in spectrogram.features(frames).T])
    decibels = 20 * np.log10(V.T / (V.max() or 1) + 1e-9)

    figure, axes = plt.subplots(figsize=(12, 5), layout="constrained")
    edges = (0, recording.seconds, low, high)
    axes.imshow(decibels, "magma", vmin=-_RANGE_DB, origin="lower", aspect="auto", extent=edges)
    axes.hlines(heights, notes["onset"], notes["offset"], _INK, linewidth=2)
    axes.plot(notes["onset"], heights, "|", color=_INK, markersize=8)
    axes.set_yticks(list(ticks.values()), list(ticks))
    axes.set(xlabel="Time (s)", xlim=edges[:2], ylim=edges[2:])
    axes.set_title(Path(recording.name).name, parse_math=False)
    return figure


def _key(frequency: float) -> float:
    return 69 + 12 * np.log2(frequency / 440)
