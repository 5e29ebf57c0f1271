"""From what the page asks to the keywords of `sepkit.separate`, and the command's same words.

A request never names a path: a file is the number of an upload.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sepkit import SepkitError

MARKED = "sound"

Request = Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    request: Request
    keywords: dict[str, Any]
    words: list[str]
    unwanted: tuple[str, ...] = ()  # the sources that start muted


def recipe_for(request: Request, uploads: list[Path]) -> Recipe:
    try:
        return _TASKS[request["task"]](request, uploads)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise SepkitError("the studio does not understand that request; reload the page") from None


def _marks(request: Request, _: list[Path]) -> Recipe:
    marks, words = [], []
    for start, stop, low, high in request["marks"]:
        times = _span(start, stop)
        band = [None if hertz is None else round(hertz) for hertz in (low, high)]
        marks.append((*map(float, times.split("-")), *band))
        limits = f"@{band[0] or ''}-{band[1] or ''}" if any(band) else ""
        words += ["--mark", f"{MARKED}={times}{limits}"]
    return Recipe(request, {"marks": {MARKED: marks}}, words, (MARKED,))


def _noise(request: Request, _: list[Path]) -> Recipe:
    noise = f"@{_span(*request['pause'])}" if request.get("pause") else "auto"
    reduce = round(request["reduce"])
    words = ["--noise", noise, "--reduce", str(reduce)]
    return Recipe(request, {"noise": noise, "reduce": reduce}, words, ("noise",))


def _stems(request: Request, _: list[Path]) -> Recipe:
    stems = str(request["stems"])
    return Recipe(request, {"stems": stems}, ["--stems", stems])


def _position(request: Request, _: list[Path]) -> Recipe:
    count = int(request["count"])
    return Recipe(request, {"n_sources": count}, ["--sources", str(count)])


def _examples(request: Request, uploads: list[Path]) -> Recipe:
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


def _score(request: Request, uploads: list[Path]) -> Recipe:
    score, flags = uploads[request["upload"]], [f for f in ("rest", "staves") if request[f]]
    words = ["--score", score.name, *(f"--{flag}" for flag in flags)]
    return Recipe(request, {"score": score} | dict.fromkeys(flags, True), words)


def _span(start: float, stop: float) -> str:
    """Rounded, so that the command, which has this text, does exactly the same."""
    return f"{start:.2f}-{stop:.2f}"


_TASKS: dict[str, Callable[[Request, list[Path]], Recipe]] = {
    "marks": _marks,
    "noise": _noise,
    "stems": _stems,
    "position": _position,
    "examples": _examples,
    "score": _score,
}
