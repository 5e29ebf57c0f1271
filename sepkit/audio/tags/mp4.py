"""The list of tags in an MP4 (`ilst`), of which FFmpeg reads and writes only a part."""

import os
import re
import struct
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from sepkit.audio.tags import names
from sepkit.audio.tags.model import (
    SEPARATOR,
    Block,
    Tags,
    gathered,
    valid_text,
    with_pictures,
)

_FAMILY = "MP4 atom"
_FIELDS = names.inverse(names.MP4)
_PATH = ("moov", "udta", "meta", "ilst")
_ITUNES = b"com.apple.iTunes"
_FREE_TEXT = "----"
_TEXT = 1  # kinds of data
_INTEGER = 21
_WIDTHS = {"tmpo": 2, "cpil": 1, "stik": 1}  # bytes of an integer
_COUNTS = ("trkn", "disk")
_PASSED_OVER = ("©too", "pgap", "gnre", "free")  # stale, or read by FFmpeg under another name
_NOT_IN_THE_LIST = re.compile(r"creation_time|timecode|location.*|com\.(apple|android)\..*")
_READ_BY_FFMPEG = re.compile(r"©...|meta|chpl|loci|cprt|desc|keyw|free")
_MOST_ATOMS = 10_000


def atoms(file: BinaryIO, span: range) -> Iterator[tuple[str, range]]:
    """Give the name of each, and where its content is."""
    position = span.start
    for _ in range(_MOST_ATOMS):
        if position + 8 > span.stop:
            return
        file.seek(position)
        size, name = struct.unpack(">I4s", file.read(8))
        if size == 1:
            size = int.from_bytes(file.read(8))
        if not file.tell() <= position + size <= span.stop:
            return
        yield name.decode("latin-1"), range(file.tell(), position := position + size)


def atoms_in(data: bytes) -> list[tuple[str, bytes]]:
    return [(name, data[s.start : s.stop]) for name, s in atoms(BytesIO(data), range(len(data)))]


def _find_list(file: BinaryIO) -> list[range]:
    """Give the content of each atom on the way to the list, or nothing if it is not iTunes's."""
    spans, span = [], range(file.seek(0, os.SEEK_END))
    for name in _PATH:
        inside = dict(atoms(file, span))
        if name not in inside or "keys" in inside:
            return []
        spans.append(inside[name])
        span = inside[name][4:] if name == "meta" else inside[name]  # it begins with a version
    return spans


def _items(file: BinaryIO, span: range) -> list[tuple[str, bytes]]:
    file.seek(span.start)
    return atoms_in(file.read(len(span)))


def _beside_the_list(file: BinaryIO) -> list[str]:
    """Name the other user data, such as a camera's or XMP, which is not copied."""
    span = range(file.seek(0, os.SEEK_END))
    for name in _PATH[:2]:
        span = dict(atoms(file, span)).get(name, range(0))
    return [name for name, _ in atoms(file, span) if not _READ_BY_FFMPEG.fullmatch(name)]


def read_mp4(file: BinaryIO) -> Tags:
    blocks = [Block("", f"{_FAMILY} {name}") for name in _beside_the_list(file)]
    if not (spans := _find_list(file)):
        return Tags(blocks=tuple(blocks))
    pairs, pictures = [], []
    for name, content in _items(file, spans[-1]):
        parts = atoms_in(content)
        data = [part for kind, part in parts if kind == "data"]
        is_text = all(int.from_bytes(part[:4]) == _TEXT for part in data)
        words = valid_text(dict(parts).get("name", b"")[4:])
        if name in _PASSED_OVER or names.is_stale(words):
            continue
        if name == "covr":
            pictures += [(0, part[8:], Block(_FAMILY, name, atom("data", part))) for part in data]
        elif name in _FIELDS:
            pairs += [(_FIELDS[name], _value(name, part[8:])) for part in data]
        elif name == _FREE_TEXT and is_text:
            pairs += [(words, valid_text(part[8:])) for part in data]
            if dict(parts).get("mean", b"")[4:] != _ITUNES:  # only its owner's name finds it
                blocks.append(Block(_FAMILY, name, content, names.common_name(words)))
        else:
            blocks.append(Block(_FAMILY, name, content))
    return Tags(gathered(pairs), blocks=tuple(blocks)) | with_pictures(pictures)


def _value(name: str, data: bytes) -> str:
    if name in _COUNTS:
        number, total = int.from_bytes(data[2:4]), int.from_bytes(data[4:6])
        return f"{number}/{total}" if total else str(number)
    return str(int.from_bytes(data[:8])) if name in _WIDTHS else valid_text(data)


def atom(name: str, content: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(content), name.encode("latin-1")) + content


def _data(kind: int, value: bytes) -> bytes:
    return atom("data", struct.pack(">II", kind, 0) + value)


def _item(name: str, value: str) -> bytes:
    own = names.MP4.get(name)
    if own in _COUNTS and (count := re.fullmatch(r"(\d{1,4})(?:/(\d{1,4}))?", value)):
        return atom(own, _data(0, struct.pack(">4H", 0, int(count[1]), int(count[2] or 0), 0)))
    if own in _WIDTHS and re.fullmatch(r"\d{1,4}", value) and int(value) < 256 ** _WIDTHS[own]:
        return atom(own, _data(_INTEGER, int(value).to_bytes(_WIDTHS[own])))
    values = b"".join(_data(_TEXT, one.encode()) for one in value.split(SEPARATOR))
    if own and own not in (*_COUNTS, *_WIDTHS):
        return atom(own, values)
    words = name if name == "initialkey" else names.COMMENT.get(name, name)  # as DJ programs ask
    head = atom("mean", bytes(4) + _ITUNES) + atom("name", bytes(4) + words.encode())
    return atom(_FREE_TEXT, head + values)


def replace_list(file: BinaryIO, tags: Tags) -> None:
    """Put the tags in place of FFmpeg's. It leaves them behind the sound, so no offset moves."""
    spans = _find_list(file)
    if not spans or spans[0].stop != file.seek(0, os.SEEK_END):
        return
    own = [block for block in tags.blocks if block.family == _FAMILY]
    repeated = {block.repeats for block in own}
    items = [
        _item(name, value)
        for name, value in tags.text.items()
        if name not in repeated and not _NOT_IN_THE_LIST.fullmatch(name)
    ]
    covers = [data for name, data in _items(file, spans[-1]) if name == "covr"]
    covers += [block.data for block in own if block.name == "covr"]
    items += [atom("covr", b"".join(covers))] if covers else []
    items += [atom(block.name, block.data) for block in own if block.name != "covr"]
    new = b"".join(items)
    file.seek(spans[-1].stop)
    rest = file.read()
    file.seek(spans[-1].start)
    file.write(new + rest)
    file.truncate()
    for span in spans:
        file.seek(span.start - 8)
        file.write(struct.pack(">I", 8 + len(span) + len(new) - len(spans[-1])))
