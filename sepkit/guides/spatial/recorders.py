"""Bleed between separate recorders: onto one clock, and the bleed alone back to each file's own.

Microphones that share sound form a take. A microphone's place in it is a list of spans, from the
take's time to its own: one, and another after each dropout.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from sepkit.audio.clocks import Span, find_spans
from sepkit.audio.interpolation import read_along
from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording, Stream
from sepkit.guides.spatial.latency import clocks_lag
from sepkit.guides.spatial.microphones import check_count, find_bleed
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.feedback import note

_FAR = 3600.0 * limits.HOURS  # seconds, beyond the end of any recording
_UNMOVED = Span(-_FAR, _FAR, np.array([-_FAR, _FAR]), np.zeros(2), math.inf)

Place = list[Span]
Take = dict[int, Place]  # by the microphone's number


@dataclass(frozen=True)
class Timing:
    """A microphone's clock, against that of the first one in its take."""

    name: str
    reference: str
    offset_seconds: float  # how much later it starts
    drift_ppm: float  # how much faster it runs
    jumps: tuple[float, ...] = ()  # its own times, at which either recorder dropped out


def find_aligned_bleed(
    recordings: Sequence[Recording], settings: FitSettings
) -> tuple[list[Recording], list[Timing | None]]:
    """Find each recording's bleed on its own clock, and each microphone's timing, if it has one."""
    if len(recordings) == 1:
        return _in_channels(recordings[0], settings)
    check_count(len(recordings))
    sr = max(own.sr for own in recordings)
    microphones = [resampled(own, sr) for own in recordings]
    takes = _takes(microphones)
    timings = _timings(takes, microphones)
    bleeds = [Recording.empty(x.name, Stream(x.sr, x.channels, "float", ())) for x in recordings]
    for take in _with_loners(takes, recordings):
        if len(take) == 1:
            name = recordings[next(iter(take))].name
            note(f"no bleed was found in {name}, which shares no sound with the others")
            continue
        take, length = _from_zero(take, microphones)
        aligned = [_moved(microphones[n], place, length) for n, place in take.items()]
        for n, bleed in zip(take, find_bleed(aligned, settings), strict=True):
            if bleed.peak:
                back = _moved(bleed, _inverse(take[n]), microphones[n].n_samples)
                bleeds[n] = resampled(back, recordings[n].sr)
    return bleeds, timings


def _in_channels(
    recording: Recording, settings: FitSettings
) -> tuple[list[Recording], list[Timing | None]]:
    """Each channel is a microphone, and a wireless one may be late."""
    check_count(recording.channels)
    channels = _channels(recording)
    takes = _takes(channels)
    whole = {n: place for take in takes for n, place in take.items()}
    timings = _timings(takes, channels)
    if not _has_moved(whole):
        return find_bleed([recording], settings), timings
    whole, length = _from_zero(whole, channels)
    aligned = [_moved(channels[n], place, length) for n, place in whole.items()]
    (bleed,) = find_bleed([_stacked(recording, aligned)], settings)
    pairs = zip(_channels(bleed), whole.values(), strict=True)
    back = [_moved(own, _inverse(place), recording.n_samples) for own, place in pairs]
    return [_stacked(bleed, back)], timings


def _takes(microphones: Sequence[Recording]) -> list[Take]:
    """Grow each take from its longest microphone, through any that shares sound with a member."""
    waiting = sorted(range(len(microphones)), key=lambda n: -microphones[n].n_samples)
    tried: set[tuple[int, int]] = set()
    takes: list[Take] = []
    while waiting:
        take = {waiting.pop(0): [_UNMOVED]}
        while pairs := [(m, n) for m in take for n in waiting if (m, n) not in tried]:
            # One recorder's files are equally long, and stay exactly together if linked directly.
            m, n = min(pairs, key=lambda p: len({microphones[k].n_samples for k in p}))
            tried.add((m, n))
            if place := _composed(take[m], _link(microphones[m], microphones[n])):
                take[n] = place
                waiting.remove(n)
        takes.append(take)
    return takes


def _with_loners(takes: list[Take], recordings: Sequence[Recording]) -> list[Take]:
    """A clip may be too short to align, or its bleed too faint. Where no clock is known to differ,
    it is taken to start with the others, and the test for bleed decides."""
    main, *others = sorted(takes, key=len, reverse=True)
    if _has_moved(main):
        return takes
    sr, rest = recordings[next(iter(main))].sr, []
    for take in others:
        if len(take) == 1 and recordings[next(iter(take))].sr == sr:
            main = main | take
        else:
            rest.append(take)
    return [main, *rest]


def _has_moved(take: Take) -> bool:
    return any(span.lags.any() for place in take.values() for span in place)


def _link(reference: Recording, other: Recording) -> Place:
    """The other's place on the reference's clock. It is empty if they share no sound."""
    spans = _in_order(_unbroken(find_spans(reference, other)))
    spans = _unbroken([replace(span, lags=clocks_lag(reference, other, span)) for span in spans])
    place = [_extrapolated(span) for span in spans]
    for n, (before, after) in enumerate(pairwise(place)):
        # No sample of the other is used twice: what it dropped is a gap between the two.
        overlap = max(before.inverse().stop - after.inverse().start, 0)
        place[n] = replace(place[n], stop=before.stop - overlap / 2)
        place[n + 1] = replace(after, start=after.start + overlap / 2)
    if place:
        place[0] = replace(place[0], start=-_FAR)
        place[-1] = replace(place[-1], stop=_FAR)
    return place


def _unbroken(spans: list[Span]) -> list[Span]:
    """Join the spans that have the same lags, longest first, over whatever lies between them.

    A clock that has jumped does not come back. So that was a pause, or a sound played twice.
    """
    for own in sorted(spans, key=lambda span: span.start - span.stop):
        lags = np.unique(own.lags)
        if same := [
            n for n, span in enumerate(spans) if np.array_equal(np.unique(span.lags), lags)
        ]:
            joined = replace(spans[same[0]], stop=spans[same[-1]].stop)
            spans = [*spans[: same[0]], joined, *spans[same[-1] + 1 :]]
    return spans


def _in_order(spans: list[Span]) -> list[Span]:
    """Keep those that agree with the surer and longer ones, as no recorder goes back in time."""

    def agrees(span: Span, surer: Span) -> bool:
        own, other = span.inverse(), surer.inverse()
        middle = (own.start + own.stop) / 2  # the ends may overlap, at a dropout
        return middle < other.start if span.start < surer.start else middle > other.stop

    kept: list[Span] = []
    for span in sorted(spans, key=lambda span: span.sureness * (span.start - span.stop)):
        if all(agrees(span, surer) for surer in kept):
            kept.append(span)
    return sorted(kept, key=lambda span: span.start)


def _extrapolated(span: Span) -> Span:
    """The drift goes on where the reference was off, as a third recorder may have run."""
    times = np.r_[span.times[0] - _FAR, span.times, span.times[-1] + _FAR]
    slip = _FAR * span.drift_ppm / 1e6
    lags = np.r_[span.lags[0] - slip, span.lags, span.lags[-1] + slip]
    return replace(span, times=times, lags=lags)


def _inverse(place: Place) -> Place:
    return [span.inverse() for span in place]


def _composed(first: Place, second: Place) -> Place:
    """From the time of the first's reference to that of the second's other."""

    def joined(a: Span, b: Span) -> Span:
        back = a.inverse()
        start, stop, *knots = (t + float(back.lag_at(t)) for t in (b.start, b.stop, *b.times))
        times = np.union1d(a.times, knots)
        lags = a.lag_at(times) + b.lag_at(times + a.lag_at(times))
        return Span(max(a.start, start), min(a.stop, stop), times, lags, b.sureness)

    return [span for a in first for b in second if (span := joined(a, b)).start < span.stop]


def _within(place: Place, recording: Recording) -> Place:
    """Only as far as its recorder ran."""
    return _composed(place, [replace(_UNMOVED, start=0, stop=recording.seconds)])


def _from_zero(take: Take, microphones: Sequence[Recording]) -> tuple[Take, int]:
    """The take in order, with its time counted from its first sample; and its length in samples."""
    sr = microphones[0].sr
    spans = [span for n, place in take.items() for span in _within(place, microphones[n])]
    first = round(sr * min(span.start for span in spans))
    last = round(sr * max(span.stop for span in spans))
    shift = [replace(_UNMOVED, lags=np.full(2, first / sr))]
    return {
        n: _composed(shift, _within(take[n], microphones[n])) for n in sorted(take)
    }, last - first


def _timings(takes: list[Take], microphones: Sequence[Recording]) -> list[Timing | None]:
    def found(take: Take) -> Iterator[tuple[int, Timing]]:
        reference = microphones[first := min(take)]
        yield first, Timing(reference.name, reference.name, 0.0, 0.0)
        for n in take.keys() - {first}:
            own = microphones[n]
            if place := _within(_composed(_inverse(take[first]), take[n]), own):
                back = _inverse(place)
                span = max(place, key=lambda span: span.stop - span.start)
                slip = float(span.lag_at(span.stop) - span.lag_at(span.start))
                # Adding 0.0 turns -0.0 into 0.0.
                offset = round(float(back[0].lag_at(0)), 6) + 0.0
                drift = round(1e6 * slip / (span.stop - span.start), 2) + 0.0
                jumps = tuple(span.stop for span in back[:-1])
                yield n, Timing(own.name, reference.name, offset, drift, jumps)

    timings = {n: timing for take in takes if len(take) > 1 for n, timing in found(take)}
    return [timings.get(n) for n in range(len(microphones))]


class _View(Recording):
    """A recording that is read from others when asked, and so takes no room."""

    def __init__(
        self, like: Recording, shape: tuple[int, int], read: Callable[[int, int], np.ndarray]
    ) -> None:
        self.name, self.sr, self.peak, self.speakers = like.name, like.sr, like.peak, None
        self.encoding, self.dtype, self.time_zero = like.encoding, like.dtype, like.time_zero
        (self.channels, self.n_samples), self._read = shape, read

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._read(start, stop)


def _moved(recording: Recording, place: Place, length: int) -> Recording:
    """The recording along these spans, and silence outside them."""

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.zeros((recording.channels, stop - start), recording.dtype)
        for span in place:
            first = max(round(span.start * recording.sr), start, 0)
            last = min(round(span.stop * recording.sr), stop, length)
            if first < last:
                samples[:, first - start : last - start] = read_along(recording, span, first, last)
        return samples

    return _View(recording, (recording.channels, length), read)


def _channels(recording: Recording) -> list[Recording]:
    def read(channel: int, start: int, stop: int) -> np.ndarray:
        return recording.read(start, stop)[[channel]]

    shape = 1, recording.n_samples
    views: list[Recording] = []
    for n in range(recording.channels):
        views.append(_View(recording, shape, partial(read, n)))
        views[n].name = f"channel {n + 1}"
    return views


def _stacked(like: Recording, channels: list[Recording]) -> Recording:
    def read(start: int, stop: int) -> np.ndarray:
        return np.vstack([own.read(start, stop) for own in channels])

    return _View(like, (len(channels), channels[0].n_samples), read)
