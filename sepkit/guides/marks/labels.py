"""Marks, as a program gives them and as a file of labels names them."""

import math
import os
import unicodedata
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from sepkit.guides.marks.formats import read_rows
from sepkit.guides.sources import REST, is_rest
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import note

_UNNAMED = "mark"  # for a label with no text
_POINT_SECONDS = 0.25  # on each side of a label that has no length
_NO_LIMIT = (None, -1)  # of a band; Audacity writes -1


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


class Labels(dict[str, list[Mark]]):
    """Each name's marks from a file. Unlike typed ones, they may be there for another purpose."""

    def __init__(self, path: Path, marks: dict[str, list[Mark]]) -> None:
        super().__init__(marks)
        self.path = path


def read_labels(path: str | os.PathLike[str]) -> Labels:
    """Read a label file, to change its marks before `separate` takes them.

    Texts that differ only in case or spacing are one name, spelt as it first comes.

    Parameters
    ----------
    path : path
        Labels from Audacity, Audition, Reaper or Raven; SRT or WebVTT; or audio with regions.

    Returns
    -------
    dict of str to list of tuple
        Each name's (start, stop, low, high), in seconds and Hz. With no band, that is 0 to inf.

    Examples
    --------
    >>> import sepkit
    >>> _ = Path("labels.txt").write_text("1.5\\t2\\tcough")
    >>> sepkit.read_labels("labels.txt")
    {'cough': [Mark(start=1.5, stop=2.0, low=0.0, high=inf)]}
    """
    path = Path(path)
    spellings: dict[str, str] = {}
    marks: dict[str, dict[Mark, None]] = {}  # each once, as Raven lists one in every view
    rows = read_rows(path)
    for place, text, start, stop, band in rows:
        name = unicodedata.normalize("NFC", " ".join(text.split())) or _UNNAMED
        name = f"{name}-marked" if is_rest(name) else name
        name = spellings.setdefault(name.casefold(), name)
        has_band = len(set(band)) == 2
        try:
            mark = checked_mark(name, (start, stop, *band) if has_band else (start, stop))
        except SettingsError as error:
            raise InputError(f"{place}: {error}") from None
        marks.setdefault(name, {})[mark] = None
    if any(is_rest(row.text.strip()) for row in rows):
        renamed = spellings[f"{REST}-marked"]
        note(f"{REST!r} is the name of the remainder, so that label is called {renamed}")
    return Labels(path, {name: list(own) for name, own in marks.items()})
