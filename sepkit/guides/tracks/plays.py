"""Where a known track plays in a mix, to the sample, and its sound there, a stretch at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepkit.audio.clocks import Span
from sepkit.audio.interpolation import read_along
from sepkit.audio.recording import Recording
from sepkit.guides.tracks.fitting import EQUALISER, LEVEL, MARGIN_SECONDS, MODELS, Model, Pair
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_SECONDS = 20  # that share one filter
_STRETCH_NUMBERS = 2**21  # bounds the memory, with many channels or a high rate
_STRETCHES_AT_ONCE = 2
_SHORT_SECONDS = 6  # too little, it may be, for a room's long filter
_CROSSFADE_SECONDS = 0.1
_DOUBT_SECONDS = 2  # how far from a span's end the true one is looked for
_WIDENINGS = 4  # each doubles that, while the track plays on
_KNOWN_SECONDS = 2  # further in, where the track surely plays
_CUT_SECONDS = 0.15  # how far a hard cut blurs the fitted gain
_OFF = 0.05  # of the track's usual gain


class Play(NamedTuple):
    span: Span
    start: int  # samples of the mix
    stop: int


class _End(NamedTuple):
    at: int
    first: int  # the sample at which `heard` begins
    heard: np.ndarray


@dataclass
class Follower:
    """One track in one mix. The track has the mix's rate, and `spans` is not empty."""

    mix: Recording
    read_mix: Callable[[int, int], np.ndarray]  # less the tracks that are out already
    track: Recording
    spans: list[Span]

    def plays(self) -> list[Play]:
        """The spans with their true ends. None overlap."""
        _ = self._model  # before the threads ask for it
        rough = [self._rough(span) for span in self.spans]
        befores = [0, *(play.stop for play in rough[:-1])]
        afters = [*(play.start for play in rough[1:]), self.mix.n_samples]
        sides = [
            side
            for play, earliest, latest in zip(rough, befores, afters, strict=True)
            for side in ((play, -1, earliest), (play, 1, latest))
        ]
        ends = in_turns(lambda own: self._end(*own), sides, _STRETCHES_AT_ONCE, "finding the cuts")
        plays: list[Play] = []
        before = None
        for play, start, stop in zip(rough, ends, ends, strict=True):
            first = start.at
            if before and first < before.at + self._samples(2 * _CUT_SECONDS):
                first = max(self._handover(before, start), plays[-1].start)
                plays[-1] = plays[-1]._replace(stop=first)
            plays.append(Play(play.span, first, max(stop.at, first)))
            before = stop
        return [play for play in plays if play.stop - play.start > self._samples(_CUT_SECONDS)]

    def sounds(self, plays: list[Play]) -> Iterator[tuple[Play, int, np.ndarray]]:
        """Yield stretches that add up to the track as it is heard, each with its first sample."""
        parts = [
            (play, play.start + part.start, play.start + part.stop)
            for play in plays
            for length in [play.stop - play.start]
            for part in even_pieces(length, -(-length // self._stretch))
        ]
        sounds = in_turns(lambda own: self._sound(*own), parts, _STRETCHES_AT_ONCE, "subtracting")
        for (play, start, _), sound in zip(parts, sounds, strict=True):
            if sound is not None:
                yield play, start, sound

    def _samples(self, seconds: float) -> int:
        return round(seconds * self.mix.sr)

    @property
    def _stretch(self) -> int:
        room = _STRETCH_NUMBERS // max(self.mix.channels, self.track.channels)
        return min(self._samples(_STRETCH_SECONDS), max(room, self._samples(_KNOWN_SECONDS)))

    def _rough(self, span: Span) -> Play:
        """A lag that is constant becomes whole, for the very samples; a filter does the rest."""
        if not np.ptp(span.lags):
            span = replace(span, lags=np.rint(span.lags * self.mix.sr) / self.mix.sr)
        return Play(span, self._samples(span.start), self._samples(span.stop))

    def _pair(self, span: Span, start: int, stop: int) -> Pair:
        """Both at a peak of 1, so that no level underflows."""
        margin = self._samples(MARGIN_SECONDS)
        mix = self.read_mix(start - margin, stop + margin) / self.mix.peak
        track = read_along(self.track, span, start - margin, stop + margin) / self.track.peak
        inside = slice(margin, margin + stop - start)
        return Pair(mix.astype(np.float32), track.astype(np.float32), inside, self.mix.sr)

    @cached_property
    def _model(self) -> Model:
        """The filter that suits the middle of the longest span, with an equaliser at least."""
        play = self._rough(max(self.spans, key=lambda span: span.stop - span.start))
        spare = max(play.stop - play.start - self._stretch, 0) // 2
        fit = self._pair(play.span, play.start + spare, play.stop - spare).best_fit(MODELS[1:])
        return fit.model if fit else EQUALISER

    def _sound(self, play: Play, start: int, stop: int) -> np.ndarray | None:
        fade = self._samples(_CROSSFADE_SECONDS)
        end = min(stop + fade, play.stop)
        is_simple = self._model == EQUALISER or end - start < self._samples(_SHORT_SECONDS)
        models = dict.fromkeys([LEVEL, EQUALISER, self._model] if is_simple else [self._model])
        pair = self._pair(play.span, start, end)
        if not (fit := pair.best_fit(list(models))):
            return None
        sound = fit.heard[:, pair.inside] * np.float32(self.mix.peak)
        rising = np.arange(1, fade + 1) / (fade + 1)
        if start > play.start:
            sound[:, :fade] *= rising
        if stop < play.stop:
            sound[:, stop - start :] *= 1 - rising
        return sound

    def _end(self, play: Play, side: int, neighbour: int) -> _End:
        """The start for a side of -1, and the stop for 1. A loud voice may have hidden it."""
        doubt, known = self._samples(_DOUBT_SECONDS), self._samples(_KNOWN_SECONDS)
        lags = play.span.lag_at(np.array([play.span.start, play.span.stop]))
        ringing = MARGIN_SECONDS if self._model != EQUALISER else 0
        earliest = max(self._samples(-lags[0]), 0)
        latest = min(self._samples(self.track.seconds - lags[1] + ringing), self.mix.n_samples)
        if side > 0:
            start, stop = max(play.stop - doubt - known, play.start), play.stop
        else:
            start, stop = play.start, min(play.start + doubt + known, play.stop)
        for reach in doubt * 2 ** np.arange(_WIDENINGS):
            if side > 0:
                stop = outermost = min(play.stop + int(reach), latest)
            else:
                start = outermost = max(play.start - int(reach), earliest)
            end = self._cut(play.span, start, stop, side)
            is_last = outermost in (earliest, latest) or side * (outermost - neighbour) >= 0
            if is_last or end.at != outermost:
                break
        return end

    def _cut(self, span: Span, start: int, stop: int, side: int) -> _End:
        """Find where the fitted gain falls to nothing, going towards that side of this range."""
        pair = self._pair(span, start, max(stop, start + 1))
        fit = pair.best_fit([LEVEL, EQUALISER]) or pair.fit(EQUALISER)
        outwards = (fit.gain, fit.filtered, pair.mix)
        gain, filtered, mix = (x[..., pair.inside][..., ::side] for x in outwards)
        off = _OFF * np.quantile(gain[: self._samples(_KNOWN_SECONDS)], 0.75)
        length = _best_length((gain - off).clip(max=off))
        if length < len(gain):
            reach = self._samples(_CUT_SECONDS)
            near = slice(max(length - 2 * reach, 0), length + reach)
            held = gain[near].max() * filtered[:, near]
            length = near.start + _best_length(_lead(mix[:, near], held, 0 * held))
        at = start + length if side > 0 else stop - length
        return _End(at, start, fit.heard[:, pair.inside] * self.mix.peak)

    def _handover(self, old: _End, new: _End) -> int:
        """The sample from which the later play explains the mix better than the earlier."""
        first = max(old.first, new.first)
        count = min(end.first + end.heard.shape[1] for end in (old, new)) - first
        if count <= 0:
            return old.at
        heard = (end.heard[:, first - end.first :][:, :count] for end in (old, new))
        return first + _best_length(_lead(self.read_mix(first, first + count), *heard))


def _lead(mix: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How much better `one` explains each sample. Differences whiten what is left, roughly."""
    errors = (np.diff(mix - x, prepend=(mix - x)[:, :1]).astype(float) for x in (other, one))
    return np.asarray(np.subtract(*map(np.square, errors)).sum(axis=0))


def _best_length(scores: np.ndarray) -> int:
    """How many, from the first on, have the greatest sum."""
    return int(np.r_[0, np.cumsum(scores, dtype=float)].argmax())
