"""From what the page asks to the keywords of `sepkit.separate`, and the command's same words.

A request never names a path: a file is the number of an upload.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sepkit import SepkitError

_MARKED = "sound"  # the source that all marks make

TaskRequest = Mapping[str, Any]  # "task" is its name in `_TASKS`, and the rest is its own


@dataclass(frozen=True)
class Recipe:
    request: TaskRequest
    keywords: dict[str, Any]  # for `sepkit.separate`
    words: list[str]  # the same, for the command line
    unwanted: tuple[str, ...] = ()  # the sources that start muted


def recipe_for(request: TaskRequest, uploads: list[Path]) -> Recipe:
    try:
        return _TASKS[request["task"]](request, uploads)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise SepkitError("the studio does not understand that request; reload the page") from None


def _marks(request: TaskRequest, _: list[Path]) -> Recipe:
    marks, words = [], []
    for start, stop, low, high in request["marks"]:
        times = _span(start, stop)
        band = [None if hertz is None else round(hertz) for hertz in (low, high)]
        marks.append((*map(float, times.split("-")), *band))
        limits = f"@{band[0] or ''}-{band[1] or ''}" if any(band) else ""
        words += ["--mark", f"{_MARKED}={times}{limits}"]
    return Recipe(request, {"marks": {_MARKED: marks}}, words, (_MARKED,))


def _noise(request: TaskRequest, _: list[Path]) -> Recipe:
    noise = f"@{_span(*request['pause'])}" if request.get("pause") else "auto"
    reduce = round(request["reduce"])
    words = ["--noise", noise, "--reduce", str(reduce)]
    return Recipe(request, {"noise": noise, "reduce": reduce}, words, ("noise",))


def _stems(request: TaskRequest, _: list[Path]) -> Recipe:
    stems = str(request["stems"])
    return Recipe(request, {"stems": stems}, ["--stems", stems])


def _position(request: TaskRequest, _: list[Path]) -> Recipe:
    count = int(request["count"])
    return Recipe(request, {"n_sources": count}, ["--sources", str(count)])


def _examples(request: TaskRequest, uploads: list[Path]) -> Recipe:
    examples: dict[str, Any] = {}
    words = []
    for example in request["examples"]:
        name = example["name"].replace("=", "-").strip()
        if name in examples:
            raise SepkitError(f"two examples are called {name}; rename one")
        if "upload" in example:
            examples[name] = uploads[example["upload"]]
            words += ["--example", f"{name}={examples[name].name}"]
        else:
            examples[name] = f"@{_span(*example['span'])}"
            words += ["--example", f"{name}={examples[name]}"]
    rest = bool(request["rest"])
    return Recipe(request, {"examples": examples, "rest": rest}, words + ["--rest"] * rest)


def _score(request: TaskRequest, uploads: list[Path]) -> Recipe:
    score = uploads[request["upload"]]
    flags = [flag for flag in ("rest", "staves") if request[flag]]
    words = ["--score", score.name, *(f"--{flag}" for flag in flags)]
    return Recipe(request, {"score": score} | dict.fromkeys(flags, True), words)


def _span(start: float, stop: float) -> str:
    """Rounded, so that the command, which has this text, does exactly the same."""
    return f"{start:.2f}-{stop:.2f}"


_TASKS: dict[str, Callable[[TaskRequest, list[Path]], Recipe]] = {
    "marks": _marks,
    "noise": _noise,
    "stems": _stems,
    "position": _position,
    "examples": _examples,
    "score": _score,
}
