"""Writing WAV. Neither libsndfile nor FFmpeg writes speakers, markers and a cover together."""

import os
import struct
from typing import Any, BinaryIO

import numpy as np

from sepkit.audio.decode.riff import EXTENSIBLE
from sepkit.audio.formats import FileFormat
from sepkit.audio.layouts import channel_mask, needs_stating
from sepkit.audio.tags import Tags
from sepkit.audio.tags.chunks import chunk, chunks_after_sound, chunks_before_sound

LARGEST = 2**32 - 2**16  # bytes; past it, plain WAV silently reads back short, so RF64 is written

_PCM = 1  # format tags
_FLOAT = 3
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_UNKNOWN = 2**32 - 1


class WavEncoder:
    """The length is known beforehand, so the file is written, and hashed, from start to end."""

    def __init__(
        self, file: BinaryIO, form: FileFormat, n_samples: int, tags: Tags, digest: Any = None
    ) -> None:
        self._file, self._digest, self._is_packed = file, digest, form.bits == 24
        width = (form.bits or {"float": 32, "double": 64}[form.encoding]) // 8
        size = n_samples * form.channels * width
        before = _format_chunks(form, width, n_samples) + chunks_before_sound(tags)
        self._after = bytes(size % 2) + chunks_after_sound(tags, form.sr)
        total = len(b"WAVE") + len(before) + 8 + size + len(self._after)
        head = b"RIFF" + struct.pack("<I", min(total, _UNKNOWN)) + b"WAVE"
        if total > LARGEST:
            ds64 = chunk(b"ds64", struct.pack("<QQQI", total + 36, size, n_samples, 0))
            head, size = b"RF64" + struct.pack("<I", _UNKNOWN) + b"WAVE" + ds64, _UNKNOWN
        self._put(head + before + b"data" + struct.pack("<I", size))

    def write(self, frames: np.ndarray) -> None:
        data = frames.reshape(-1, 1).view(np.uint8)
        self._put(np.ascontiguousarray(data[:, 1:] if self._is_packed else data).data)
        if hasattr(os, "posix_fadvise"):  # closing waits for the disk, so set it going now
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def close(self) -> None:
        self._put(self._after)

    def _put(self, data: bytes | memoryview) -> None:
        self._file.write(data)
        if self._digest:
            self._digest.update(data)


def _format_chunks(form: FileFormat, width: int, n_samples: int) -> bytes:
    kind, frame = _PCM if form.bits else _FLOAT, form.channels * width
    layout = struct.pack("<HIIHH", form.channels, form.sr, form.sr * frame, frame, 8 * width)
    fmt = struct.pack("<H", kind) + layout + (b"" if form.bits else bytes(2))
    if needs_stating(form.channels, form.speakers):
        more = struct.pack("<HIH", 8 * width, channel_mask(form.speakers), kind) + _GUID_TAIL
        fmt = struct.pack("<H", EXTENSIBLE) + layout + struct.pack("<H", len(more)) + more
    fact = b"" if form.bits else chunk(b"fact", struct.pack("<I", min(n_samples, _UNKNOWN)))
    return chunk(b"fmt ", fmt) + fact
