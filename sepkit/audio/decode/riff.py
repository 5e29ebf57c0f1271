"""What the header of a WAV, AIFF, AU, CAF or W64 says, and the decoders do not pass on.

libsndfile reads a cut file without a word, stops where a stale header says, and prints warnings
when it opens an MP3.
"""

import io
import os
import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

EXTENSIBLE = 0xFFFE  # the format tag of a WAV that has a channel mask
_MASK_AT = 20  # bytes into its fmt chunk
_MPEG_TAGS = (b"\x50\0", b"\x55\0")
_MPEG_SYNC = b"\xff\xe0"  # a frame begins with eleven set bits
_MOST_CHUNKS = 1000
_PEEK = 24  # bytes at the start of a chunk's content
_ENDLESS = 2**62  # a writer that cannot go back states a huge length, or one like those below
_AU_ORDERS = {b".snd": ">", b"dns.": "<"}
_SOUND = (b"data", b"SSND")
_LARGEST = 2**32 - 1  # that a length of 32 bits can state
_LEAST_UNSTATED = 256  # bytes; fewer behind the sound are some program's litter
_TRAILERS = (b"ID3\2", b"ID3\3", b"ID3\4", b"APET", b"LIST", b"id3 ", b"ID3 ")  # even if cut short
_SCANNED = 2**20  # bytes at a time


class Header(NamedTuple):
    claimed: int | None  # bytes of audio
    present: int  # bytes from its start to the end of the file
    is_coded: bool  # MPEG or Ogg, or behind a tag
    mask: int  # a WAV's speakers, or 0
    mends: tuple[tuple[int, bytes], ...] = ()  # where a stale header is wrong, and what is right

    @property
    def is_cut_short(self) -> bool:
        return self.claimed is not None and self.present < self.claimed

    @property
    def overflows(self) -> bool:
        """Whether there is more sound than even a mended header can state."""
        return bool(self.mends) and self.present > _LARGEST


class Mended(io.FileIO):
    """A file that reads as if its header had been finished."""

    def __init__(self, path: os.PathLike[str], header: Header) -> None:
        super().__init__(path)
        self._mends = header.mends

    def read(self, size: int | None = -1, /) -> bytes:
        start, data = self.tell(), bytearray(super().read(size))
        for place, right in self._mends:
            for at, byte in enumerate(right, place - start):
                if 0 <= at < len(data):
                    data[at] = byte
        return bytes(data)

    def readinto(self, buffer: Any, /) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Chunking(NamedTuple):
    first: int  # where the chunks begin
    label: str  # the struct format of a chunk's name and length
    alignment: int
    counted: int = 0  # bytes of the label that the length includes


_CHUNKINGS = {
    b"RIFF": _Chunking(12, "<4sI", 2),
    b"RF64": _Chunking(12, "<4sI", 2),
    b"RIFX": _Chunking(12, ">4sI", 2),
    b"FORM": _Chunking(12, ">4sI", 2),
    b"caff": _Chunking(8, ">4sQ", 1),
    b"riff": _Chunking(40, "<4s12xQ", 8, counted=24),  # W64
}


def read_header(file: BinaryIO) -> Header:
    head, size = file.read(12).ljust(12, b"\0"), os.fstat(file.fileno()).st_size
    is_coded = head.startswith((b"ID3", b"OggS")) or head[:2] >= _MPEG_SYNC
    if order := _AU_ORDERS.get(head[:4]):
        start, length = struct.unpack_from(f"{order}II", head, 4)
        claimed = None if _is_unknown(length) else length
        is_stale = claimed is not None and _is_sound(file, start + length, size)
        unknown = (8, struct.pack("I", _LARGEST))
        return Header(claimed, size - start, False, 0, (unknown,) if is_stale else ())
    if chunking := _CHUNKINGS.get(head[:4]):
        order, mask = chunking.label[0], 0
        for name, start, length, content in _chunks(file, chunking, size):
            is_coded |= name == b"fmt " and content.startswith(_MPEG_TAGS)
            if name == b"fmt " and struct.unpack_from(f"{order}H", content)[0] == EXTENSIBLE:
                mask = struct.unpack_from(f"{order}I", content, _MASK_AT)[0]
            if name in _SOUND:
                claimed = None if _is_unknown(length) else length
                is_stale = claimed is not None and _goes_on(file, chunking, start + length, size)
                mends = tuple(_mends(file, chunking, size)) if is_stale else ()
                return Header(claimed, size - start, is_coded, mask, mends)
    return Header(None, 0, is_coded, 0)


def _chunks(
    file: BinaryIO, chunking: _Chunking, size: int
) -> Iterator[tuple[bytes, int, int, bytes]]:
    """Each one's name, and the place, length and first bytes of its content."""
    position, label_size = chunking.first, struct.calcsize(chunking.label)
    long_length = None  # RF64 states the length of its audio apart
    for _ in range(_MOST_CHUNKS):
        if (start := position + label_size) > size:
            return
        file.seek(position)
        name, length = struct.unpack(chunking.label, file.read(label_size))
        length = max(length - chunking.counted, 0)
        content = file.read(_PEEK).ljust(_PEEK, b"\0")
        if name == b"ds64":
            long_length = struct.unpack_from("<Q", content, 8)[0]
        elif name == b"data" and long_length is not None and _is_unknown(length):
            length = long_length
        yield name, start, length, content
        position = start + length + -length % chunking.alignment


def _is_unknown(length: int) -> bool:
    return length >= _ENDLESS or length == 2**32 - 1 or 2**31 - 2**13 <= length <= 2**31


def is_name(name: bytes) -> bool:
    return bool(re.fullmatch(rb"[ -~]{4}", name))


def _is_sound(file: BinaryIO, position: int, size: int) -> bool:
    """Whether the rest of the file is more than litter, or than the zeros of reserved room."""
    if size - position < _LEAST_UNSTATED:
        return False
    file.seek(position)
    return any(block.strip(b"\0") for block in iter(lambda: file.read(_SCANNED), b""))


def _goes_on(file: BinaryIO, chunking: _Chunking, end: int, size: int) -> bool:
    """Whether sound follows its stated end, as when a recorder died before it could say so."""
    label_size = struct.calcsize(chunking.label)
    for position in (end, end + -end % chunking.alignment):  # some writers leave out the pad
        if position + label_size > size:
            return False
        file.seek(position)
        name, length = struct.unpack(chunking.label, file.read(label_size))
        is_named = is_name(name) or length >= chunking.counted > 0
        if name in _TRAILERS or (is_named and position + length <= size):
            return False
    return _is_sound(file, end, size)


def _mends(file: BinaryIO, chunking: _Chunking, size: int) -> Iterator[tuple[int, bytes]]:
    """Give the place and the right value of each length, for sound that runs to the file's end."""
    code = chunking.label[0] + chunking.label[-1]
    width = struct.calcsize(code)

    def stated(length: int) -> bytes:
        return struct.pack(code, min(length, 256**width - 1))

    if width == 4:
        yield 4, stated(size - 8)
    elif chunking.counted:
        yield 16, stated(size)
    before = {}
    for name, start, _, content in _chunks(file, chunking, size):
        before[name] = start, content
        if name in _SOUND:
            break
    present = size - start
    if b"ds64" in before:
        yield 4, stated(_LARGEST)
        yield before[b"ds64"][0], struct.pack("<QQQ", size - 8, present, 0)
    else:
        yield start - width, stated(present + chunking.counted)
    if b"COMM" in before:  # AIFF counts its frames too
        channels, bits = struct.unpack_from(">H4xH", before[b"COMM"][1])
        yield before[b"COMM"][0] + 2, stated((present - 8) // max(channels * -(-bits // 8), 1))


def chunks(file: BinaryIO) -> list[tuple[bytes, range]]:
    """Give the name of each whole chunk, and where its content is."""
    file.seek(0)
    chunking, size = _CHUNKINGS[file.read(4)], os.fstat(file.fileno()).st_size
    found = []
    for name, start, length, _ in _chunks(file, chunking, size):
        if start + length > size or not (is_name(name) or (chunking.counted and length)):
            break
        found.append((name, range(start, start + length)))
        if name in _SOUND and _goes_on(file, chunking, start + length, size):
            break
    return found
