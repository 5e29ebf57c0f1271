"""Writing WAV. Neither libsndfile nor FFmpeg writes speakers, markers and a cover together."""

import os
import struct
from typing import BinaryIO

import numpy as np

from sepkit.audio.decode.riff import EXTENSIBLE
from sepkit.audio.formats import FileFormat
from sepkit.audio.layouts import channel_mask, needs_stating
from sepkit.audio.tags import TIMECODE, Tags, picture_type

LARGEST = 2**32 - 2**16  # bytes; past it, plain WAV silently reads back short, so RF64 is written

_PCM = 1  # format tags
_FLOAT = 3
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_UNKNOWN = 2**32 - 1
_BEXT_SIZE = 602  # bytes, before its coding history
_TIMECODE_AT = 338  # bytes into it
# By FFmpeg's names. Other tags, and the cover, need an ID3 chunk.
_INFO = {"title": b"INAM", "artist": b"IART", "album": b"IPRD", "date": b"ICRD", "genre": b"IGNR"}
_INFO |= {"comment": b"ICMT", "copyright": b"ICOP", "track": b"IPRT", "encoded_by": b"ITCH"}
_IN_BEXT = {TIMECODE, "originator_reference", "creation_time", "umid", "coding_history"}
_ID3 = {"title": "TIT2", "artist": "TPE1", "album": "TALB", "date": "TDRC", "genre": "TCON"}
_ID3 |= {"album_artist": "TPE2", "composer": "TCOM", "disc": "TPOS", "track": "TRCK"}
_UTF8 = b"\3"  # ID3's code for the encoding
_FRONT_COVER = b"\3"  # and for the kind of picture


class WavEncoder:
    """The length is known beforehand, so the file is written from start to end."""

    def __init__(self, file: BinaryIO, form: FileFormat, n_samples: int, tags: Tags) -> None:
        self._file, self._is_packed = file, form.bits == 24
        width = (form.bits or {"float": 32, "double": 64}[form.encoding]) // 8
        size = n_samples * form.channels * width
        before = _format_chunks(form, width, n_samples) + _broadcast_chunks(tags)
        self._after = bytes(size % 2) + _marker_chunks(tags, form.sr) + _tag_chunks(tags)
        total = len(b"WAVE") + len(before) + 8 + size + len(self._after)
        head = b"RIFF" + struct.pack("<I", min(total, _UNKNOWN)) + b"WAVE"
        if total > LARGEST:
            ds64 = _chunk(b"ds64", struct.pack("<QQQI", total + 36, size, n_samples, 0))
            head, size = b"RF64" + struct.pack("<I", _UNKNOWN) + b"WAVE" + ds64, _UNKNOWN
        file.write(head + before + b"data" + struct.pack("<I", size))

    def write(self, frames: np.ndarray) -> None:
        data = frames.reshape(-1, 1).view(np.uint8)
        self._file.write(np.ascontiguousarray(data[:, 1:] if self._is_packed else data).data)
        if hasattr(os, "posix_fadvise"):  # closing waits for the disk, so set it going now
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def close(self) -> None:
        self._file.write(self._after)


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def _format_chunks(form: FileFormat, width: int, n_samples: int) -> bytes:
    kind, frame = _PCM if form.bits else _FLOAT, form.channels * width
    layout = struct.pack("<HIIHH", form.channels, form.sr, form.sr * frame, frame, 8 * width)
    fmt = struct.pack("<H", kind) + layout + (b"" if form.bits else bytes(2))
    if needs_stating(form.channels, form.speakers):
        more = struct.pack("<HIH", 8 * width, channel_mask(form.speakers), kind) + _GUID_TAIL
        fmt = struct.pack("<H", EXTENSIBLE) + layout + struct.pack("<H", len(more)) + more
    fact = b"" if form.bits else _chunk(b"fact", struct.pack("<I", min(n_samples, _UNKNOWN)))
    return _chunk(b"fmt ", fmt) + fact


def _broadcast_chunks(tags: Tags) -> bytes:
    chunks = dict(tags.chunks)
    if tags.text.get(TIMECODE, "").isdecimal():
        bext = bytearray(chunks.get("bext", b"").ljust(_BEXT_SIZE, b"\0"))
        struct.pack_into("<Q", bext, _TIMECODE_AT, int(tags.text[TIMECODE]) % 2**64)
        chunks["bext"] = bytes(bext)
    return b"".join(_chunk(name.encode(), content) for name, content in chunks.items())


def _marker_chunks(tags: Tags, sr: int) -> bytes:
    cues, labels = b"", b""
    for number, (start, length, text) in enumerate(tags.markers, 1):
        at, count = (min(round(seconds * sr), _UNKNOWN) for seconds in (start, length))
        cues += struct.pack("<II4sIII", number, at, b"data", 0, 0, at)
        if text:
            labels += _chunk(b"labl", struct.pack("<I", number) + text.encode() + b"\0")
        if count:
            labels += _chunk(b"ltxt", struct.pack("<II4s8x", number, count, b"rgn "))
    listed = _chunk(b"LIST", b"adtl" + labels) if labels else b""
    return _chunk(b"cue ", struct.pack("<I", len(tags.markers)) + cues) + listed if cues else b""


def _tag_chunks(tags: Tags) -> bytes:
    in_bext = _IN_BEXT if "bext" in tags.chunks else {TIMECODE}
    text = {name: value for name, value in tags.text.items() if name not in in_bext}
    info = b"".join(_chunk(_INFO[n], text[n].encode() + b"\0") for n in text if n in _INFO)
    needs_id3 = tags.cover or not text.keys() <= _INFO.keys()
    id3 = _chunk(b"id3 ", _id3(text, tags.cover)) if needs_id3 else b""
    return (_chunk(b"LIST", b"INFO" + info) if info else b"") + id3


def _id3(text: dict[str, str], cover: bytes | None) -> bytes:
    """Version 2.4."""

    def sized(content: bytes, flags: bytes = b"") -> bytes:
        return bytes(len(content) >> shift & 0x7F for shift in (21, 14, 7, 0)) + flags + content

    frames = []
    for name, value in text.items():
        kind = _ID3.get(name, name)
        if not (len(kind) == 4 and kind.isascii() and kind.isupper() and kind.startswith("T")):
            kind, value = "TXXX", f"{name}\0{value}"
        frames.append((kind.encode(), value.encode()))
    if cover:
        frames.append(
            (b"APIC", picture_type(cover).encode() + b"\0" + _FRONT_COVER + b"\0" + cover)
        )
    body = b"".join(kind + sized(_UTF8 + content, bytes(2)) for kind, content in frames)
    return b"ID3\4\0\0" + sized(body)
