"""The order in which the bars of a MusicXML score are played."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

_MOST_TIMES = 16  # that a passage is repeated; the alignment finds any more


class Repeat(NamedTuple):
    """The repeat signs and endings on one bar."""

    opens: bool  # a repeat starts here
    times: int  # how often the passage that ends here is played
    endings: frozenset[int]  # the passes that take this bar; empty for all


def repeat_signs(bars: list[Element]) -> Iterator[Repeat]:
    """Yield each bar's signs. The file marks only the first and last bar of an ending."""
    endings: frozenset[int] = frozenset()
    before, opens_next = endings, False
    for bar in bars:
        forward = "repeat[@direction='forward']"
        is_opened_after = bar.find(f"barline[@location='right']/{forward}") is not None
        opens = opens_next or len(bar.findall(f"barline/{forward}")) > is_opened_after
        if (start := bar.find("barline/ending[@type='start']")) is not None:
            endings = _passes(start.get("number", "")) or frozenset([max(before, default=0) + 1])
        close = bar.find("barline/repeat[@direction='backward']")
        times = 1 if close is None else max(_passes(close.get("times", "")), default=2)
        yield Repeat(opens, times, endings)
        before, opens_next = endings, is_opened_after
        marks = {mark.get("type") for mark in bar.iterfind("barline/ending")}
        if close is not None or marks & {"stop", "discontinue"}:
            endings = frozenset()


def _passes(text: str) -> frozenset[int]:
    """Return the numbers in a text such as "1, 2" or "1-3"."""
    passes: set[int] = set()
    for first, last in re.findall(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", text):
        low, high = (min(int(number), _MOST_TIMES) for number in (first, last or first))
        passes.update(range(low, high + 1))
    return frozenset(passes)


def playing_order(bars: list[Repeat]) -> list[int]:
    """Return the bars as played. An ending that no repeat leads to is played where it stands."""
    reached = set(_order(bars))
    plain = [bar._replace(endings=frozenset()) for bar in bars]
    return _order([bars[i] if i in reached else plain[i] for i in range(len(bars))])


def _order(bars: list[Repeat]) -> list[int]:
    order: list[int] = []
    index, opening, current = 0, 0, 1  # this bar, the first of its repeat, and the pass through it
    while index < len(bars):
        bar = bars[index]
        is_past_endings = index > opening and bars[index - 1].endings and not bar.endings
        if (bar.opens and index != opening) or is_past_endings:
            opening, current = index, 1
        if not bar.endings or current in bar.endings:
            order.append(index)
            times = max([bar.times, *(number + 1 for number in bar.endings)])
            if bar.times > 1 and current < min(times, _MOST_TIMES):
                index, current = opening, current + 1
                continue
            if bar.times > 1:
                opening, current = index + 1, 1
        index += 1
    return order
