"""Writing one audio file in blocks, and finding out beforehand what it will hold."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.decode.containers import Video
from sepkit.audio.encode.quicktime import carry_over
from sepkit.audio.encode.tagging import finish_tags, for_ffmpeg, lost_in
from sepkit.audio.encode.vorbis import VorbisEncoder
from sepkit.audio.encode.wav import WavEncoder
from sepkit.audio.formats import FileFormat
from sepkit.audio.tags import Tags, read_tags
from sepkit.utils.errors import InputError, cause
from sepkit.utils.feedback import listening, note
from sepkit.utils.files import writing_to

_TRIAL_SECONDS = 0.25


@contextmanager
def writer(
    path: Path,
    form: FileFormat,
    n_samples: int,
    tags: Tags,
    video: Video | None = None,
    digest: Any = None,
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that takes what `form.encode` gives. A failure to write is an `OSError`.

    `digest`, one of hashlib's, is given the bytes of the finished file.
    """
    with ExitStack() as stack:
        file = stack.enter_context(path.open("w+b"))
        encoder: Any
        if form.format == "wav":
            encoder = WavEncoder(file, form, n_samples, tags, digest)
        elif form.format == "ogg":
            encoder = VorbisEncoder(file, form, tags, stack)
        else:
            from sepkit.audio.encode.pyav import CodedEncoder

            stack.enter_context(_refusing(form))
            given = for_ffmpeg(tags, form.format, n_samples / form.sr)
            encoder = CodedEncoder(file, form, given, video, stack)
        yield encoder.write
        encoder.close()
        finish_tags(file, form.format, tags)
        if video and form.format in ("mp4", "mov"):
            with open(video.source, "rb") as source:
                carry_over(source, file)
        if digest and form.format != "wav":  # the other encoders go back over what they wrote
            file.seek(0)
            hashlib.file_digest(file, lambda: digest)


@contextmanager
def _refusing(form: FileFormat) -> Iterator[None]:
    import av

    try:
        yield
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"{form.format} cannot hold this recording ({cause(error)}); write wav, or mkv for a"
            " video"
        ) from None


def try_writing(form: FileFormat, tags: Tags, video: Video | None = None) -> None:
    """Write a moment of silence, to refuse what the format cannot hold and note what it drops."""
    if form.format == "wav" and tags == Tags():
        return
    n_samples = max(round(_TRIAL_SECONDS * form.sr), 1)
    moment = video and replace(video, start=0.0, duration=_TRIAL_SECONDS)
    early = replace(tags, markers=tuple(m._replace(start=0, length=0.1) for m in tags.markers[:1]))
    with (
        writing_to(Path(tempfile.gettempdir())),
        tempfile.TemporaryDirectory() as folder,
        listening(on_note=lambda _: None),  # the real file has its own notes
    ):
        with writer(path := Path(folder, "trial"), form, n_samples, early, moment) as write:
            write(form.encode(np.zeros((form.channels, n_samples))))
        found = read_tags(path, form.sr)
    if lost := lost_in(form.format, tags, found):
        note(f"{form.format} cannot keep these tags: {', '.join(lost)}")
