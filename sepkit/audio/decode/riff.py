"""What the header of a WAV, AIFF, AU, CAF or W64 says, and the decoders do not pass on.

libsndfile reads a cut file without a word, and prints warnings when it opens an MP3.
"""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

EXTENSIBLE = 0xFFFE  # the format tag of a WAV that has a channel mask
_MASK_AT = 20  # bytes into its fmt chunk
_MPEG_TAGS = (b"\x50\0", b"\x55\0")
_MPEG_SYNC = b"\xff\xe0"  # a frame begins with eleven set bits
_MOST_CHUNKS = 1000
_PEEK = 24  # bytes at the start of a chunk's content
_ENDLESS = 2**62  # a writer that cannot go back states a huge length, or one like those below
_AU_ORDERS = {b".snd": ">", b"dns.": "<"}


class Header(NamedTuple):
    claimed: int | None  # bytes of audio
    present: int  # bytes from its start to the end of the file
    is_coded: bool  # MPEG or Ogg, or behind a tag
    mask: int  # a WAV's speakers, or 0

    @property
    def is_cut_short(self) -> bool:
        return self.claimed is not None and self.present < self.claimed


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
        return Header(None if _is_unknown(length) else length, size - start, False, 0)
    if chunking := _CHUNKINGS.get(head[:4]):
        order, mask = chunking.label[0], 0
        for name, start, length, content in _chunks(file, chunking, size):
            is_coded |= name == b"fmt " and content.startswith(_MPEG_TAGS)
            if name == b"fmt " and struct.unpack_from(f"{order}H", content)[0] == EXTENSIBLE:
                mask = struct.unpack_from(f"{order}I", content, _MASK_AT)[0]
            if name in (b"data", b"SSND"):
                claimed = None if _is_unknown(length) else length
                return Header(claimed, size - start, is_coded, mask)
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


def wav_chunks(
    file: BinaryIO, names: tuple[bytes, ...], largest: int
) -> list[tuple[bytes, bytes]] | None:
    """The name and content of each such chunk. None if the file is no little-endian WAV."""
    file.seek(0)
    head, size = file.read(12), os.fstat(file.fileno()).st_size
    if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
        return None
    found = []
    for name, start, length, _ in _chunks(file, _CHUNKINGS[b"RIFF"], size):
        if name in names and length <= largest:
            file.seek(start)
            found.append((name, file.read(length)))
    return found
