"""Playing out the signs that repeat bars and beats, and finding the slashes that say no notes."""

import math
from collections.abc import Iterator

from sepkit.guides.score.readers.measures import ALL_STAVES, Measure, Sign, WrittenNote

_MOST_STEPS = 1_000_000  # notes and beats gone through, for a whole score
_SLACK = 1e-6  # quarters; the rounding of a tuplet's offset


class Shorthand:
    """Writes out the parts of one score, within a limit, as a few signs can ask for any number."""

    def __init__(self) -> None:
        self._steps = 0

    def written_out(self, measures: list[Measure]) -> list[Measure]:
        """Fill the silent bars and beats under a sign. Some programs write their notes as well."""
        done: list[Measure] = []
        in_force: dict[tuple[int, str], Sign] = {}
        for bar in measures:
            for sign, stop in _stretches(bar, in_force):
                self._spend(1 + len(bar.notes))
                if sign.kind == "beat-repeat":
                    bar = self._with_beats(bar, done, sign, stop)
                elif _between(bar.notes, sign.staff, sign.offset, stop):
                    continue
                elif sign.kind == "measure-repeat" and sign.size <= len(done):
                    bar = self._with_bar(bar, done[-int(sign.size)], sign.staff)
                else:
                    bar = bar._replace(has_slashes=True)
            done.append(bar)
        return done

    def _with_bar(self, bar: Measure, model: Measure, staff: int) -> Measure:
        self._spend(len(model.notes))
        bar = bar._replace(has_slashes=bar.has_slashes or model.has_slashes)
        if not (copies := _between(model.notes, staff, 0, math.inf)):
            return bar
        length = max(bar.length, model.length)
        return bar._replace(notes=sorted(bar.notes + copies), length=length, full_length=0)

    def _with_beats(self, bar: Measure, done: list[Measure], sign: Sign, stop: float) -> Measure:
        before = [n for last in done[-1:] for n in _moved(last.notes, -last.length)]
        notes, start = list(bar.notes), sign.offset
        while start < stop - _SLACK:
            self._spend(1 + len(before) + len(notes))
            end = min(start + sign.size, stop)
            if not _between(notes, sign.staff, start, end):
                model = _between(before + notes, sign.staff, start - sign.size, end - sign.size)
                copies = _moved(model, sign.size)
                notes += [note._replace(offset=max(note.offset, 0)) for note in copies]
            start += sign.size
        return bar._replace(notes=sorted(notes), full_length=0 if notes else bar.full_length)

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise ValueError("its signs repeat too many bars or beats to write out")


def _stretches(bar: Measure, in_force: dict[tuple[int, str], Sign]) -> Iterator[tuple[Sign, float]]:
    """Yield each sign that holds in a bar, and where it stops. Keep `in_force` for the next bar."""
    for sign in sorted(bar.signs, key=lambda sign: (sign.offset, sign.size)):
        ended = in_force.pop((sign.staff, sign.kind), None)
        if ended and ended.offset < sign.offset:
            yield ended, sign.offset
        if sign.size:
            in_force[sign.staff, sign.kind] = sign
    for key, sign in in_force.items():
        if sign.offset < bar.length:
            yield sign, bar.length
        in_force[key] = sign._replace(offset=0)


def _between(notes: list[WrittenNote], staff: int, start: float, stop: float) -> list[WrittenNote]:
    own = (note for note in notes if staff in (ALL_STAVES, note.staff))
    return [note for note in own if start <= note.offset + _SLACK < stop]


def _moved(notes: list[WrittenNote], quarters: float) -> list[WrittenNote]:
    return [note._replace(offset=note.offset + quarters) for note in notes]
