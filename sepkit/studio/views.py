"""What the page sees and hears of a state: tiles of its spectrogram, and chunks of its sound."""

import numpy as np

from sepkit import frontends
from sepkit.studio.state import State

ROWS = 320  # pixels of a tile
COLUMNS = 256
RANGE_DB = 84
LOWEST_HZ = 50
CHUNK_SECONDS = 4
LONGEST_TILE = 70  # seconds; in a wider one the result would be too slow to show

_WINDOW_SECONDS = 0.046
_READ_SECONDS = 10
_LOOKS = 4  # frames in a wide column, so that a short sound still shows
_TILT_HZ = 1000  # levels rise by 3 dB an octave around it, or the treble would be too dark


def chunk(state: State, index: int) -> bytes:
    """float32 of (tracks, one or two channels, samples). The original comes first."""
    recording = state.original.recording
    start, stop = (edge * CHUNK_SECONDS * recording.sr for edge in (index, index + 1))
    tracks = np.array([recording.read(start, stop), *_sources(state, start, stop)], "<f4")
    return (tracks if recording.channels <= 2 else tracks.mean(axis=1)).tobytes()


def tile(state: State, hop: int, index: int, is_after: bool) -> bytes:
    """Levels from 0 to 255, as (the original or each source, columns, rows from the lowest)."""
    recording = state.original.recording
    n_fft = 2 ** max(round(np.log2(_WINDOW_SECONDS * recording.sr)), 4)
    stft = frontends.STFT(recording.sr, n_fft=n_fft, hop_length=n_fft // 2)
    looks = min(max(hop // n_fft, 1), _LOOKS)
    n_frames = COLUMNS * looks
    starts = (index * n_frames + np.arange(n_frames)) * hop // looks - n_fft // 2
    # A result is made a stretch at a time, where the original is read frame by frame.
    at_once = max(_READ_SECONDS * recording.sr * looks // hop, 1) if is_after else COLUMNS // 4
    levels = []
    for run in np.split(starts, range(at_once, n_frames, at_once)):
        frames = _frames(state, run, n_fft, is_after)
        # Laid end to end, each of them is every second frame of one signal.
        spectra = stft.transform(frames.reshape(*frames.shape[:2], -1).astype(np.float32))
        levels.append([_in_rows(stft.features(own[..., 1::2]).T, stft) for own in spectra])
    loudest = np.hstack(levels).reshape(-1, COLUMNS, looks, ROWS).max(axis=2)
    brightest = n_fft / 8 * (recording.peak or 1)  # the bin of a tone at half the peak
    decibels = 20 * np.log10(loudest / brightest + 1e-9)
    return (255 * (1 + decibels / RANGE_DB)).clip(0, 255).astype(np.uint8).tobytes()


def layout(sr: int) -> dict[str, object]:
    """What the page must know to read tiles and chunks."""
    sizes = {"rows": ROWS, "columns": COLUMNS, "range_db": RANGE_DB, "hertz": _hertz_range(sr)}
    return sizes | {"chunk_seconds": CHUNK_SECONDS, "longest_tile": LONGEST_TILE}


def _hertz_range(sr: int) -> tuple[float, float]:
    return min(LOWEST_HZ, sr / 20), sr / 2


def _sources(state: State, start: int, stop: int) -> list[np.ndarray]:
    """The stems that the page mixes, or else the one result."""
    if not state.splits:
        is_own = state.base.recording.sr == state.original.recording.sr  # Opus may change it
        return [(state.base if is_own else state.original).recording.read(start, stop)]
    last = state.splits[-1]
    sources = last.result.read(start, stop)
    if state.stems:
        return list(sources.values())
    kept = [10 ** (gain / 20) * sources[n] for n, gain in last.gains.items() if gain is not None]
    return [np.sum(kept, axis=0)]


def _frames(state: State, starts: np.ndarray, length: int, is_after: bool) -> np.ndarray:
    """(the original or each source, channels, frames, samples)"""
    if is_after:
        sources = np.array(_sources(state, starts[0], starts[-1] + length))
        return sources[..., np.add.outer(starts - starts[0], np.arange(length))]
    read = state.original.recording.read
    return np.stack([read(start, start + length) for start in starts], axis=1)[None]


def _in_rows(V: np.ndarray, stft: frontends.STFT) -> np.ndarray:
    """(frames, bins) on a logarithmic scale: low rows lie between bins, and high ones span many."""
    hertz = np.geomspace(*_hertz_range(stft.sr), ROWS + 1)
    places = hertz / stft.frequencies[1]
    below, part = places[:-1].astype(int), places[:-1] % 1
    between = V[:, below] * (1 - part) + V[:, below + 1] * part
    rows = np.where(np.diff(places) > 1, np.maximum.reduceat(V, below, axis=1), between)
    return rows * np.sqrt(hertz[:-1] / _TILT_HZ)
