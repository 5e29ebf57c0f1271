"""Taking out a noise: a steady one under any sound, or one that changes under speech."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sepkit.audio.passages import Passage
from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording
from sepkit.frontends.base import WINDOW_SECONDS, fft_size
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.frontends.stft import ShortTime
from sepkit.guides.base import FRAMING_SETTINGS, SOLVER_SETTINGS, Guide, Split, Task
from sepkit.guides.noise.hum import Hum, find_hum, without_hum
from sepkit.guides.noise.profile import (
    QUIET,
    SURVEY_LAGS,
    Match,
    example_power,
    floors,
    from_pauses,
    power,
    quiet_channels,
    unsteadiness,
    why_no_pause,
)
from sepkit.guides.noise.speech import track_under_speech
from sepkit.guides.noise.tracking import TrackedNoise, track_noise
from sepkit.guides.noise.voice import Speech, find_speech, voice_spectrogram
from sepkit.guides.noise.wiener import FOR_ANY_SOUND, FOR_SPEECH, NoiseFilter
from sepkit.guides.sources import outline
from sepkit.nmf.factorization import Factorization
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import note

PAUSES = "the recording's quietest moments"
REDUCE = 30.0  # dB; what is left hides the twitter that deep reduction makes

_LONGEST_EXAMPLE = 30  # seconds; more tells nothing new
_SURVEY_FRAMES = 4096  # about 95 s
_STEADY_DB = 7.0  # dB by which the bins of a steady noise rise and fall, at most
_SHORTEST_STEADY = 0.3  # seconds
_SURE = 0.25  # of the pauses' power
_MOSTLY_NOISE = 0.5  # of the example's power
_HIGHEST_PEAK = 1e6  # of an example, over the recording's; beyond it, its power could overflow
_OVER_THE_FLOOR_DB = 3
_HOW_TO_POINT = "point at a pause that holds the noise alone (`noise='@0-2'`)"

AUTO = "auto"
SPEECH = "speech"
STEADY = "steady"
MODES = (AUTO, SPEECH, STEADY)
CLEAN = "clean"
NOISE = "noise"
_MOST_REDUCED = 120  # dB
_BARE_TIMES = re.compile(r"[\d:.]{1,12}-[\d:.]{1,12}")


def example_samples(recordings: Iterable[Recording], sr: int) -> np.ndarray:
    """(channels, samples) at that rate. Of several recordings, each gives its first channel."""
    parts, room = [], _LONGEST_EXAMPLE * sr
    for recording in recordings:
        length = min(round(recording.seconds * sr), room)
        parts.append(resampled(recording, sr).read(0, max(length, 1)).astype(np.float32))
        if (room := room - length) <= 0:
            break
    return parts[0] if len(parts) == 1 else np.hstack([part[:1] for part in parts])


def is_steady(example: np.ndarray, sr: int) -> bool:
    """Whether it is like a fan or rain, and not like speech, notes or hits."""
    if example.shape[1] < _SHORTEST_STEADY * sr or not example.any():
        return False
    n_fft = fft_size(sr, WINDOW_SECONDS)
    return (
        unsteadiness(example / np.abs(example).max(), ShortTime(n_fft, n_fft // 4), sr) < _STEADY_DB
    )


def split_noise(
    task: Task,
    example: np.ndarray | None,
    origin: str,
    reduce: float,
    names: Sequence[str],
    noise_name: str,
    mode: str = STEADY,
) -> Split:
    """`origin` says where the example is from. `names` are the two sources', in order."""
    original = task.spectrogram.recording
    hum, rest = _hum_and_rest(original, mode) if example is None and reduce else (None, original)
    if hum:
        task = replace(task, spectrogram=replace(task.spectrogram, recording=rest))
    spectrogram, recording = task.spectrogram, task.spectrogram.recording
    scale = 1 / max(recording.peak, 1e-30) if recording.peak else 1.0
    frames, survey = _survey(spectrogram, scale)
    if example is not None:
        example = _checked(task, survey, example * scale)
    mode = mode if example is None else STEADY
    speech = _speech_for(mode, recording, scale)
    methods = []
    if speech.share < 1:
        methods.append(_steady(task, scale, survey, example, origin, reduce))
    if speech.share:
        methods.append(_changing(task, scale, reduce))
    removed = _remover(original, recording, methods, speech, reduce)

    def samples(start: int, stop: int) -> np.ndarray:
        noise = removed(start, stop)
        clean = original.read(start, stop) - noise
        return np.array([noise if name == noise_name else clean for name in names])

    quietest = frames[_quietest(survey)] * spectrogram.frontend.hop_length
    level, lowered = _measured(original, removed, quietest)
    summary = (
        f"{_in_words(methods, speech, mode)} At the quietest moment,"
        f" {task.start + quietest / recording.sr:.1f} s, the level is {level:.0f} dBFS"
        f" and was lowered by {lowered:.0f} dB."
    )
    if not any(method.noise_filter for method in methods):
        summary = "Nothing else was removed." if hum else "Nothing was removed."
    if hum:
        summary = f"{hum.in_words(recording.channels)} {summary}"
    if not recording.peak:
        summary = "The recording is silent, so there is no noise to remove."
    found = {
        "summary": summary,
        "chosen_mode": " and ".join(method.mode for method in methods),
        "noise_dbfs": round(level, 1),
        "lowered_db": round(lowered, 1),
    }
    described = _described(spectrogram, methods[0].track, scale)
    sources = {name: [int(name == noise_name)] for name in names}
    used = Noise.used_settings if speech.share < 1 else SOLVER_SETTINGS
    return Split(described, sources, samples=samples, found=found, used_settings=used)


class _Method(NamedTuple):
    mode: str
    action: str  # what it did, in words
    track: TrackedNoise
    noise_filter: NoiseFilter | None  # None where nothing can safely be taken


def _hum_and_rest(recording: Recording, mode: str) -> tuple[Hum | None, Recording]:
    """A buzz off the mains may be a held note, so it is taken only from under speech."""
    hum = find_hum(recording)
    if hum and (hum.is_mains or mode != STEADY):
        rest = without_hum(recording, hum)
        if hum.is_mains or _speech_for(mode, rest, 1 / recording.peak).share > 0.5:
            return hum, rest
    return None, recording


def _speech_for(mode: str, recording: Recording, scale: float) -> Speech:
    if mode == STEADY or not recording.peak:
        return Speech([], 0.0, has_music=False)
    if mode == SPEECH:
        return Speech([(0.0, recording.seconds)], 1.0, has_music=False)
    return find_speech(voice_spectrogram(recording), scale)


def _steady(
    task: Task,
    scale: float,
    survey: np.ndarray,
    example: np.ndarray | None,
    origin: str,
    reduce: float,
) -> _Method:
    spectrogram, recording = task.spectrogram, task.spectrogram.recording
    is_given = is_usable = example is not None
    if example is None:
        example, is_usable = _found(task, survey)
        origin = PAUSES
    track = track_noise(
        spectrogram, scale, example_power(example, spectrogram.short_time), task.fit
    )
    if is_given and recording.peak:
        _note_corrections(track)
    action = f"took {origin} for a steady noise"
    if not (is_usable and reduce):
        return _Method(STEADY, "left all else as it was", track, None)
    quiet = quiet_channels(spectrogram, scale)
    noise_filter = NoiseFilter(recording, scale, example, track, quiet, FOR_ANY_SOUND)
    return _Method(STEADY, action, track, noise_filter)


def _changing(task: Task, scale: float, reduce: float) -> _Method:
    recording = task.spectrogram.recording
    spectrogram = voice_spectrogram(recording)
    track = track_under_speech(spectrogram, scale, task.fit)
    if not reduce:
        return _Method(SPEECH, "left it as it was", track, None)
    quiet = quiet_channels(spectrogram, scale)
    noise_filter = NoiseFilter(recording, scale, None, track, quiet, FOR_SPEECH)
    return _Method(SPEECH, "followed the noise through the speech", track, noise_filter)


def _in_words(methods: list[_Method], speech: Speech, mode: str) -> str:
    """What was done and, if the choice was ours, why."""
    if len(methods) > 1:
        steady, changing = methods
        return (
            f"Modes speech and steady: {speech.share:.0%} of this is speech, so"
            f" {changing.action}, and {steady.action}."
        )
    (method,) = methods
    reason = "there is music in this" if speech.has_music else "this may not be speech"
    reason = "this is speech" if speech.share else reason
    return f"Mode {method.mode}: {f'{reason}, so ' if mode == AUTO else ''}{method.action}."


def _described(spectrogram: Spectrogram, track: TrackedNoise, scale: float) -> Factorization:
    """Two components, on the frames and bins of the user's front-end."""

    def stretched(rows: np.ndarray, count: int) -> np.ndarray:
        return rows[:, np.rint(np.linspace(0, rows.shape[1] - 1, count)).astype(int)]

    spectra = stretched(track.spectra, spectrogram.n_bins).T
    levels = stretched(track.envelopes, spectrogram.n_frames) / scale
    return outline(spectrogram, track.last_fit, spectra, levels)


def _survey(spectrogram: Spectrogram, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Frames from all over the recording, and their power as (frames, bins)."""
    frames = spectrogram.spread(min(_SURVEY_FRAMES, spectrogram.capacity), SURVEY_LAGS)
    runs = (spectrogram.spectra(frames[run]) for run in spectrogram.runs(frames))
    return frames, np.vstack([power(spectra * np.float32(scale)) for spectra in runs])


def _remover(
    original: Recording, recording: Recording, methods: list[_Method], speech: Speech, reduce: float
) -> Callable[[int, int], np.ndarray]:
    """A function of (start, stop) that gives what to take out, as (channels, samples).

    `recording` is the original without its hum.
    """
    share = 1 - 10 ** (-reduce / 20)

    def removed(start: int, stop: int) -> np.ndarray:
        noise = np.zeros((recording.channels, stop - start), np.float32)
        if recording is not original:
            noise += share * (original.read(start, stop) - recording.read(start, stop))
        spoken = speech.weights(start, stop, recording.sr)
        for method in methods:
            weights = share * (spoken if method.mode == SPEECH else 1 - spoken)
            if method.noise_filter and weights.any():
                noise += weights * method.noise_filter.noise_in(start, stop)
        return noise

    return removed


def _found(task: Task, survey: np.ndarray) -> tuple[np.ndarray, bool]:
    """An example like the pauses, and whether it can be trusted at all."""
    short_time, sr = task.spectrogram.short_time, task.spectrogram.recording.sr
    pauses = from_pauses(survey, short_time, sr)
    if not survey.any():
        return pauses.example, False
    if reason := why_no_pause(survey, short_time, sr):
        note(f"no clear pause shows the noise in {reason}, so nothing is removed; {_HOW_TO_POINT}")
        return pauses.example, False
    if pauses.certainty < _SURE:
        note(f"no clear pause shows the noise, so less is removed; {_HOW_TO_POINT}")
    return pauses.example, True


def _checked(task: Task, survey: np.ndarray, example: np.ndarray) -> np.ndarray | None:
    """The user's example, made louder if the recording's floor is like it but far above it.

    None if it is no noise at all: a noise that comes and goes still shows in the quiet moments.
    """
    if not example.any():
        raise InputError(f"the example of the noise is silent; {_HOW_TO_POINT}")
    short_time, sr = task.spectrogram.short_time, task.spectrogram.recording.sr
    example = example / np.float32(max(np.abs(example).max() / _HIGHEST_PEAK, 1))
    (floor,) = floors(survey, short_time, sr, (QUIET,))
    match = Match.of(floor, example_power(example, short_time))
    is_long_enough = example.shape[1] >= _SHORTEST_STEADY * sr
    is_louder = survey.any() and match.decibels < -_OVER_THE_FLOOR_DB
    if is_louder and is_long_enough and not is_steady(example, sr):
        note("the example seems to be speech or music, so the noise is looked for in the pauses")
        return None
    factor = match.raising
    if factor > 1:
        decibels = 10 * np.log10(factor)
        note(f"the example is {decibels:.0f} dB quieter than the recording's noise, and is raised")
    return example * np.float32(np.sqrt(factor))


def _note_corrections(track: TrackedNoise) -> None:
    if np.mean([match.is_absent for match in track.matches]) > 0.5:
        note(
            "the example is louder than the recording's quiet moments, and unlike them, so most"
            f" of the recording is left as it is; {_HOW_TO_POINT}"
        )
    elif (factor := np.median([match.lowering for match in track.matches])) < 1:
        decibels = -10 * np.log10(factor)
        note(f"the example is {decibels:.0f} dB louder than the recording's noise, and is lowered")
    elif np.median(track.kept) < _MOSTLY_NOISE:
        note(
            f"the example holds more than a steady noise, and only that is removed; {_HOW_TO_POINT}"
        )


def _quietest(survey: np.ndarray) -> int:
    """A quiet frame that is not digital silence, nor at a fade's very end."""
    totals = survey.sum(axis=1)
    heard = np.flatnonzero(totals) if totals.any() else np.arange(len(totals))
    return int(heard[np.argsort(totals[heard])[int(QUIET * len(heard))]])


def _measured(
    recording: Recording, removed: Callable[[int, int], np.ndarray], at: int
) -> tuple[float, float]:
    """The level of the 0.1 s around that sample, and how far the filter lowers it, in dB."""
    reach = max(recording.sr // 20, 1)
    start = max(min(at, recording.n_samples - 1) - reach, 0)
    stop = min(at + reach, recording.n_samples)
    samples = recording.read(start, stop)
    before, after = _decibels(samples), _decibels(samples - removed(start, stop))
    return before, max(before - after, 0.0)


def _decibels(samples: np.ndarray) -> float:
    return float(10 * np.log10(np.mean(np.square(samples, dtype=np.float64)) + 1e-30))


class Noise(Guide):
    name = "noise"
    summary = "A noise, and all else"
    source_names = (CLEAN, NOISE)
    used_settings = (*SOLVER_SETTINGS, *FRAMING_SETTINGS)

    def __init__(self, noise: Any = None, reduce: float = REDUCE, mode: str = AUTO) -> None:
        if mode not in MODES:
            raise SettingsError(f"`mode` must be auto, speech or steady, not {mode!r}")
        self.mode = mode
        limits.check_number("`reduce`, in dB,", reduce, 0, _MOST_REDUCED)
        if isinstance(noise, str) and _BARE_TIMES.fullmatch(noise) and not Path(noise).exists():
            raise SettingsError(f"a passage of the recording needs an @; write @{noise}")
        is_auto = noise is None or (isinstance(noise, str) and noise == AUTO)
        self.noise, self.reduce = AUTO if is_auto else Passage.of(noise), reduce
        example = getattr(self.noise, "audio", None)
        is_saved = isinstance(example, Path) and example.suffix.lower() == ".npz"
        if is_saved or hasattr(example, "W"):
            raise SettingsError("a dictionary has no level; give the noise as audio")

    def split(self, task: Task) -> Split:
        sr, example, origin = task.spectrogram.recording.sr, None, PAUSES
        mode = self.mode
        if isinstance(self.noise, Passage) and mode == SPEECH:
            note("`mode='speech'` finds the noise by itself, so the example of it is not used")
        elif isinstance(self.noise, Passage):
            example = example_samples(self.noise.recordings("the noise", sr, task.passage), sr)
            origin = self.noise.in_words()
        return split_noise(task, example, origin, self.reduce, self.source_names, NOISE, mode)
