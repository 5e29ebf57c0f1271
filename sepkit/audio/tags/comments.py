"""Vorbis comments, as Ogg, Opus and FLAC hold them, and FLAC's other blocks."""

import base64
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

from sepkit.audio.tags import names
from sepkit.audio.tags.model import (
    FRONT_COVER,
    LARGEST_BLOCK,
    MARKERS,
    SEPARATOR,
    Block,
    Marker,
    Tags,
    gathered,
    picture_type,
    valid_text,
    with_pictures,
)

MOST_CHAPTERS = 1000  # they are numbered with three digits

_FAMILY = "FLAC block"
_VENDOR = b"sepkit"
_PICTURE = "METADATA_BLOCK_PICTURE"
_KINDS = ["STREAMINFO", "PADDING", "APPLICATION", "SEEKTABLE", "COMMENT", "CUESHEET", "PICTURE"]
_KINDS += map(str, range(len(_KINDS), 128))
_STALE = ("STREAMINFO", "PADDING", "SEEKTABLE")
_IS_LAST = 0x80
_MOST_BLOCKS = 10_000
_PADDING = 4096  # bytes, so that a tag editor need not rewrite the file
_CLOCK = re.compile(r"(\d{1,3}):(\d\d):(\d\d(?:\.\d+)?)")
_TO_THE_END = 1e6  # seconds; the passage cuts the last chapter to the recording's length
_FIELD_NAME = re.compile(r"[^=]+")


def read_comments(data: bytes) -> Tags:
    file = BytesIO(data)
    _sized(file, "little")  # the vendor
    pairs, pictures = [], []
    for _ in range(min(int.from_bytes(file.read(4), "little"), len(data) // 4)):
        name, _, value = valid_text(_sized(file, "little")).partition("=")
        if name.upper() == _PICTURE:
            with suppress(ValueError):
                pictures.append(_picture(base64.b64decode(value)))
                continue
        pairs.append((name.upper() if name.upper().startswith("CHAPTER") else name, value))
    text, chapters = gathered(pairs), []
    if "description" in text and "comment" not in text:  # FFmpeg writes a comment so
        text["comment"] = text.pop("description")
    for name in [name for name in text if re.fullmatch(r"CHAPTER\d+", name)]:
        if clock := _CLOCK.fullmatch(text[name]):
            del text[name]
            start = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
            chapters.append((start, valid_text(text.pop(f"{name}NAME", ""))))
    chapters.sort(key=lambda chapter: chapter[0])
    ends = [start for start, _ in chapters[1:]] + [_TO_THE_END]
    markers = (
        Marker(start, max(end - start, 0), title)
        for (start, title), end in zip(chapters, ends, strict=False)
    )
    return Tags(text, markers=tuple(markers)) | with_pictures(pictures)


def _sized(file: BinaryIO, order: str) -> bytes:
    size = file.read(4)
    return file.read(int.from_bytes(size if order == "big" else size[::-1]))


def _picture(block: bytes) -> tuple[int, bytes, Block]:
    file = BytesIO(block)
    kind = int.from_bytes(file.read(4))
    _sized(file, "big")  # its media type
    _sized(file, "big")  # its description
    file.read(16)  # its sizes and colours
    return kind, _sized(file, "big"), Block(_FAMILY, "PICTURE", block)


def flac_blocks(file: BinaryIO) -> Iterator[Block]:
    """Read from just behind the mark `fLaC`, and leave the file at the first frame of sound."""
    for _ in range(_MOST_BLOCKS):
        if len(head := file.read(4)) < 4:
            return
        yield Block(_FAMILY, _KINDS[head[0] & ~_IS_LAST], file.read(int.from_bytes(head[1:])))
        if head[0] & _IS_LAST:
            return


def read_flac(blocks: list[Block]) -> Tags:
    tags = Tags(blocks=tuple(b for b in blocks if b.name not in (*_STALE, "COMMENT", "PICTURE")))
    for block in blocks:
        if block.name == "COMMENT":
            tags |= read_comments(block.data)
    return tags | with_pictures([_picture(b.data) for b in blocks if b.name == "PICTURE"])


def _cover_block(cover: bytes) -> bytes:
    """It has no description, and its sizes are unstated."""
    kind = picture_type(cover).encode()
    head = struct.pack(">II", FRONT_COVER, len(kind)) + kind + bytes(20)
    return head + struct.pack(">I", len(cover)) + cover


def picture_comment(cover: bytes) -> dict[str, str]:
    return {_PICTURE: base64.b64encode(_cover_block(cover)).decode()}


def _own_blocks(tags: Tags) -> list[Block]:
    cover = [Block(_FAMILY, "PICTURE", _cover_block(tags.cover))] if tags.cover else []
    return cover + [block for block in tags.blocks if block.family == _FAMILY]


def _fields(tags: Tags) -> list[str]:
    fields = []
    for name, value in tags.text.items():
        if name in ("track", "disc") and (count := re.fullmatch(r"(\d+)/(\d+)", value)):
            fields += [f"{names.COMMENT[name]}={count[1]}", f"{name.upper()}TOTAL={count[2]}"]
        elif _FIELD_NAME.fullmatch(name):
            own = names.COMMENT.get(name, name)
            fields += [f"{own}={one}" for one in value.split(SEPARATOR)]
    for number, (start, _, text) in enumerate(tags.markers[:MOST_CHAPTERS]):
        minutes, milliseconds = divmod(round(1000 * start), 60_000)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        fields += [f"CHAPTER{number:03}={clock}", f"CHAPTER{number:03}NAME={text}"]
    return fields


def _packed(fields: list[str]) -> bytes:
    sized = [struct.pack("<I", len(data)) + data for data in [_VENDOR, *map(str.encode, fields)]]
    return sized[0] + struct.pack("<I", len(fields)) + b"".join(sized[1:])


def ogg_comments(tags: Tags) -> bytes:
    pictures = [base64.b64encode(b.data) for b in _own_blocks(tags) if b.name == "PICTURE"]
    return _packed(_fields(tags) + [f"{_PICTURE}={picture.decode()}" for picture in pictures])


def flac_header(written: list[Block], tags: Tags) -> bytes:
    """Add the tags to the blocks that the encoder has written, whose comment names the speakers."""
    if any(block.repeats == MARKERS for block in _own_blocks(tags)):  # a cue sheet
        tags = replace(tags, markers=())
    speakers = re.findall(rb"WAVEFORMATEXTENSIBLE\w+=0x[0-9a-fA-F]+", written[1].data)
    comment = Block(_FAMILY, "COMMENT", _packed([*map(bytes.decode, speakers), *_fields(tags)]))
    blocks = [b for b in (written[0], comment, *_own_blocks(tags)) if len(b.data) <= LARGEST_BLOCK]
    packed = [bytes([_KINDS.index(b.name)]) + len(b.data).to_bytes(3) + b.data for b in blocks]
    padding = bytes([_KINDS.index("PADDING") | _IS_LAST]) + _PADDING.to_bytes(3) + bytes(_PADDING)
    return b"fLaC" + b"".join(packed) + padding
