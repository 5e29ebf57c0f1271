"""Separating by known tracks: each is subtracted where it plays, and all else is untouched."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sepkit.audio.clocks import find_spans
from sepkit.audio.passages import Passage
from sepkit.audio.reader import is_path, resampled
from sepkit.audio.recording import Recording
from sepkit.audio.spool import Spool
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Guide, Split, Task
from sepkit.guides.sources import REST, check_none_is_rest, outline
from sepkit.guides.tracks.plays import Follower, Play
from sepkit.nmf.factorization import Factorization
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.threads import in_turns

_MOST_CHANNELS = 8  # of a track; a filter's cost grows with their square
_WIDE = 1e-3  # of the mix's energy, in what is left beside its strongest direction
_PLAYS_IN_WORDS = 4
_RUNS_AT_ONCE = 8


class _Heard:
    """One track as it sounds in the mix, kept in a spool."""

    def __init__(self, channels: int) -> None:
        self.spool = Spool(channels, np.float32)
        self.stretches: list[tuple[int, int, int]] = []  # start, stop, and row in the spool
        self.plays: list[Play] = []

    def add(self, play: Play, start: int, samples: np.ndarray) -> None:
        self.stretches.append((start, start + samples.shape[1], self.spool.n_rows))
        self.spool.append(samples.T)
        if play not in self.plays:
            self.plays.append(play)

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = np.zeros((self.spool.width, stop - start), np.float32)
        for begin, end, row in self.stretches:
            if (first := max(start, begin)) < (last := min(stop, end)):
                rows = self.spool.read(row + first - begin, row + last - begin)
                samples[:, first - start : last - start] += rows.T
        return samples


class Tracks(Guide):
    """The guide that gives a source for each known track, and the rest."""

    name = "tracks"
    summary = "A source for each known recording that is in the mix, and the rest"
    used_settings = ()

    def __init__(self, tracks: Mapping[str, Any] | None = None) -> None:
        if not isinstance(tracks, Mapping) or not all(isinstance(n, str) and n for n in tracks):
            raise SettingsError("`tracks` must map names to audio, as in music=song.flac")
        limits.check_integer("the number of tracks", len(tracks), 1, limits.SOURCES - 1)
        check_none_is_rest(tracks, "track")
        self.tracks = {name: _passage(name, track) for name, track in tracks.items()}
        self.source_names = [*tracks, REST]

    def split(self, task: Task) -> Split:
        mix = task.spectrogram.recording
        heard: dict[str, _Heard] = {}
        for name, passage in self.tracks.items():
            (track,) = passage.recordings(f"the track {name}", mix.sr, task.passage)
            limits.check_integer(f"the channels of track {name}", track.channels, 1, _MOST_CHANNELS)
            heard[name] = _heard(mix, resampled(track, mix.sr), list(heard.values()))
            if not heard[name].plays:
                note(
                    f"the track {name} was not found, so nothing is taken out for it; it must be"
                    " the very recording, at its own speed. For a sound like it, use `examples`"
                )
            elif track.channels == 1 and _is_wide(mix, list(heard.values())):
                note(
                    f"the track {name} is mono, and what is left differs between the channels; if"
                    " the track plays in stereo, its sides are still there, so give its stereo file"
                )
        every = list(heard.values())

        def samples(start: int, stop: int) -> np.ndarray | None:
            sources = _sources(mix, every, start, stop)
            return sources if sources[:-1].any() else None

        places = {
            name: [_place(play, task, self.tracks[name]) for play in own.plays]
            for name, own in heard.items()
        }
        summary = " ".join(_in_words(name, own) for name, own in places.items())
        return Split(
            _outlined(task.spectrogram, every),
            {name: [i] for i, name in enumerate([*heard, REST])},
            samples=samples,
            found={"plays": places, "summary": summary},
        )


def _passage(name: str, track: Any) -> Passage:
    if track is None or (isinstance(track, str) and not track):
        raise SettingsError(f"the track {name} needs audio: a file, an array or (array, sr)")
    passage = Passage.of(track)
    if is_path(passage.audio) and os.path.isdir(passage.audio):
        raise InputError(f"{track} is a folder; give the track {name} as one file")
    return passage


def _sources(mix: Recording, heard: list[_Heard], start: int, stop: int) -> np.ndarray:
    """(sources, channels, samples), which add up to the mix."""
    tracks = [own.read(start, stop) for own in heard]
    return np.array([*tracks, mix.read(start, stop) - sum(tracks)])


def _rest(mix: Recording, heard: list[_Heard], start: int, stop: int) -> np.ndarray:
    return np.asarray(_sources(mix, heard, start, stop)[-1])


def _is_wide(mix: Recording, heard: list[_Heard]) -> bool:
    """Whether more than one signal is left, in the longest stretch of the last track."""
    start, stop, _ = max(heard[-1].stretches, key=lambda own: own[1] - own[0])
    rest = _rest(mix, heard, start, stop).astype(float)
    energies = np.linalg.eigvalsh(rest @ rest.T)
    return bool(energies[:-1].sum() > _WIDE * np.square(mix.read(start, stop), dtype=float).sum())


def _heard(mix: Recording, track: Recording, earlier: list[_Heard]) -> _Heard:
    heard = _Heard(mix.channels)
    if mix.peak and track.peak and (spans := find_spans(mix, track, repeats=True)):
        follower = Follower(mix, partial(_rest, mix, earlier), track, spans)
        for stretch in follower.sounds(follower.plays()):
            heard.add(*stretch)
    return heard


def _place(play: Play, task: Task, passage: Passage) -> dict[str, float]:
    """In seconds from the start of each file."""
    sr = task.spectrogram.recording.sr
    start, stop = play.start / sr, play.stop / sr
    return {
        "start": task.start + start,
        "stop": task.start + stop,
        "track_start": passage.start + max(start + float(play.span.lag_at(start)), 0),
        "drift_ppm": play.span.drift_ppm,
    }


def _in_words(name: str, places: list[dict[str, float]]) -> str:
    if not places:
        return f"Did not find {name}."
    words = [
        f"{own['start']:.1f}-{own['stop']:.1f} s (from its {own['track_start']:.1f} s)"
        for own in places[:_PLAYS_IN_WORDS]
    ]
    if more := places[_PLAYS_IN_WORDS:]:
        words.append(f"and {len(more)} more up to {more[-1]['stop']:.1f} s")
    return f"Found {name} at {', '.join(words)}."


def _outlined(spectrogram: Spectrogram, heard: list[_Heard]) -> Factorization:
    """A component for each source, which only describes it: nothing was factorised."""
    short_time, frames = spectrogram.short_time, np.arange(spectrogram.n_frames)

    def margins(run: slice) -> tuple[np.ndarray, np.ndarray]:
        sources = _sources(spectrogram.recording, heard, *short_time.span(run.start, run.stop))
        magnitudes = np.abs(short_time.analyse(sources.mean(axis=1, dtype=np.float32)))
        return magnitudes.sum(axis=2).T, magnitudes.sum(axis=1)

    spectra = np.zeros((spectrogram.n_bins, len(heard) + 1))
    levels = []
    for own, level in in_turns(margins, spectrogram.runs(frames), _RUNS_AT_ONCE, "describing"):
        spectra += own
        levels.append(level)
    unfitted = Factorization(
        W=spectra,
        H=np.hstack(levels),
        objective=np.zeros(1),
        converged=True,
        solver="none",
        beta=2.0,
        alpha=0.0,
        epsilon=1.0,
        kappa=0.0,
    )
    return outline(spectrogram, unfitted, spectra, unfitted.H)
