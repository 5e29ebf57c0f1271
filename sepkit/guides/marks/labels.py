"""Marks, as a program gives them and as Audacity saves them."""

import math
import re
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from sepkit.audio.decode.open import require_file
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.text import decoded_file

_UNNAMED = "mark"  # for a label with no text
_LARGEST_FILE = 2**20  # bytes
_POINT_SECONDS = 0.25  # on each side of a label that has no length
_NO_LIMIT = (None, -1)  # of a band; Audacity writes -1
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(rf"\s*({_NUMBER})\s+({_NUMBER})(?:\s+(.*))?")
_BAND = re.compile(rf"\s*\\\s+({_NUMBER})\s+({_NUMBER})\s*")


class Mark(NamedTuple):
    start: float  # seconds
    stop: float
    low: float = 0.0  # Hz
    high: float = math.inf


def checked_mark(name: str, given: Any) -> Mark:
    """Make a mark of (start, stop) or (start, stop, low, high). None or -1 is no limit."""
    try:
        start, stop, *band = given
        low, high = band or (None, None)
        low = 0.0 if low in _NO_LIMIT else low
        high = math.inf if high in _NO_LIMIT else high
        mark = Mark(start, stop, low, high)
        if not all(isinstance(value, Real) for value in mark):
            raise TypeError(mark)
    except (TypeError, ValueError):
        raise SettingsError(
            f"a mark of {name} must be (start, stop) or (start, stop, low, high), not {given!r}"
        ) from None
    if not (0 <= mark.start <= mark.stop < math.inf and 0 <= mark.low < mark.high):
        raise SettingsError(
            f"the mark of {name} at {mark.start:g}-{mark.stop:g} must end after it starts, from 0"
            " on, and so must its band"
        )
    if mark.start == mark.stop:
        mark = mark._replace(start=max(start - _POINT_SECONDS, 0), stop=stop + _POINT_SECONDS)
    return Mark(*map(float, mark))


def read_labels(path: Path) -> dict[str, list[Mark]]:
    """Read an Audacity label file as each name's marks.

    Each line is start, end and text. A line that begins with a backslash gives a band.
    """
    if require_file(path).stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 1 MiB for labels; is it a label file?")
    labels: list[tuple[int, str, list[float]]] = []  # line number, text, times and then any band
    for number, line in enumerate(re.split(r"\r\n|\r|\n", decoded_file(path.read_bytes())), 1):
        if label := _LABEL.fullmatch(line):
            text = (label[3] or "").strip("\x1a\0").strip() or _UNNAMED
            labels.append((number, text, [_number(label[1]), _number(label[2])]))
        elif (band := _BAND.fullmatch(line)) and labels:
            _, _, values = labels[-1]
            values[2:] = map(_number, band.groups())
        elif line.strip(" \t\x1a\0"):
            raise InputError(
                f"line {number} of {path} is not a label ({line[:40]!r}); each needs a start and an"
                " end in seconds, then its text, with tabs between, as Audacity exports them"
            )
    if not labels:
        raise InputError(f"{path} holds no labels; export them from Audacity again")
    marks: dict[str, list[Mark]] = {}
    for number, text, values in labels:
        has_band = len(values) == 4 and (values[2] != values[3] or values[2] == -1)
        try:
            mark = checked_mark(text, values if has_band else values[:2])
        except SettingsError as error:
            reason = " ".join(str(error).split())  # a label may hold a form feed or the like
            raise InputError(f"line {number} of {path}: {reason}") from None
        marks.setdefault(text, []).append(mark)
    return marks


def _number(text: str) -> float:
    return float(text.replace(",", "."))
