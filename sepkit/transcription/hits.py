"""Drum hits: the peaks of each piece's activation, where its own band of the sound rises too."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import find_peaks

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.kit import ATTACK_FRAMES, COLUMNS
from sepkit.transcription.notes import Note, velocity
from sepkit.utils.feedback import note
from sepkit.utils.threads import pieces


class _Piece(NamedTuple):
    key: int  # General MIDI's
    hertz: tuple[float, float]  # where it has little company
    least: float  # a hit, against the piece's usual one


PIECES = {
    "kick": _Piece(36, (30, 140), 0.3),
    "snare": _Piece(38, (150, 500), 0.33),
    "toms": _Piece(45, (70, 200), 0.5),
    "hihat": _Piece(42, (8000, 16000), 0.16),
    "cymbals": _Piece(49, (3000, 8000), 0.5),
}

# Lengths are in frames of 12 ms.
_BLUR = 0.7
_AROUND = 17  # whose median is the ringing, and no hit
_APART = 4
_RISING = 2
_BLOCK = 2048
_USUAL = 0.985  # the quantile of a curve that its hits reach
_FAINTEST = 0.16  # of the strongest piece; a fainter one is not raised further
_OVER_THE_RINGING = 1.5  # noise wavers by under 0.5, and drums by 50
_CLEAR = 10  # streets and rooms reach 9, and a dense breakbeat has 15
_PAUSE = 170  # a longer silence says nothing of the usual hit
_SILENT = 0.01  # of the strongest frame
_TOP_BAND = 0.7  # of the bandwidth; a band begins no higher
_SECONDS = 0.1  # of a hit, as MIDI wants a length
_TINY = 1e-30


def pick_hits(H: np.ndarray, heard: Spectrogram, sensitivity: float) -> list[Note]:
    """`heard` is the user's recording, of which the kit in H may be a part."""
    total, hits = H.sum(axis=0), list[Note]()
    is_playing = maximum_filter1d(total, _PAUSE) >= _SILENT * total.max()
    clarity = _usual(_struck(total)[is_playing]) / (np.median(total[is_playing]) + _TINY)
    if clarity <= _OVER_THE_RINGING or not heard.recording.peak:
        return hits
    if clarity < _CLEAR:
        note("this sounds more like noise than like drums, so the hits may be false")
    if heard.frontend.frequencies[-1] <= PIECES["hihat"].hertz[0]:
        note("at this sample rate, hi-hats can be missed; give a recording at 22 kHz or more")
    strokes = {
        piece: _struck(gaussian_filter1d(H[own].sum(0), _BLUR)) for piece, own in COLUMNS.items()
    }
    usual = {piece: _usual(curve[is_playing]) for piece, curve in strokes.items()}
    loudest = max(usual.values())
    for (name, piece), rise in zip(PIECES.items(), _rises(heard), strict=True):
        level = strokes[name] / max(usual[name], _FAINTEST * loudest)
        # The sound rises once the window is on the hit, which is a frame after H does.
        evidence = np.sqrt(level * np.append(rise[1:], 0) / _usual(rise[is_playing]))
        least = piece.least / sensitivity
        for frame in find_peaks(np.pad(evidence, 1), least, distance=_APART)[0] - 1:
            onset = (frame + ATTACK_FRAMES - 0.5) * heard.frame_seconds
            hits.append(Note(name, piece.key, onset, onset + _SECONDS, velocity(level[frame])))
    return sorted(hits, key=lambda hit: hit.onset)


def _struck(curve: np.ndarray) -> np.ndarray:
    return np.maximum(curve - median_filter(curve, _AROUND), 0)


def _usual(curve: np.ndarray) -> float:
    """Among much silence, a few hits do not reach the quantile."""
    return float(max(np.quantile(curve, _USUAL), _FAINTEST * curve.max())) + _TINY


def _rises(heard: Spectrogram) -> list[np.ndarray]:
    """The spectral flux in each piece's band."""
    hertz = heard.frontend.frequencies
    edges = (piece.hertz for piece in PIECES.values())
    bands = [(hertz >= min(low, _TOP_BAND * hertz[-1])) & (hertz < high) for low, high in edges]
    found = []
    for block in pieces(heard.n_frames, _BLOCK):
        first = max(block.start - _RISING, 0)
        V = heard.features(np.arange(first, block.stop))
        V = np.pad(V, ((0, 0), (_RISING - (block.start - first), 0)))
        before = maximum_filter1d(V[:, :-_RISING], 3, axis=0)  # a gliding partial is no rise
        found.append(np.array(bands, V.dtype) @ np.maximum(V[:, _RISING:] - before, 0))
    return [maximum_filter1d(_struck(flux), 3) for flux in np.hstack(found)]
