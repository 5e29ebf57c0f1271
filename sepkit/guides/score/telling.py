"""Saying what was found of a score, in a musician's words."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sepkit.guides.score.alignment import Alignment
from sepkit.guides.score.notation import Bar

_EDGE_SECONDS = 0.3  # a passage that only touches a bar does not count it
_MOST_SHOWN = 8


def findings(alignment: Alignment, names: Sequence[str], bars: list[Bar]) -> dict[str, Any]:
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
    """As runs of [first, last]; a written repeat starts a new one."""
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
    spans = runs or ["-".join(map(_clock, own["score"])) for own in passages]
    more = f" and {len(spans) - _MOST_SHOWN} more passages" if len(spans) > _MOST_SHOWN else ""
    return ("bars " if runs else "") + ", then ".join(spans[:_MOST_SHOWN]) + more


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))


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
