"""The order in which bars are played, by their repeat signs and endings.

Da capo and dal segno are left to the alignment, which follows any jump.
"""

from typing import NamedTuple

_MOST_TIMES = 16  # the alignment finds any more


class Signs(NamedTuple):
    opens: bool  # a repeat starts here
    times: int  # how often the passage that ends here is played
    endings: frozenset[int]  # the passes that take this bar; empty for all


def playing_order(bars: list[Signs]) -> list[int]:
    order: list[int] = []
    index, opening, current = 0, 0, 1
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
