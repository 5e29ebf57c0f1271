"""Encoding Ogg Vorbis. PyAV has no good encoder for it, and libsndfile knows few tags."""

import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sepkit.audio.decode.ogg import replace_second_packet
from sepkit.audio.formats import FileFormat
from sepkit.audio.tags import Tags, picture_comment
from sepkit.utils.threads import pieces

_KILOBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250)  # for a channel, by quality from 0
_LARGEST_WRITE = 2**15  # frames; libsndfile's encoder crashes on a long one
_VENDOR = b"sepkit"


class VorbisEncoder:
    """A long comment holds the place of the real ones, which are put in at the end."""

    def __init__(self, file: BinaryIO, form: FileFormat, tags: Tags, stack: ExitStack) -> None:
        self._file, self._comments = file, _comment_packet(tags)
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


def _comment_packet(tags: Tags) -> bytes:
    names = {"track": "TRACKNUMBER", "disc": "DISCNUMBER", "album_artist": "ALBUMARTIST"}
    comments = {names.get(name, name.upper()): value for name, value in tags.text.items()}
    for number, (start, _, text) in enumerate(tags.markers):
        minutes, milliseconds = divmod(round(1000 * start), 60_000)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        comments |= {f"CHAPTER{number:03}": clock, f"CHAPTER{number:03}NAME": text}
    comments |= picture_comment(tags.cover) if tags.cover else {}
    fields = [f"{name}={value}".encode() for name, value in comments.items()]
    sized = [struct.pack("<I", len(field)) + field for field in [_VENDOR, *fields]]
    return b"\3vorbis" + sized[0] + struct.pack("<I", len(fields)) + b"".join(sized[1:]) + b"\1"
