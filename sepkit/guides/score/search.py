"""Finding a score in a recording: its key, its tempo, and which passages are played when."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sepkit.guides.score.notation import Part
from sepkit.guides.score.pitch_features import PitchFeatures, contrast, piano_roll
from sepkit.guides.score.viterbi_dtw import OUTSIDE, Costs, ScorePath, viterbi
from sepkit.utils.feedback import progress
from sepkit.utils.threads import parallel_map

_FRAMES = 4  # of the bands, in one of the search: about 0.1 s
_KEYS = sorted(range(-12, 13), key=abs)  # semitones; the nearest wins a draw
_PART_KEYS = sorted(range(-24, 25), key=abs)  # a baritone saxophone sounds 21 lower than written
_PACES = (1, 2, 0.5)  # the score's seconds in one of the recording; a path bends this twofold
_PRIOR_PENALTY = 0.05  # by which another key or pace must fit better than the written one
_SAMPLES = 4  # stretches on which the key is sought, if the recording is longer
_SAMPLE_FRAMES = 120  # in each
_FIRST_COSTS = Costs(outside=0.15, off_tempo=0.05, jump=8)  # before the level of a match is known
_COSTS = Costs(outside=0.4, off_tempo=0.12, jump=10)  # in units of a matching frame's similarity
_CLEARLY = 2  # times as much must a part add in another key, for it to be moved there
_LEAST_FRAMES = 20  # in which it plays
_STRICT = 3  # times the cost of a jump, in weighing the evidence
_LONE_CHANCE_KEYS = (0, -5, 5, -7, 7, -12, 12)  # in which one line is tried backwards
_LONE_PRIOR_PENALTY = 0.2  # one line can pass for another voice's
_LEADERS = 4  # the busiest parts, each of which may lead the search for the others' keys
_ROUNDS = 2  # of refining the pace, and the parts' keys
_MATCHING = 0.7  # the quantile of a first path's similarities that a matching frame has
_SLOPE_FRAMES = 10  # over which a path's slope is taken
_LONGEST_LAST_NOTE = 60  # seconds


class PlayedPassage(NamedTuple):
    """Pairs of times, in seconds, through which the music runs without a jump."""

    recording: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Finding:
    shifts: list[int]  # by which each part sounds above what is written
    passages: list[PlayedPassage]
    evidence: float  # from 0, where the score fits no better than it does backwards, to 1


@dataclass(frozen=True)
class _Search:
    """One guess at how the score is played."""

    bands: PitchFeatures
    parts: list[Part]
    shifts: list[int]
    pace: float

    @property
    def step(self) -> float:
        return _FRAMES * self.bands.step * self.pace

    def roll(self) -> np.ndarray:
        notes = [note for part in self.parts for note in part.notes]
        last_start = max(note.start for note in notes)
        end = min(max(note.stop for note in notes), last_start + _LONGEST_LAST_NOTE)
        times = np.arange(self.step / 2, end + self.step, self.step)
        return piano_roll(list(map(transposed, self.parts, self.shifts)), times, self.step)

    def path(self, heard: np.ndarray, roll: np.ndarray, costs: Costs, shift: int = 0) -> ScorePath:
        written = contrast(self.bands.expected(roll, shift))
        return viterbi(heard, written, roll.sum(axis=1) == 0, costs)


def transposed(part: Part, shift: int) -> Part:
    if part.is_drums or not shift:
        return part
    return replace(part, notes=[note._replace(pitch=note.pitch + shift) for note in part.notes])


def find(parts: list[Part], bands: PitchFeatures) -> Finding:
    """Find the keys and the tempo on a sample, then follow the score through the recording."""
    heard = contrast(np.add.reduceat(bands.heard, np.arange(0, len(bands.heard), _FRAMES)))
    sample = _sample(heard)
    search = _best_key(_Search(bands, parts, [0] * len(parts), 1), sample)
    search = _best_part_keys(search, sample)
    for _ in range(_ROUNDS):
        path = search.path(sample, search.roll(), _FIRST_COSTS)
        search = replace(search, pace=search.pace * _slope(path))

    progress("following the score", 0)
    roll = search.roll()
    first = search.path(sample, roll, _FIRST_COSTS)
    matched = np.vecdot(sample, contrast(bands.expected(roll))[first.states])
    level = max(float(np.quantile(matched, _MATCHING)), _FIRST_COSTS.outside)
    costs = Costs(*(level * cost for cost in _COSTS))
    path = search.path(heard, roll, costs)
    evidence = _evidence(search, sample, roll, costs)
    return Finding(search.shifts, _passages(path, _FRAMES * bands.step, search.step), evidence)


def _evidence(search: _Search, sample: np.ndarray, roll: np.ndarray, costs: Costs) -> float:
    """Return how much better the score fits than by chance.

    Backwards, it has the same notes and is another piece: that is how well chance does.
    With jumps made dear, a wrong score cannot be pieced together from scraps.
    """
    strict = costs._replace(jump=_STRICT * costs.jump)
    forwards = search.path(sample, roll, strict).reward
    keys = _LONE_CHANCE_KEYS if len(search.parts) == 1 else _KEYS
    backwards = parallel_map(partial(search.path, sample, roll[::-1], strict), keys)
    chance = max(path.reward for path in backwards)
    return (forwards - chance) / max(forwards, costs.outside)


def _sample(heard: np.ndarray) -> np.ndarray:
    """Take from each part of the recording the stretch with the clearest pitches."""
    if len(heard) <= _SAMPLES * _SAMPLE_FRAMES:
        return heard
    stretches = []
    for part in np.array_split(heard, _SAMPLES):
        clearness = np.convolve(np.vecdot(part, part), np.ones(_SAMPLE_FRAMES), "valid")
        stretches.append(part[clearness.argmax() :][:_SAMPLE_FRAMES])
    return np.vstack(stretches)


def _best_key(search: _Search, sample: np.ndarray) -> _Search:
    rewards = {}
    penalty = _LONE_PRIOR_PENALTY if len(search.parts) == 1 else _PRIOR_PENALTY
    for number, pace in enumerate(_PACES):
        progress("finding the key", number / len(_PACES))
        roll = replace(search, pace=pace).roll()
        paths = parallel_map(partial(search.path, sample, roll, _FIRST_COSTS), _KEYS)
        for key, path in zip(_KEYS, paths, strict=True):
            rewards[pace, key] = path.reward * (
                1 - penalty * (key != 0) - _PRIOR_PENALTY * (pace != 1)
            )
    pace, key = max(rewards, key=rewards.__getitem__)
    return replace(search, pace=pace, shifts=[0 if part.is_drums else key for part in search.parts])


def _slope(path: ScorePath) -> float:
    """Return the frames of the score that usually go by in one of the recording."""
    span = _SLOPE_FRAMES
    stretches = np.cumsum(path.is_jump)
    is_smooth = (stretches[span:] == stretches[:-span]) & (path.states[span:] != OUTSIDE)
    slopes = (path.states[span:] - path.states[:-span])[is_smooth] / span
    return float(np.clip(slopes.mean(), 0.5, 2)) if slopes.size else 1.0


def _best_part_keys(search: _Search, sample: np.ndarray) -> _Search:
    """Find each part's key. Wrong keys lead a path astray, so single parts get to lead too."""
    pitched = [n for n, part in enumerate(search.parts) if not part.is_drums]
    if len(search.parts) == 1:
        return search
    busiest = sorted(pitched, key=lambda n: -len(search.parts[n].notes))[:_LEADERS]
    alone = [replace(search, parts=[search.parts[n]], shifts=[search.shifts[n]]) for n in busiest]

    def led_by(leader: _Search) -> tuple[int, ...]:
        path, found = leader.path(sample, leader.roll(), _FIRST_COSTS), search
        for _ in range(_ROUNDS):
            before, found = found, replace(found, shifts=_part_keys(found, sample, path))
            if found.shifts == before.shifts:
                break
        return tuple(found.shifts)

    def reward(shifts: tuple[int, ...]) -> float:
        tried = replace(search, shifts=list(shifts))
        path = tried.path(sample, tried.roll(), _FIRST_COSTS)
        is_moved = tried.shifts != search.shifts
        return path.reward * (1 - _PRIOR_PENALTY * is_moved)

    progress("finding each part's key", 0)
    choices = dict.fromkeys([tuple(search.shifts), *parallel_map(led_by, [search, *alone])])
    return replace(search, shifts=list(max(choices, key=reward)))


def _part_keys(search: _Search, heard: np.ndarray, path: ScorePath) -> list[int]:
    """Each part in turn takes the key in which it adds most to the others' fit."""
    inside, shifts = np.flatnonzero(path.states != OUTSIDE), list(search.shifts)
    if not inside.size:
        return shifts
    inside = inside[np.argsort(path.states[inside])]
    heard, times = heard[inside], (path.states[inside] + 0.5) * search.step
    rolls = [piano_roll([part], times, search.step) for part in search.parts]
    sounds = list(map(search.bands.expected, rolls, shifts))

    def fit(expected: np.ndarray) -> float:
        return float(np.vdot(heard, contrast(expected)))

    for n, (part, roll) in enumerate(zip(search.parts, rolls, strict=True)):
        if part.is_drums or roll.any(axis=1).sum() < _LEAST_FRAMES:
            continue
        others = np.sum(sounds[:n] + sounds[n + 1 :], axis=0)
        alone = fit(others)
        gains = {key: fit(others + search.bands.expected(roll, key)) - alone for key in _PART_KEYS}
        best = max(gains, key=gains.__getitem__)
        if gains[best] > max(_CLEARLY * gains[shifts[n]], 0):
            shifts[n], sounds[n] = best, search.bands.expected(roll, best)
    return shifts


def _passages(path: ScorePath, heard_step: float, score_step: float) -> list[PlayedPassage]:
    """Return a passage for each run between jumps: the middles of its frames, and its two ends."""

    def places(frames: np.ndarray) -> np.ndarray:
        return np.r_[frames[0], frames + 0.5, frames[-1] + 1]

    runs = np.split(np.arange(len(path.states)), np.flatnonzero(path.is_jump[1:]) + 1)
    return [
        PlayedPassage(places(frames) * heard_step, places(path.states[frames]) * score_step)
        for frames in runs
        if path.states[frames[0]] != OUTSIDE
    ]
