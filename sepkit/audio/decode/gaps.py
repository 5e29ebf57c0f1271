"""Keeping decoded sound at its time: silence goes where sound is late, missing or damaged."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

from sepkit.utils.feedback import note

# All in seconds.
_LONGEST_SILENCE = 300.0  # in all, beyond the length of the sound so far
_SHORTEST_GAP = 0.008  # over Matroska's rounding, and under a packet of the usual codecs
_LARGEST_DRIFT = 0.1  # between the timestamps and the count of samples

_LOOK_AHEAD = 16  # frames; the stamps of Vorbis and WMA stray, and come back within these
_FEWEST_WITNESSES = 4  # stamps that must agree on a short gap
_JITTER_MARGIN = 4
_MOST_NOTES = 5


@dataclass(slots=True)
class Sound:
    """A decoded frame."""

    frame: Any
    seconds: float
    time: float | None  # from the recording's start, if the file says
    follows_damage: bool = False


class Faults:
    """Notes on one file. A badly damaged one does not fill the screen."""

    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0

    def note(self, fault: str) -> None:
        self._count += 1
        if self._count <= _MOST_NOTES:
            note(f"{self._path} {fault}")
        elif self._count == _MOST_NOTES + 1:
            note(f"{self._path} has more such faults, which are treated alike")


def with_silences(
    sounds: Iterable[Sound], faults: Faults, longest_gap: float
) -> Iterator[tuple[float, Any]]:
    """Each frame, with the seconds of silence that go before it. No sound is ever dropped."""
    # Seconds so far: of sound, of silence put in, and of jumps that were not followed.
    heard = filled = ignored = 0.0
    previous = 0.0  # the lag of the last stamp
    for sound, lags in _with_lags(sounds):
        now, silence = heard + filled, 0.0
        if sound.time is not None:
            settled = filled + ignored
            step = lags[0] - settled if now == 0 else _step(lags, settled, previous, sound)
            previous = lags[0]
            is_new_clock = now > 0 and step > longest_gap
            if 0 < step <= _LONGEST_SILENCE + heard - filled and not is_new_clock:
                silence = step
                faults.note(_describe_gap(now, step, sound.follows_damage))
            elif step:
                ignored += step
                faults.note(
                    f"has timestamps that jump by {step:+.2f} s at {now:.2f} s;"
                    " the sound goes on there without a break"
                )
        if sound.follows_damage and not silence:
            faults.note(f"is damaged at {now:.2f} s; what cannot be decoded there is left out")
        yield silence, sound.frame
        heard, filled = heard + sound.seconds, filled + silence


def _with_lags(sounds: Iterable[Sound]) -> Iterator[tuple[Sound, deque[float]]]:
    """Each sound, with how far the stamps from there on lie beyond the sum of the samples."""
    waiting: deque[Sound] = deque()
    lags: deque[float] = deque()
    coming, heard = iter(sounds), 0.0
    while True:
        while len(waiting) < _LOOK_AHEAD and (sound := next(coming, None)):
            waiting.append(sound)
            if sound.time is not None:
                lags.append(sound.time - heard)
            heard += sound.seconds
        if not waiting:
            return
        sound = waiting.popleft()
        yield sound, lags
        if sound.time is not None:
            lags.popleft()


def _step(lags: deque[float], settled: float, previous: float, sound: Sound) -> float:
    """By how much the stamps have moved for good, or 0 if they only stray."""
    if -_LARGEST_DRIFT < lags[0] - settled < _SHORTEST_GAP and not sound.follows_damage:
        return 0.0
    least, most = min(lags) - settled, max(lags) - settled
    if most < -_LARGEST_DRIFT:
        return most
    if least > _LARGEST_DRIFT or (sound.follows_damage and least > sound.seconds / 2):
        return least
    if least < _SHORTEST_GAP or len(lags) < _FEWEST_WITNESSES:
        return 0.0
    jitter = median(abs(after - before) for before, after in pairwise(lags))
    is_sudden = min(lags) - previous > _SHORTEST_GAP + _JITTER_MARGIN * jitter
    return least if is_sudden else 0.0


def _describe_gap(start: float, seconds: float, is_damage: bool) -> str:
    if start == 0 and not is_damage:
        return f"has sound that starts {seconds:.3f} s late; silence leads it, to keep it in sync"
    fault = "is damaged" if is_damage else "has no sound"
    return f"{fault} from {start:.2f} s to {start + seconds:.2f} s; silence fills the gap"
