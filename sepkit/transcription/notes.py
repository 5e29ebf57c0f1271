"""Notes from a piano roll of levels. A note starts where its key's level rises most steeply."""

from typing import NamedTuple

import numpy as np

from sepkit.transcription.pitches import COMPRESSION, KEYS, Roll
from sepkit.utils.threads import pieces

# Lengths are in frames of 23 ms.
_AHEAD = 7  # over which a new note's level is averaged
_BEHIND = 2  # and the level before it
_APART = 4  # two strikes of one key
_RISE = 2.0  # of the first over the second
_RISE_ALONE = 1.5  # with no other note to disturb its level, less shows that one is repeated
_ALONE = 0.08  # the third strongest key, over the strongest
_VIBRATO_FRAMES = 10  # a cycle of one, at most
_SHARED_RISE = 1.35  # of a repeated key with its neighbours
_REPEATED = 0.85  # of the new level; a key that lately had so much is struck again
_SHALLOW = 0.4  # of the level before a dip
_DIP = 0.75  # of the new level
_EARLY_SECONDS = 0.015  # a window meets a note late

_LOUD_SHARE = 0.8  # of the time; the strongest key's level then is what notes are held against
_PASSAGE = 860
_SOFTEST_PASSAGE = 0.3  # of the whole recording's level; in a softer one, no more is looked for
_OF_THE_PASSAGE = 0.3  # a note's least level
_OF_THE_MOMENT = 0.3  # likewise, against the strongest key

_PITCHED = 1.25  # the least contrast, of a note or of most notes near it
_NEAR = 130
_RELEASED = 0.3  # of its level at the start
_BLOCK = 4096  # bounds the memory
_LOUD_VELOCITY = 90
PART = "notes"


class Note(NamedTuple):
    part: str
    pitch: int
    onset: float
    offset: float
    velocity: int


def velocity(amplitude: float) -> int:
    """Of an amplitude that is 1 for a loud note. General MIDI has it grow as the square."""
    return int(np.clip(_LOUD_VELOCITY * np.sqrt(amplitude), 1, 127))


def pick_notes(roll: Roll, sensitivity: float) -> list[Note]:
    """They come in the order of their onsets."""
    strongest = roll.levels.max(axis=0)
    if not strongest.any():
        return []
    loud = float(np.quantile(strongest[strongest > 0], _LOUD_SHARE))
    usual = np.maximum(_by_passage(strongest), _SOFTEST_PASSAGE * loud)
    blocks = pieces(len(strongest), _BLOCK)
    found = np.hstack([_strikes(roll, usual, block, sensitivity) for block in blocks])
    rows, frames, levels = found[0].astype(int), found[1].astype(int), found[2]
    is_pitched = _are_pitched(roll, rows, frames)
    if not is_pitched.any():
        return []
    loud = max(loud, _typical(levels[is_pitched]))  # among long pauses, it was the room's level
    is_heard = levels > _OF_THE_PASSAGE * _SOFTEST_PASSAGE * loud / sensitivity
    amplitudes = (levels / loud) ** (1 / COMPRESSION)
    notes, next_strikes = [], dict.fromkeys(range(len(KEYS)), len(strongest))
    for n in np.flatnonzero(is_pitched & is_heard)[::-1]:
        row, frame = rows[n], frames[n]
        course = roll.levels[row, frame : next_strikes[row]]
        next_strikes[row] = frame
        onset = max(frame * roll.frame_seconds - _EARLY_SECONDS, 0.0)
        offset = (frame + _length(course, levels[n])) * roll.frame_seconds - _EARLY_SECONDS
        notes.append(Note(PART, int(KEYS[row]), onset, offset, velocity(amplitudes[n])))
    return notes[::-1]


def _typical(levels: np.ndarray) -> float:
    """The median, with each level as its own weight, so that many faint ones do not count."""
    ascending = np.sort(levels)
    return float(ascending[ascending.cumsum().searchsorted(ascending.sum() / 2)])


def _by_passage(strongest: np.ndarray) -> np.ndarray:
    centres = np.arange(0, len(strongest), _PASSAGE // 4)
    firsts = np.clip(centres - _PASSAGE // 2, 0, max(len(strongest) - _PASSAGE, 0))
    levels = [np.quantile(strongest[first : first + _PASSAGE], _LOUD_SHARE) for first in firsts]
    return np.interp(np.arange(len(strongest)), centres, levels)


def _strikes(roll: Roll, usual: np.ndarray, block: slice, sensitivity: float) -> np.ndarray:
    """Three rows, by time: the key's row, the frame, and the level that follows."""
    margin = _VIBRATO_FRAMES + _APART
    first, last = max(block.start - margin, 0), min(block.stop + margin, len(usual))
    levels = roll.levels[:, first:last]
    ahead, behind = _shifted(levels, 1, _AHEAD + 1), _shifted(levels, -_BEHIND, 0)
    after, before = ahead.mean(axis=0), (behind.mean(axis=0) + behind.min(axis=0)) / 2
    slope = ahead[:_BEHIND].mean(axis=0) - behind.mean(axis=0)
    is_steepest = (slope > 0) & (slope >= _shifted(slope, -_APART, _APART + 1).max(axis=0))
    least = np.maximum(_OF_THE_PASSAGE * usual[first:last], _OF_THE_MOMENT * after.max(axis=0))
    is_loud = after > least / sensitivity
    leads_neighbours = after >= _shifted(after.T, -1, 2).max(axis=0).T
    third, _, top = np.sort(after, axis=0)[-3:]
    rise = np.where(third < _ALONE * top, _RISE_ALONE, _RISE)
    is_vibrato = _is_vibrato(levels, before, after)
    is_strike = is_steepest & is_loud & leads_neighbours & (after > rise * before) & ~is_vibrato
    frames, rows = np.nonzero(is_strike[:, block.start - first : block.stop - first].T)
    frames += block.start
    return np.array([rows, frames, after[rows, frames - first]])


def _is_vibrato(levels: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """It lends a key's level to the neighbours, or makes shallow dips that come again."""
    lately = _shifted(levels, -_VIBRATO_FRAMES, -_BEHIND).max(axis=0)
    next_dip = _shifted(levels, _APART, _VIBRATO_FRAMES + 1).min(axis=0)
    is_lent = _with_neighbours(after) < _SHARED_RISE * _with_neighbours(before)
    wavers = (before > _SHALLOW * lately) & (next_dip < _DIP * after)
    return (lately > _REPEATED * after) & (is_lent | wavers)


def _with_neighbours(levels: np.ndarray) -> np.ndarray:
    return _shifted(levels.T, -1, 2).sum(axis=0).T


def _shifted(values: np.ndarray, first: int, last: int) -> np.ndarray:
    """A view of `values` so many columns later, for each step of that range. Beyond is 0."""
    reach, length = max(-first, last), values.shape[1]
    padded = np.pad(values, ((0, 0), (reach, reach)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)
    return windows[:, reach + first : reach + last].swapaxes(0, 1)


def _are_pitched(roll: Roll, rows: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Noise and claps strike keys too, but have no partials. A chord's hide one another."""
    ahead = np.minimum(frames[:, None] + np.arange(1, _AHEAD + 1), roll.levels.shape[1] - 1)
    contrasts = roll.contrasts[rows[:, None], ahead].mean(axis=1, dtype=float)
    spans = zip(
        frames.searchsorted(frames - _NEAR), frames.searchsorted(frames + _NEAR), strict=True
    )
    nearby = np.array([np.median(contrasts[first:last]) for first, last in spans])
    return np.maximum(nearby, 1 + (contrasts - 1) / 2) > _PITCHED


def _length(course: np.ndarray, level: float) -> int:
    """In frames: until the key has stayed low for a moment, after its attack."""
    for first in range(0, len(course), _BLOCK):
        block = course[None, first : first + _BLOCK + _BEHIND]
        is_low = _shifted(block, 0, _BEHIND + 1).max(axis=0)[0, :_BLOCK] < _RELEASED * level
        if is_low.any():
            return first + int(is_low.argmax()) or 1
    return len(course)
