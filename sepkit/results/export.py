"""Writing a mix of a result's sources as one file."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sepkit.audio import FORMATS, KIN
from sepkit.audio.decode.containers import Video, has_picture
from sepkit.audio.encode.writer import try_writing
from sepkit.audio.formats import Quality
from sepkit.audio.inputs import Upload
from sepkit.audio.likeness import has_lossy_sound, may_be_lossless, quality_for, stands_for
from sepkit.audio.recording import Recording
from sepkit.results.contents import Contents, Origin, stamp_of
from sepkit.results.manifest import files_of
from sepkit.results.stem_files import StemFiles, Target
from sepkit.stems.base import Stems
from sepkit.stems.mix import Mix
from sepkit.utils.errors import InputError, OutputError, SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.files import check_writable, replacing, writing_to
from sepkit.utils.threads import pieces

STANDARD_STREAM = "-"

_ROUNDING = 1e-5  # of the peak; what a transform and its inverse may change


def export(
    contents: Contents,
    target: Path | BinaryIO,
    mix: Mix,
    quality: Quality,
    overwrite: bool,
    heard: tuple[Path | Upload, Recording] | None = None,
) -> None:
    """`heard` is the input and all of its sound. If lossy and unchanged, it is only copied."""
    stem = contents.stems.mix(mix.weights(contents.names, contents.settings.get("namesakes")))
    inputs: list[Any] = [contents.origin.identity, *files_named_in(contents.settings)]
    if contents.folder:
        inputs += [contents.folder / name for name in files_of(contents.folder)]
    if heard:
        input, recording = heard
        stream = contents.settings.get("stream")
        is_worth_copying = has_lossy_sound(input, stream) and stands_for(input, quality, stream)
        if is_worth_copying and _is_unchanged(stem, recording):
            copy_input(input, target, quality, inputs, overwrite)
            return
    write_stem(contents.origin, contents.settings, stem, target, quality, inputs, overwrite)


def as_lossless_as_the_input(contents: Contents, quality: Quality) -> Quality:
    """Keep a lossless codec in the input's own container. Only the input can tell which it had."""
    origin = contents.origin
    source = origin.upload or (Path(origin.identity) if origin.stamp else None)
    if source and os.path.isfile(source):
        return quality_for(source, quality, contents.settings.get("stream"))  # type: ignore[arg-type]
    if may_be_lossless(origin.name, quality) and not quality.takes_picture:  # that is refused
        note(f"{origin.name} is gone, so its codec is unknown; the mix is lossy {quality.codec}")
    return quality


def _is_unchanged(stem: Stems, recording: Recording) -> bool:
    """Compare them up to the first block that differs."""
    for piece in pieces(recording.n_samples, stem.block):
        start, stop = piece.start, min(piece.stop, recording.n_samples)
        change = stem.read(start, stop)[0] - recording.read(start, stop)
        if np.abs(change).max() > _ROUNDING * recording.peak:
            return False
    return True


def copy_input(
    input: Path | Upload,
    target: Path | BinaryIO,
    quality: Quality,
    inputs: list[Any],
    overwrite: bool,
) -> None:
    """For sound from which nothing was removed: encoding it again could only lose something."""
    if quality.bitrate:
        note(f"nothing was removed from {input}, so it is copied, and `bitrate` is not used")
    _deliver(lambda path: shutil.copyfile(input, path), target, inputs, overwrite)


def write_stem(
    origin: Origin,
    settings: Mapping[str, Any],
    stem: Stems,
    target: Path | BinaryIO,
    quality: Quality,
    inputs: list[Any],
    overwrite: bool,
) -> None:
    if isinstance(target, Path):
        check_target(target, inputs, overwrite)
    form = origin.in_quality(quality)
    video = _video_of(origin, settings) if quality.takes_picture else None
    try_writing(form, origin.tags, video)

    def write(path: Path) -> None:
        StemFiles(stem, [Target(path, origin.tags, video)], "the mix").write(form, quality)

    _deliver(write, target, inputs, overwrite)


def _deliver(
    write: Callable[[Path], object], target: Path | BinaryIO, inputs: list[Any], overwrite: bool
) -> None:
    """Whole or not at all. An open file gets it only once it is whole."""
    if isinstance(target, Path):
        with replacing(target) as temporary:
            write(temporary)
            check_target(target, inputs, overwrite)  # again, as the work took a while
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mix")
        with writing_to(Path(folder)):
            write(path)
        with writing_to(Path("the output")), path.open("rb") as file:
            shutil.copyfileobj(file, target)
            target.flush()


def as_target(path: Any) -> Path | BinaryIO:
    if hasattr(path, "write"):
        return path
    if os.fspath(path) != STANDARD_STREAM:
        return Path(path)
    if sys.stdout.isatty():
        raise SettingsError(
            "the name - sends audio to standard output; redirect it, as in > mix.wav"
        )
    return sys.stdout.buffer


def format_for(target: Path | BinaryIO, format: str | None) -> str:
    """A file's extension gives its format."""
    if not isinstance(target, Path):
        return format or "wav"
    extension = target.suffix[1:].lower()
    if extension not in FORMATS | KIN:
        raise SettingsError(
            f"{target} does not end in a format that sepkit writes: {', '.join(FORMATS)};"
            " change its extension, or end a folder's name with /"
        )
    if format not in (None, extension):
        raise SettingsError(f"{target} would not be {format}; leave the format out")
    return extension


def check_target(path: Path, inputs: list[Any], overwrite: bool) -> None:
    if os.path.lexists(path):
        check_is_no_input(path, inputs)
        if not (path.is_file() or path.is_symlink()):
            raise OutputError(f"{path} exists and is not a plain file; choose another name")
        if not overwrite:
            raise OutputError(f"{path} exists; choose another name, or pass `overwrite=True`")
    check_writable(path.parent)


def check_is_no_input(path: Path, inputs: list[Any]) -> None:
    if any(_is_same(path, other) for other in inputs):
        raise OutputError(f"{path} is an input, which is never replaced; choose another name")


def _is_same(path: Path, other: Any) -> bool:
    with suppress(OSError, ValueError):
        return path.samefile(other)
    return False


def files_named_in(settings: Any) -> Iterator[str]:
    """Whatever in a guide's settings could be a path, such as an example or a score."""
    if isinstance(settings, str):
        yield from (settings, settings.rpartition("@")[0])
    elif isinstance(settings, Mapping):
        for value in settings.values():
            yield from files_named_in(value)


def _video_of(origin: Origin, settings: Mapping[str, Any]) -> Video | None:
    """None if the input has no picture."""
    source = origin.upload or _unchanged_input(origin)
    if source is None or not has_picture(source):
        return None
    start, duration = settings.get("start", 0), settings.get("duration")
    return Video(source, settings.get("stream"), origin.time_zero, start, duration)


def _unchanged_input(origin: Origin) -> Path | None:
    """None if the input was no file."""
    if not origin.stamp:
        return None
    path = Path(origin.identity)
    if not os.path.isfile(path) or stamp_of(path) != origin.stamp:
        raise InputError(
            f"the picture would come from {path}, which has moved or changed; put it back, or"
            " write a format with sound alone"
        )
    return path
