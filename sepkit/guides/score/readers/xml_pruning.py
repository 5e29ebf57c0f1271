"""A MusicXML tree cut down to what sounds, within limits.

music21 takes time that grows with the square of the slurs and directions, and it works out every
beat of a time signature and every sharp of a key. None of that is needed here.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from sepkit.utils.errors import InputError

_LIMITS = {  # by tag, in all the parts together
    "note": (150_000, "notes"),
    "measure": (50_000, "bars"),
    "time": (10_000, "time signatures"),
    "transpose": (500, "transpositions"),
    "score-instrument": (2_000, "instruments"),
}
_MOST_PARTS, _MOST_STAVES, _MOST_BEATS = 200, 8, 32
_MOST_BARS = 2_000  # in a part; music21 takes time that grows with their square
_OF_A_NOTE = ("chord", "pitch", "unpitched", "rest", "duration", "tie", "instrument", "staff")


def bars_by_part(root: Element) -> list[Element]:
    """The <part> elements, also of a score that is written bar by bar."""
    if root.tag == "score-partwise":
        return root.findall("part")
    parts: dict[str, Element] = {}
    for bar in root.iterfind("measure"):
        for own in bar.iterfind("part"):
            part = parts.setdefault(own.get("id", ""), Element("part", own.attrib))
            part.append(_element("measure", own, **bar.attrib))
    return list(parts.values())


def pruned(path: Path, root: Element, parts: list[Element]) -> Element:
    """Each part gets an id of its own, whatever the file says, so that no two are merged."""
    _check(path, len(parts), _MOST_PARTS, "parts")
    heads: dict[str | None, list[Element]] = defaultdict(list)
    for head in root.iterfind("part-list/score-part"):
        heads[head.get("id")].append(head)
    listed, bodies = Element("part-list"), []
    for number, part in enumerate(parts):
        _check(path, len(part.findall("measure")), _MOST_BARS, "bars in a part")
        own = heads[part.get("id")]
        listed.append(_element("score-part", own.pop(0) if own else [], id=f"P{number}"))
        bodies.append(_element("part", map(_bar, part.iterfind("measure")), id=f"P{number}"))
    score = _element("score-partwise", [listed, *bodies])
    for tag, (most, what) in _LIMITS.items():
        _check(path, sum(1 for _ in score.iter(tag)), most, what)
    for count in score.iter("staves"):
        _check(path, int(count.text or 1), _MOST_STAVES, "staves in a part")
    return score


def _check(path: Path, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{path} is over the limit of {most} {what}; export less of the score")


def _element(tag: str, children: Iterable[Element], /, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.extend(list(children))
    return element


def _bar(bar: Element) -> Element:
    kept = _element("measure", _tempo_marks(bar), number=bar.get("number", "0"))
    for child in bar:
        if child.tag == "note" and child.find("grace") is None:
            kept.append(_note(child))
        elif child.tag == "forward":  # music21 would cut a bar short that ends with one
            kept.append(_element("note", [Element("rest"), *child.iterfind("duration")]))
        elif child.tag == "backup":
            kept.append(child)
        elif child.tag == "attributes" and (needed := list(filter(_is_needed, child))):
            kept.append(_element("attributes", needed))
    return kept


def _note(note: Element) -> Element:
    kept = _element("note", (child for child in note if child.tag in _OF_A_NOTE))
    if note.find("cue") is not None:  # another player's note: it takes time, in silence
        kept.set("dynamics", "0")
    return kept


def _is_needed(attribute: Element) -> bool:
    if attribute.tag != "time":
        return attribute.tag in ("divisions", "staves", "transpose")
    # A bar is as long as its notes. The signature only gives the length of an empty one.
    counts = " ".join(beats.text or "" for beats in attribute.iterfind("beats"))
    return 0 < sum(map(float, re.findall(r"\d+", counts))) <= _MOST_BEATS


def _tempo_marks(bar: Element) -> Iterator[Element]:
    """The first that is printed, and the first that is meant for playback."""
    if (printed := bar.find("direction/direction-type/metronome")) is not None:
        yield _element("direction", [_element("direction-type", [printed])])
    if (played := bar.find(".//sound[@tempo]")) is not None:
        yield Element("sound", tempo=played.attrib["tempo"])
