"""Score-informed NMF: templates for each part's pitches, active only where its notes are."""

import os
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.guides.base import SETTINGS, Defaults, Guide, Split, StoredSplit, Task
from sepkit.guides.harmonics import ANY_DRUMS, with_shared_timbre
from sepkit.guides.score.alignment import Alignment, align
from sepkit.guides.score.notation import Bar
from sepkit.guides.score.readers import read_score
from sepkit.guides.score.templates import INTONATIONS, REST_PITCHES, PitchSet
from sepkit.guides.sources import REST, Sources, consecutive
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.initialization import sample_totals
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.spelling import clock

_EDGE_SECONDS = 0.3  # a passage that only touches a bar does not count it
_MOST_SHOWN = 8  # passages in the summary

# Few iterations: left longer, a template takes over the harmonics that it shares with others.
_N_ITERATIONS = 3
_N_ITERATIONS_WITH_REST = 5  # its templates start further off
_TRIAL = 6  # iterations that show each part's timbre
_SETTLING = 5  # iterations on H alone, before the templates may move
_LEAST_EVIDENCE = 0.15  # under this, a score is taken for a wrong one
_LEAST_LONE_EVIDENCE = 0.075  # one line among others has less, right or wrong
_ENOUGH_SECONDS = 15  # in a shorter recording, chance does better
_MUCH_UNMATCHED = 2.0  # seconds
_ROOM = limits.COMPONENTS - len(REST_PITCHES) - len(ANY_DRUMS)  # for the parts


class Score(Guide):
    name = "score"
    summary = "A source for each part of a score"
    defaults = Defaults(window_seconds=0.14, sparsity=0, max_iter=_N_ITERATIONS, mask_power=1.6)
    used_settings = frozenset(SETTINGS) - {"seed"}  # the score gives the start

    def __init__(
        self, score: str | os.PathLike[str] | None = None, rest: bool = False, staves: bool = False
    ) -> None:
        if not isinstance(score, str | os.PathLike):
            raise SettingsError("give the path of a score, as in `score='piece.mid'`")
        self.score, self.staves = Path(score), staves
        self.parts, self.bars = read_score(self.score, staves)
        self.rest = rest or len(self.parts) == 1
        n_pitches = sum(len({played.pitch for played in part.notes}) for part in self.parts)
        room = _ROOM if self.rest else limits.COMPONENTS
        if len(self.parts) + self.rest > limits.SOURCES or n_pitches > room:
            raise InputError(
                f"{score} has {len(self.parts)} parts with {n_pitches} pitches between them, and"
                f" the limits are {limits.SOURCES - self.rest} and {room}; merge some parts"
            )
        self.intonations = INTONATIONS if n_pitches * len(INTONATIONS) <= room else (0.0,)
        remainder = [REST] if self.rest else []
        self.part_names = _distinct([part.name for part in self.parts], remainder)
        self.source_names = self.part_names + remainder
        if self.rest:
            self.defaults = replace(self.defaults, max_iter=_N_ITERATIONS_WITH_REST)

    def split(self, task: Task) -> Split:
        alignment = align(self.parts, task.spectrogram)
        self._note_doubts(alignment, task.spectrogram.recording.seconds)
        by_source = self._pitch_sets(alignment)
        sizes = [sum(len(own.pitches) for own in sets) for sets in by_source]
        sources = consecutive(self.source_names or [], sizes)
        sets = list(chain(*by_source))
        result = _fitted(task, sets, alignment.tuning, sources)

        pitches = [
            None if own.is_drums else round(pitch + alignment.tuning, 2)
            for own in sets
            for pitch in own.pitches.tolist()
        ]
        found = _findings(alignment, self.part_names, self.bars) | {"pitches": pitches}
        if namesakes := self._namesakes():
            found["namesakes"] = namesakes
        return StoredSplit(result, sources, found=found, tables={"notes": self._table(alignment)})

    def _namesakes(self) -> dict[str, list[str]]:
        """Return the stems of parts that share a name, by the one that keeps it unnumbered."""
        stems = defaultdict(list)
        for part, stem in zip(self.parts, self.part_names, strict=True):
            stems[part.name.casefold()].append(stem)
        return {own[0]: own for name, own in stems.items() if own[1:] and own[0].casefold() == name}

    def _pitch_sets(self, alignment: Alignment) -> list[list[PitchSet]]:
        """Return the pitch sets of each source. A part that is not heard has none."""
        by_part = [
            [PitchSet.of(part, self.intonations)] if part.notes else [] for part in alignment.parts
        ]
        free = [PitchSet(REST_PITCHES, is_drums=False), PitchSet(ANY_DRUMS, is_drums=True)]
        if self.rest:
            return [*by_part, free]
        # With nothing found, something must still be fitted.
        return by_part if any(by_part) else [*by_part[:-1], free]

    def _note_doubts(self, alignment: Alignment, seconds: float) -> None:
        least = _LEAST_LONE_EVIDENCE if len(self.parts) == 1 else _LEAST_EVIDENCE
        if alignment.finding.evidence < least * np.sqrt(max(_ENOUGH_SECONDS / seconds, 1)):
            note(
                f"the score {self.score} does not fit the recording, in any key or order, so the"
                " stems mean little; check that it is the same piece"
            )
        elif alignment.unmatched > _MUCH_UNMATCHED and not self.rest:
            note(
                f"{alignment.unmatched:.0f} s of the recording match nothing in the score, and are"
                " shared among the parts; add `rest=True` to give them a stem"
            )

    def _table(self, alignment: Alignment) -> np.ndarray:
        pairs = zip(self.part_names, alignment.parts, strict=True)
        rows = [(name, *played) for name, part in pairs for played in part.notes]
        longest = max(map(len, self.part_names))
        columns = [("part", f"U{longest}"), ("pitch", int), ("onset", float), ("offset", float)]
        return np.array(sorted(rows, key=lambda row: row[2]), columns)


def _fitted(task: Task, sets: list[PitchSet], tuning: float, sources: Sources) -> Factorization:
    """A trial fit shows each part's timbre, and the real one starts from that."""
    spectrogram, frontend = task.spectrogram, task.spectrogram.frontend

    def activations(frames: np.ndarray, V: np.ndarray) -> np.ndarray:
        H = np.vstack([own.presence(frames * spectrogram.frame_seconds) for own in sets])
        return H * (sample_totals(V) / np.maximum(H.sum(axis=0), 1)).astype(np.float32)

    W = np.hstack([own.templates(frontend, tuning) for own in sets])
    frames = spectrogram.spread()
    V = spectrogram.features(frames)
    trial = task.fit(
        V, W.shape[1], W=W, H=activations(frames, V), sparsity=0, lags=1, max_iter=_TRIAL
    )
    ends = np.cumsum([len(own.pitches) for own in sets])
    for own, end in zip(sets, ends, strict=True):
        if not own.is_drums:
            k = np.arange(end - len(own.pitches), end)
            use, tuned = trial.H[k].sum(axis=1), own.pitches + tuning
            W[:, k] = with_shared_timbre(W[:, k], trial.W[:, k], tuned, use, frontend.frequencies)
    del V, trial  # the real fit needs the memory

    def settled(frames: np.ndarray, V: np.ndarray) -> np.ndarray:
        H = activations(frames, V)
        return task.fit(V, len(H), W=W, H=H, fix_W=True, sparsity=0, lags=1, max_iter=_SETTLING).H

    return task.factorize(W.shape[1], W=W, activations=settled, sources=sources)


def _distinct(names: list[str], taken: list[str]) -> list[str]:
    """Number repeated names in any case, or a part called Rest would get the rest's file."""
    written, used = {name.casefold() for name in names}, {name.casefold() for name in taken}
    result = []
    for name in names:
        free = name
        if name.casefold() in used:
            numbered = (f"{name}-{number}" for number in count(2))
            free = next(own for own in numbered if own.casefold() not in used | written)
        used.add(free.casefold())
        result.append(free)
    return result


def _findings(alignment: Alignment, names: Sequence[str], bars: list[Bar]) -> dict[str, Any]:
    passages: list[dict[str, Any]] = []
    for own in alignment.finding.passages:
        recording, score = (times[[0, -1]].round(2).tolist() for times in own)
        passages.append({"recording": recording, "score": score, "bars": _bars(bars, *score)})
    pairs = zip(names, alignment.parts, alignment.finding.shifts, strict=True)
    shifts = {name: shift for name, part, shift in pairs if not part.is_drums}
    return {
        "summary": f"Heard {_where(passages)} of the score{_key(shifts)}.",
        "passages": passages,
        "transpositions": shifts,
        "tuning_hz": round(440 * 2 ** (alignment.tuning / 12), 1),
        "evidence": round(alignment.finding.evidence, 2),
    }


def _bars(bars: list[Bar], start: float, stop: float) -> list[list[int]]:
    """Return the bars in a span as runs of [first, last]; a written repeat starts a new one."""
    starts = [bar.start for bar in bars]
    edge = min(_EDGE_SECONDS, (stop - start) / 2)
    first = max(bisect_right(starts, start + edge) - 1, 0)
    runs: list[list[int]] = []
    for bar in bars[first : bisect_right(starts, stop - edge)]:
        if runs and bar.number - runs[-1][1] in (0, 1):
            runs[-1][1] = bar.number
        else:
            runs.append([bar.number, bar.number])
    return runs


def _where(passages: list[dict[str, Any]]) -> str:
    runs = [f"{a}" if a == b else f"{a}-{b}" for own in passages for a, b in own["bars"]]
    spans = runs or ["-".join(map(clock, own["score"])) for own in passages]
    more = f" and {len(spans) - _MOST_SHOWN} more passages" if len(spans) > _MOST_SHOWN else ""
    return ("bars " if runs else "") + ", then ".join(spans[:_MOST_SHOWN]) + more


def _key(shifts: dict[str, int]) -> str:
    if not shifts:
        return ""
    counts = Counter(shifts.values())
    usual = max(counts, key=lambda shift: (counts[shift], -abs(shift)))
    others = [f"{name} sounds {_interval(own)}" for name, own in shifts.items() if own != usual]
    return f", {_interval(usual)}" + "".join(f"; {text}" for text in others)


def _interval(shift: int) -> str:
    if not shift:
        return "in the written key"
    size = {1: "a semitone", 12: "an octave"}.get(abs(shift), f"{abs(shift)} semitones")
    return f"{size} {'higher' if shift > 0 else 'lower'} than written"
