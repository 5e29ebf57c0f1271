"""Encoding Ogg Vorbis. PyAV has no good encoder for it, and libsndfile knows few tags."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sepkit.audio.decode.ogg import replace_second_packet
from sepkit.audio.formats import FileFormat
from sepkit.audio.tags import Tags
from sepkit.audio.tags.comments import ogg_comments
from sepkit.utils.threads import pieces

_KILOBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250)  # for a channel, by quality from 0
_LARGEST_WRITE = 2**15  # frames; libsndfile's encoder crashes on a long one


class VorbisEncoder:
    """A long comment holds the place of the real ones, which are put in at the end."""

    def __init__(self, file: BinaryIO, form: FileFormat, tags: Tags, stack: ExitStack) -> None:
        self._file, self._comments = file, b"\3vorbis" + ogg_comments(tags) + b"\1"
        each = (form.bitrate or 0) / form.channels
        quality = float(np.interp(each, _KILOBITS, np.linspace(0, 1, len(_KILOBITS))))
        settings: dict[str, Any] = {"format": "OGG", "compression_level": 1 - quality}
        with self._naming_the_cause():
            self._sound = soundfile.SoundFile(
                file.fileno(), "w", form.sr, form.channels, closefd=False, **settings
            )
            stack.enter_context(self._sound)
            self._sound.comment = "_" * len(self._comments)

    def write(self, frames: np.ndarray) -> None:
        with self._naming_the_cause():
            for piece in pieces(len(frames), _LARGEST_WRITE):
                self._sound.write(frames[piece])

    def close(self) -> None:
        with self._naming_the_cause():
            self._sound.close()
        self._probe()  # it does not report a failure of its last writes
        replace_second_packet(self._file, self._comments)

    @contextmanager
    def _naming_the_cause(self) -> Iterator[None]:
        try:
            yield
        except (soundfile.SoundFileError, AssertionError) as error:  # the latter is a short write
            self._probe()
            raise OSError(None, str(error)) from None

    def _probe(self) -> None:
        """Raises if the file cannot grow, with the reason that libsndfile keeps to itself."""
        descriptor = self._file.fileno()
        end = os.lseek(descriptor, 0, os.SEEK_END)
        for _ in range(2):  # the first may be cut short without an error
            os.write(descriptor, bytes(4096))
        os.ftruncate(descriptor, end)
