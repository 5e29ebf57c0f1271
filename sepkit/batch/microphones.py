"""Taking the bleed out of files, each to a file like itself."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.formats import Quality
from sepkit.audio.reading import open_audio
from sepkit.audio.recording import Recording
from sepkit.audio.uploads import Upload, name_of
from sepkit.audio.writing import try_writing
from sepkit.batch.delivery import like_input
from sepkit.batch.job import Outcome
from sepkit.batch.placing import expand, names_one_file, place_files
from sepkit.errors import InputError, SettingsError
from sepkit.separation.debleeding import check_count, find_bleed, settings_for
from sepkit.separation.pipeline import origin_of
from sepkit.stems.base import Stored
from sepkit.storage import replacing
from sepkit.store.exporting import check_target, format_for, write_stem
from sepkit.threads import pieces, using_threads

_BLOCK = 2**20


def debleed_files(
    inputs: Iterable[str],
    output: str,
    *,
    format: str | None = None,
    bit_depth: int | None = None,
    bitrate: int | None = None,
    overwrite: bool = False,
    solver: str = "mm-log",
    n_threads: int | None = None,
) -> list[Outcome]:
    """All that can be refused is refused before the work, as the files belong together."""
    settings = settings_for(solver)
    tracks, empty = expand(inputs, Path(output))
    if empty:
        raise InputError(f"{empty[0]} has no audio files; name the microphones' files")
    files = [track.input for track in tracks]
    if len(files) > 1:
        check_count(len(files))
    if is_one_file := names_one_file(output):
        if len(files) > 1 or output == "-":
            raise SettingsError(f"each microphone gets a file, so give a folder, not {output}")
        format = format_for(Path(output), format)
    qualities = [
        Quality(format, bit_depth, bitrate)
        if format
        else like_input(name_of(file), bit_depth, bitrate)
        for file in files
    ]
    formats = [quality.format for quality in qualities]
    targets = [Path(output)] if is_one_file else place_files(files, Path(output), formats)
    for target in targets:
        check_target(target, files, overwrite)
    recordings = [open_audio(file) for file in files]
    origins = list(map(origin_of, files, recordings))
    for origin, quality in zip(origins, qualities, strict=True):
        try_writing(origin.in_quality(quality), origin.tags)

    outcomes = []
    with using_threads(n_threads):
        for n, bleed in enumerate(find_bleed(recordings, settings)):
            file, target = files[n], targets[n]
            if bleed.peak or bit_depth or bitrate or not _is_alike(file, target):
                stem = _without(recordings[n], bleed)
                write_stem(origins[n], {}, stem, target, qualities[n], files, overwrite)
            else:  # encoding it again could only lose something
                with replacing(target) as temporary:
                    shutil.copyfile(file, temporary)
            summary = _summary(recordings[n], bleed)
            outcomes.append(Outcome(Path(str(file)), "done", file=target, summary=summary))
    return outcomes


def _is_alike(file: Path | Upload, target: Path) -> bool:
    return Path(name_of(file)).suffix.lower() == target.suffix.lower()


def _without(recording: Recording, bleed: Recording) -> Stored:
    def read(start: int, stop: int) -> Any:
        return recording.read(start, stop) - bleed.read(start, stop)

    return Stored([read], (1, recording.channels, recording.n_samples), recording.dtype)


def _summary(recording: Recording, bleed: Recording) -> str:
    if not bleed.peak:
        return "left as it was"
    blocks = pieces(recording.n_samples, _BLOCK)
    taken, heard = (
        sum(np.square(own.read(b.start, b.stop) / recording.peak).sum(axis=1) for b in blocks)
        for own in (bleed, recording)
    )
    shares = np.atleast_1d(taken / np.maximum(heard, 1e-30))
    return f"bleed was {', '.join(f'{share:.0%}' for share in shares)} of its energy"
