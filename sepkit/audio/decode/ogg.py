"""Cutting an Ogg file into unbroken parts, at each link of a chain and at each lost page.

FFmpeg cannot follow a chain whose format changes, and finds a hole only a page after it.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any, BinaryIO

from sepkit.audio.decode.containers import Excerpt

CAPTURE = b"OggS"

_HEADER = struct.Struct("<4sBBqIIIB")
_FLAGS_AT = 5  # in a page's header
_CHECKSUM_AT = slice(22, 26)
_FIRST = 2  # the flag of a stream's first page
_LAST = 4  # and of its last
_FULL_SEGMENT = 255  # bytes; a shorter one ends its packet
_SEARCHED = 2**16  # bytes at a time
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True)
class Opening:
    """A stream's first page in a part, as a file. Its granule says when its sound ends."""

    data: bytes
    granule: int
    is_all: bool  # the stream has no other page


@dataclass(frozen=True)
class Part:
    """Bytes that decode as a file of their own."""

    source: Any
    resumes: bool = False  # it goes on by the clock of the part before
    lost_start: bool = False
    lost_end: bool = False
    openings: dict[int, Opening] = field(default_factory=dict)  # by the stream's index


@dataclass(frozen=True)
class _Page:
    span: range
    flags: int
    granule: int
    serial: int
    number: int


def parts(file: BinaryIO, span: range) -> Iterator[Part]:
    link: list[_Page] = []
    for page in _pages(file, span):
        if page.flags & _FIRST and link and not link[-1].flags & _FIRST:
            yield from _parts_of_link(file, link, page.span.start)
            link = []
        link.append(page)
    if link:
        yield from _parts_of_link(file, link, span.stop)


def _parts_of_link(file: BinaryIO, pages: list[_Page], stop: int) -> Iterator[Part]:
    # Header pages have the granule 0, or -1 where no packet ends on them.
    n_headers = next((i for i, page in enumerate(pages) if page.granule > 0), len(pages))
    while n_headers and pages[n_headers - 1].granule:
        n_headers -= 1
    if not 0 < n_headers < len(pages):
        yield Part(Excerpt(file, range(pages[0].span.start, stop)))
        return
    headers = range(pages[0].span.start, pages[n_headers - 1].span.stop)
    serials = [page.serial for page in pages if page.flags & _FIRST]
    runs = _unbroken_runs(pages[n_headers:])
    for run in runs:
        body = range(run[0].span.start, run[-1].span.stop)
        resumes = run is not runs[0]
        lost_start = resumes or body.start > headers.stop
        lost_end = run is runs[-1] and body.stop < stop and not run[-1].flags & _LAST
        openings = {
            index: opening
            for index, serial in enumerate(serials)
            if (opening := _opening(file, headers, [p for p in run if p.serial == serial]))
        }
        yield Part(Excerpt(file, headers, body), resumes, lost_start, lost_end, openings)


def _opening(file: BinaryIO, headers: range, pages: list[_Page]) -> Opening | None:
    data = Excerpt(file, headers).read(len(headers))
    for page in pages:
        # FFmpeg would trim a page that is marked as the last.
        data += _unmarked_as_last(Excerpt(file, page.span).read(len(page.span)))
        if page.granule > 0:
            return Opening(data, page.granule, bool(page.flags & _LAST))
    return None


def _unbroken_runs(pages: list[_Page]) -> list[list[_Page]]:
    runs: list[list[_Page]] = [[]]
    expected: dict[int, int] = {}
    for page in pages:
        if page.number > expected.get(page.serial, page.number):
            runs.append([])
        expected[page.serial] = page.number + 1
        runs[-1].append(page)
    return runs


def _pages(file: BinaryIO, span: range) -> Iterator[_Page]:
    """The pages that are whole."""
    position = span.start
    while position + _HEADER.size <= span.stop:
        file.seek(position)
        data = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        capture, _, flags, granule, serial, number, _, n_segments = _HEADER.unpack(data)
        if capture == CAPTURE:
            sizes = file.read(n_segments)
            data += sizes + file.read(sum(sizes))
            if data[_CHECKSUM_AT] == _checksum(data):
                yield _Page(range(position, position + len(data)), flags, granule, serial, number)
                position += len(data)
                continue
        file.seek(position + 1)
        found = file.read(_SEARCHED + len(CAPTURE)).find(CAPTURE)
        position += 1 + (found if found >= 0 else _SEARCHED)


def _checksum(page: bytes | bytearray) -> bytes:
    """Ogg's CRC is zlib's with every bit order reversed, and without its two inversions."""
    blank = bytearray(page)
    blank[_CHECKSUM_AT] = bytes(4)
    mirrored = zlib.crc32(blank.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(_MIRRORED)


def _unmarked_as_last(page: bytes) -> bytes:
    changed = bytearray(page)
    changed[_FLAGS_AT] &= ~_LAST
    changed[_CHECKSUM_AT] = _checksum(changed)
    return bytes(changed)


def second_packets(file: BinaryIO, span: range) -> list[bytes]:
    """Give each stream's second packet, which holds its comments."""
    packets: dict[int, list[bytearray]] = {}
    for page in _pages(file, span):
        if page.granule > 0:
            break
        data = BytesIO(Excerpt(file, page.span).read(len(page.span)))
        found = packets.setdefault(page.serial, [bytearray()])
        for size in data.read(data.read(_HEADER.size)[-1]):
            found[-1] += data.read(size)
            if size < _FULL_SEGMENT:
                found.append(bytearray())
    return [bytes(found[1]) for found in packets.values() if len(found) > 2]


def replace_second_packet(file: BinaryIO, packet: bytes) -> None:
    """In place, so it must be no longer than the old one. What is left over is zeros."""
    file.seek(0)
    new, n_ended = BytesIO(packet), 0  # packets
    while n_ended < 2:
        start, page = file.tell(), bytearray(file.read(_HEADER.size))
        page += (sizes := file.read(page[-1]))
        for size in sizes:
            segment = file.read(size)
            if n_ended == 1:
                segment = new.read(size).ljust(size, b"\0")
            page += segment
            n_ended += size < _FULL_SEGMENT
        page[_CHECKSUM_AT] = _checksum(page)
        file.seek(start)
        file.write(page)
