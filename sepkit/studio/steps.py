"""From the page's steps to the keywords of sepkit's functions, and to the command's same words.

A step never names a path: a file is the number of an upload.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from sepkit import SepkitError

Step = Mapping[str, Any]  # "id", "task", "name", "is_on" and "lane"; the rest is its task's own
Gains = Mapping[str, float | None]  # in dB by source, or None where it is left out

BOX = "box"
NOTES = "notes"
BLEED = "bleed"
DEFAULT_SOLVER = "mm-log"
_MARKED = "sound"  # the source that all boxes of the usual strength make
_TRACK = "track"
_ALL_OF_IT = 60  # dB


@dataclass(frozen=True)
class Recipe:
    """One call, and one command."""

    step: Step  # the last of those that it does
    keywords: dict[str, Any]
    words: list[str]
    gains: Gains = field(default_factory=dict)
    is_cleaning: bool = False  # its sources are not the user's to mix


def recipes_for(steps: Sequence[Step], uploads: list[Path]) -> Iterator[Recipe]:
    """Boxes in a row are done at once, so that none learns another's sound as background."""
    for are_boxes, run in groupby(steps, lambda step: step["task"] == BOX):
        if are_boxes:
            yield _boxes(list(run))
        else:
            yield from (_TASKS[step["task"]](step, uploads) for step in run)


def _boxes(steps: list[Step]) -> Recipe:
    marks: dict[str, list[Any]] = {}
    strengths, words = dict[str, float](), []
    for step in steps:
        start, stop, low, high = step["span"]
        strength, times = round(step["strength"], 2), _span(start, stop)
        name = _MARKED if strength == 1 else f"{_MARKED}-{strength:g}"
        band = [None if hertz is None else round(hertz) for hertz in (low, high)]
        marks.setdefault(name, []).append((*map(float, times.split("-")), *band))
        limits = f"@{band[0] or ''}-{band[1] or ''}" if any(band) else ""
        words += ["--mark", f"{name}={times}{limits}"]
        strengths |= {} if strength == 1 else {name: strength}
    words += [word for name, own in strengths.items() for word in ("--strength", f"{name}={own:g}")]
    keywords = {"marks": marks, "strength": strengths}
    return Recipe(steps[-1], keywords, words, dict.fromkeys(marks), is_cleaning=True)


def _noise(step: Step, _: list[Path]) -> Recipe:
    noise = f"@{_span(*step['span'])}" if step.get("span") else "auto"
    keywords = {"noise": noise, "reduce": round(step["strength"]), "mode": str(step["mode"])}
    return Recipe(step, keywords, _as_flags(keywords), {"noise": None}, is_cleaning=True)


def _track(step: Step, uploads: list[Path]) -> Recipe:
    track, down = uploads[step["upload"]], round(step["strength"])
    words, gain = ["--track", f"{_TRACK}={_bare(track)}"], None if down >= _ALL_OF_IT else -down
    return Recipe(step, {"tracks": {_TRACK: track}}, words, {_TRACK: gain}, is_cleaning=True)


def _stems(step: Step, _: list[Path]) -> Recipe:
    keywords = {"stems": str(step["stems"])}
    return Recipe(step, keywords, _as_flags(keywords), step["gains"])


def _position(step: Step, _: list[Path]) -> Recipe:
    count = int(step["count"])
    return Recipe(step, {"n_sources": count}, ["--sources", str(count)], step["gains"])


def _examples(step: Step, uploads: list[Path]) -> Recipe:
    examples: dict[str, Any] = {}
    words = []
    for example in step["examples"]:
        name = example["name"].replace("=", "-").strip()
        if name in examples:
            raise SepkitError(f"two examples are called {name}; rename one")
        if "upload" in example:
            examples[name] = uploads[example["upload"]]
            words += ["--example", f"{name}={_bare(examples[name])}"]
        else:
            examples[name] = f"@{_span(*example['span'])}"
            words += ["--example", f"{name}={examples[name]}"]
    rest = bool(step["rest"])
    keywords = {"examples": examples, "rest": rest}
    return Recipe(step, keywords, words + ["--rest"] * rest, step["gains"])


def _score(step: Step, uploads: list[Path]) -> Recipe:
    score = uploads[step["upload"]]
    flags = [flag for flag in ("rest", "staves") if step[flag]]
    words = ["--score", _bare(score), *(f"--{flag}" for flag in flags)]
    return Recipe(step, {"score": score} | dict.fromkeys(flags, True), words, step["gains"])


def _notes(step: Step, _: list[Path]) -> Recipe:
    keywords: dict[str, Any] = {"sensitivity": round(step["strength"], 2)}
    keywords |= {"stem": str(step["stem"])} if step["stem"] else {}
    drums = bool(step["drums"])
    return Recipe(step, keywords | {"drums": drums}, _as_flags(keywords) + ["--drums"] * drums)


def _as_flags(keywords: dict[str, Any]) -> list[str]:
    return [word for name, value in keywords.items() for word in (f"--{name}", str(value))]


def _bare(path: Path) -> str:
    return as_argument(path.name)


def as_argument(name: str) -> str:
    """A file's name, in a form that is not taken for an option."""
    return f"./{name}" if name.startswith("-") else name


def _span(start: float, stop: float) -> str:
    """Rounded, so that the command, which has this text, does exactly the same."""
    return f"{start:.2f}-{stop:.2f}"


_TASKS: dict[str, Callable[[Step, list[Path]], Recipe]] = {
    "noise": _noise,
    "track": _track,
    "stems": _stems,
    "position": _position,
    "examples": _examples,
    "score": _score,
    NOTES: _notes,
}
