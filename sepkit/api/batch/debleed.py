"""Taking the bleed out of files, each to a file like itself."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sepkit.api.batch.paths import expand, names_one_file, place_files
from sepkit.api.batch.separation import INPUTS_OWN, choose_quality
from sepkit.api.debleed import settings_for
from sepkit.api.pipeline import origin_of
from sepkit.audio.decode.containers import sounds_in
from sepkit.audio.encode.writer import try_writing
from sepkit.audio.formats import Quality
from sepkit.audio.inputs import Upload, name_of
from sepkit.audio.likeness import LikeInput, note_changes, quality_for, stands_for
from sepkit.audio.reader import open_audio
from sepkit.audio.recording import Recording
from sepkit.guides.spatial.microphones import check_count, find_bleed
from sepkit.guides.spatial.recorders import Timing, find_aligned_bleed
from sepkit.results.export import STANDARD_STREAM, check_target, copy_input, write_stem
from sepkit.stems.base import Stems
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import OnProgress, note, reporting_to
from sepkit.utils.threads import using_threads


@dataclass(frozen=True)
class Written:
    """What became of one input, or of one of its audio streams."""

    input: Path
    file: Path
    summary: str
    offset_seconds: float | None  # as in `Timing`; None if it was not aligned
    drift_ppm: float | None


def debleed_files(
    inputs: Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str] = "debled",
    *,
    align: bool = True,
    format: str = INPUTS_OWN,
    bit_depth: int | None = None,
    bitrate: int | None = None,
    overwrite: bool = False,
    solver: str = "mm-log",
    n_threads: int | None = None,
    progress: OnProgress | None = None,
) -> list[Written]:
    """Write each file without its bleed. As they belong together, all checks come first.

    Parameters
    ----------
    inputs : list of paths
        A file for each microphone, a folder of them, or one file with a channel for each.
    output : path
        A folder that gets a file for each input. For one input, also a file.
    align : bool
        As in `debleed`.
    format : str
        As in `Separation.export`; by default each input's own.
    bit_depth, bitrate : int, optional
        As in `Separation.save`.
    overwrite : bool
        As in `Separation.export`.
    solver : str
        As in `debleed`.
    n_threads : int, optional
        As in `debleed`.
    progress : callable, optional
        As in `separate`.

    Returns
    -------
    list of Written
        For each microphone its `input`, `file`, `summary`, `offset_seconds` and `drift_ppm`.

    Examples
    --------
    >>> import soundfile
    >>> turns = np.repeat([[1, 0, 1, 0], [0, 1, 0, 1]], 16000, axis=1)
    >>> voices = np.random.default_rng(0).normal(0, 0.1, turns.shape) * turns
    >>> soundfile.write("pair.wav", (voices + 0.3 * voices[::-1]).T, 8000)
    >>> [written.file.name for written in debleed_files(["pair.wav"])]
    ['pair.wav']
    """
    settings, inputs = settings_for(solver), list(inputs)
    tracks, empty = expand(inputs, Path(output))
    if empty:
        raise InputError(f"{empty[0]} has no audio files; name the microphones' files")
    files = [track.input for track in tracks]
    if len(files) == 1 < len(inputs):
        raise InputError(f"{files[0]} is given more than once; give each microphone's own file")
    one_file = Path(output) if names_one_file(output) else None
    if one_file and (len(files) > 1 or output == STANDARD_STREAM):
        raise SettingsError(f"each microphone gets a file, so give a folder, not {output}")
    chosen = choose_quality(format, bit_depth, bitrate, one_file)
    sounds = [_Sound(file, n) for file in files for n in ([None] if one_file else _streams(file))]
    if len(sounds) > 1:
        check_count(len(sounds))
    qualities = [sound.quality(chosen) for sound in sounds]
    names, formats = [sound.name for sound in sounds], [quality.format for quality in qualities]
    targets = [one_file] if one_file else place_files(names, Path(output), formats)
    for target in targets:
        check_target(target, files, overwrite)
    with reporting_to(progress):
        recordings = [sound.opened(chosen) for sound in sounds]
    if one_file and recordings[0].channels == 1 and len(sounds_in(files[0])) > 1:
        raise SettingsError(f"each audio stream gets a file, so give a folder, not {output}")
    origins = [origin_of(s.file, x, 0, s.stream) for s, x in zip(sounds, recordings, strict=True)]
    for origin, quality in zip(origins, qualities, strict=True):
        try_writing(origin.in_quality(quality), origin.tags)

    written = []
    with reporting_to(progress), using_threads(n_threads):
        if align:
            bleeds, timings = find_aligned_bleed(recordings, settings)
        else:
            bleeds, timings = find_bleed(recordings, settings), [None] * len(recordings)
        for n, bleed in enumerate(bleeds):
            file, stream, target = sounds[n].file, sounds[n].stream, targets[n]
            cleaned = _Cleaned(recordings[n], bleed)
            if bleed.peak or stream or not stands_for(file, qualities[n]):
                where = {"stream": stream}
                write_stem(origins[n], where, cleaned, target, qualities[n], files, overwrite)
            else:
                copy_input(file, target, qualities[n], files, overwrite)
            summary = cleaned.summary() if bleed.peak else "left as it was"
            own = [timings[n]] if len(sounds) > 1 else timings
            summary += "".join(_described(timing, len(sounds) == 1) for timing in own if timing)
            clock = (own[0].offset_seconds, own[0].drift_ppm) if own[0] else (None, None)
            written.append(Written(Path(str(file)), target, summary, *clock))
    return written


def _streams(file: Path | Upload) -> list[int | None]:
    """A camera holds each microphone as an audio stream. None stands for a file's only one."""
    if len(streams := sounds_in(file)) < 2:
        return [None]
    note(f"{file} has {len(streams)} audio streams; each is a microphone, and gets its own file")
    return list(streams)


@dataclass(frozen=True)
class _Sound:
    """A file's sound, or one of its several audio streams."""

    file: Path | Upload
    stream: int | None

    @property
    def name(self) -> Path | Upload:
        """What its output is named after."""
        if not self.stream:
            return self.file
        own = Path(name_of(self.file))
        return Path(self.file).with_name(f"{own.stem}-stream{self.stream}{own.suffix}")

    def quality(self, chosen: Quality | LikeInput) -> Quality:
        if self.stream and isinstance(chosen, LikeInput):
            return chosen.lossless
        return quality_for(self.file, chosen, self.stream)

    def opened(self, chosen: Quality | LikeInput) -> Recording:
        recording = open_audio(self.file, stream=self.stream)
        if not self.stream:
            note_changes(self.file, chosen)
            return recording
        recording.name = f"stream {self.stream} of {recording.name}"
        if isinstance(chosen, LikeInput) and chosen.lossy.bitrate:
            note(f"{recording.name} is written as wav, so `bitrate` is not used; name a `format`")
        return recording


def _described(timing: Timing, is_channel: bool) -> str:
    """More clauses for a summary, or none if the clock is the reference's."""
    offset, drift, text = timing.offset_seconds, timing.drift_ppm, ""
    if is_channel and (offset or drift):
        side = "behind" if offset < 0 else "ahead of"
        text += f"; {timing.name} is {1000 * abs(offset):.1f} ms {side} {timing.reference}"
    elif offset or drift:
        side = "before" if offset < 0 else "after"
        text += f"; it starts {abs(offset):.3f} s {side} {timing.reference}"
    if drift:
        text += f", and its clock is {abs(drift):.1f} ppm {'faster' if drift > 0 else 'slower'}"
    if timing.jumps:
        text += f"; the offset jumps near {', '.join(f'{at:.0f} s' for at in timing.jumps)}"
    return text


class _Cleaned(Stems):
    """This one stem is a recording less its bleed. Both are measured while it is written."""

    def __init__(self, recording: Recording, bleed: Recording) -> None:
        super().__init__((1, recording.channels, recording.n_samples), recording.dtype)
        self.recording, self.bleed = recording, bleed
        # By a block's start, as a file that would clip is written twice.
        self.energies: dict[int, np.ndarray] = {}

    def read(self, start: int, stop: int) -> np.ndarray:
        heard, bleed = self.recording.read(start, stop), self.bleed.read(start, stop)
        self.energies[start] = np.square([heard, bleed], dtype=np.float64).sum(axis=2)
        return (heard - bleed)[None]

    def summary(self) -> str:
        heard, bleed = np.sum(list(self.energies.values()), axis=0)  # each by channel
        shares = bleed / np.where(heard > 0, heard, np.inf)
        return f"bleed was {', '.join(f'{share:.0%}' for share in shares)} of its energy"
