"""ID3v2 tags: versions 2.2 to 2.4 are read, and 2.3 or 2.4 is written."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

from sepkit.audio.decode.id3 import HEADER, from_syncsafe, syncsafe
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

FAMILIES = {3: "ID3v2.3 frame", 4: "ID3v2.4 frame"}

_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")  # by a frame's first byte
_UNSYNCHRONISED = 0x80  # flags of the tag
_EXTENDED = 0x40
_FRAME_NAME = re.compile(rb"[A-Z0-9]{3}[A-Z0-9 ]?")
_FIELDS = names.inverse(names.ID3) | {"TYER": "date", "TORY": "originaldate"}
# They are of the old encoding or loudness. A table of contents is made anew.
_STALE = {"TSSE", "TLEN", "TSIZ", "RVA2", "RVAD", "RGAD", "MLLT", "ASPI", "SEEK", "CTOC"}
_RENAMED = """
TT1 TIT1 TT2 TIT2 TT3 TIT3 TP1 TPE1 TP2 TPE2 TP3 TPE3 TP4 TPE4 TAL TALB TYE TYER TDA TDAT
TCO TCON TRK TRCK TPA TPOS TCM TCOM TXT TEXT TPB TPUB TCR TCOP TEN TENC TLA TLAN TBP TBPM TKE TKEY
TRC TSRC TCP TCMP TXX TXXX COM COMM ULT USLT SLT SYLT POP POPM CNT PCNT GEO GEOB UFI UFID WXX WXXX
ETC ETCO PIC APIC TSS TSSE TLE TLEN RVA RVAD TST TSOT TSP TSOP TSA TSOA TS2 TSO2 TSC TSOC
"""
_FROM_VERSION_2 = dict(re.findall(r"(\w+) (\w+)", _RENAMED))
_LANGUAGE = b"eng"  # some players show no other
_MOST_ENTRIES = 255  # in one table of contents
_LAST_TIME = 2**32 - 1  # milliseconds; as an offset, it means that the time counts
_ORDERED = 1  # flags of a table of contents
_TOP_LEVEL = 2


def read_id3(tag: bytes) -> Tags:
    if len(tag) < HEADER or tag[3] not in (2, 3, 4):
        return Tags(blocks=(Block("", "an ID3 tag of an unknown version"),))
    version, flags = tag[3], tag[5]
    body = tag[HEADER : HEADER + from_syncsafe(tag[6:HEADER])]
    if flags & _UNSYNCHRONISED and version < 4:
        body = _resynchronised(body)
    if flags & _EXTENDED:
        body = body[from_syncsafe(body[:4]) if version == 4 else 4 + int.from_bytes(body[:4]) :]
    pairs, blocks, pictures, markers = [], [], [], []
    repeated, day = set(), ""
    for frame in _frames(body, version, bool(flags & _UNSYNCHRONISED)):
        name, encoding, content = frame.name, frame.data[:1], frame.data[1:]
        if name in _STALE:
            continue
        if name in ("COMM", "USLT"):
            description, text = described(frame.data)
            if names.is_stale(description):
                continue
            if name not in repeated and (name == "USLT" or not description):
                repeated.add(name)
                pairs.append((_FIELDS[name], text))
                frame = frame._replace(repeats=_FIELDS[name])
            blocks.append(frame)
        elif name in _FIELDS:
            pairs += [(_FIELDS[name], value) for value in _strings(encoding, content)]
        elif name == "TXXX":
            description, *values = _strings(encoding, content)
            pairs += [(description, value) for value in values]
        elif name == "TDAT":
            day = _strings(encoding, content)[0]
        elif name == "APIC":
            rest = content.partition(b"\0")[2]
            pictures.append((int.from_bytes(rest[:1]), split(encoding, rest[1:])[1], frame))
        elif name == "CHAP" and len(rest := frame.data.partition(b"\0")[2]) >= 16:
            start, end = struct.unpack_from(">II", rest)
            inner = list(_frames(rest[16:], version))
            titles = [_strings(f.data[:1], f.data[1:])[0] for f in inner if f.name == "TIT2"]
            markers.append(Marker(start / 1000, max(end - start, 0) / 1000, "".join(titles[:1])))
            blocks.append(frame._replace(repeats=MARKERS if len(inner) == len(titles) else ""))
        else:
            blocks.append(frame)
    found = gathered(pairs)
    if re.fullmatch(r"\d{4} \d{4}", f"{found.get('date')} {day}"):
        found["date"] += f"-{day[2:]}-{day[:2]}"
    return Tags(found, None, tuple(sorted(markers)), tuple(blocks)) | with_pictures(pictures)


def _frames(body: bytes, version: int, is_unsynchronised: bool = False) -> Iterator[Block]:
    width, header = (3, 6) if version == 2 else (4, HEADER)
    position = 0
    while _FRAME_NAME.fullmatch(name := body[position : position + width]):
        stated, start = body[position + width : position + 2 * width], position + header
        size = int.from_bytes(stated)
        # Some programs write version 2.4 with the plain sizes of 2.3.
        if version == 4 and (
            _is_boundary(body, start + from_syncsafe(stated))
            or not _is_boundary(body, start + size)
        ):
            size = from_syncsafe(stated)
        if (position := start + size) > len(body):
            yield Block("", f"ID3 frame {name.decode()} (cut short)")
            return
        frame = Block(f"ID3v2.{version} frame", name.decode(), body[start:position])
        if version == 2:
            yield _from_version_2(frame)
        else:
            yield _unpacked(frame, version, body[start - 1], is_unsynchronised)
    if body[position:].strip(b"\0"):
        yield Block("", "a damaged part of the ID3 tag")


def _is_boundary(body: bytes, position: int) -> bool:
    name = body[position : position + 4]
    return position <= len(body) and bool(_FRAME_NAME.fullmatch(name) or not name.strip(b"\0"))


def _from_version_2(frame: Block) -> Block:
    if frame.name not in _FROM_VERSION_2:
        return frame
    data = frame.data
    if frame.name == "PIC":  # it has three letters in place of a media type
        data = data[:1] + b"image/" + data[1:4].lower().replace(b"jpg", b"jpeg") + b"\0" + data[4:]
    return Block(FAMILIES[3], _FROM_VERSION_2[frame.name], data)


def _unpacked(frame: Block, version: int, flags: int, is_unsynchronised: bool) -> Block:
    """Undo what a frame's flags say was done to its content."""
    data = frame.data
    if version == 4:
        grouped, compressed, encrypted, sized = (bool(flags & bit) for bit in (0x40, 8, 4, 1))
        data = _resynchronised(data) if flags & 2 or is_unsynchronised else data
    else:
        grouped, compressed, encrypted, sized = (bool(flags & bit) for bit in (32, 128, 64, 128))
    data = data[grouped + 4 * sized :]
    if encrypted:
        return frame.left_out("encrypted")
    if not compressed:
        return frame._replace(data=data)
    with suppress(zlib.error):
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, min(100 * len(data) + 2**12, LARGEST_BLOCK))
        if inflater.eof:
            return frame._replace(data=data)
    return frame.left_out("damaged")


def _resynchronised(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")


def _terminator(encoding: bytes) -> bytes:
    return b"\0\0" if encoding in (b"\1", b"\2") else b"\0"


def split(encoding: bytes, data: bytes) -> tuple[bytes, bytes]:
    """Split after the first string, which keeps its terminator."""
    terminator = _terminator(encoding)
    at = data.find(terminator)
    while at > 0 and at % len(terminator):
        at = data.find(terminator, at + 1)
    end = len(data) if at < 0 else at + len(terminator)
    return data[:end], data[end:]


def _strings(encoding: bytes, data: bytes) -> list[str]:
    if len(_terminator(encoding)) == 1:  # what claims to be Latin-1 is often UTF-8
        return [valid_text(part) for part in data.split(b"\0")]
    text = data[: len(data) // 2 * 2].decode(_CODECS[encoding[0]], "replace")
    return text.replace("\ufeff", "").split("\0")


def described(content: bytes) -> tuple[str, str]:
    """Give the description and the text of a comment or of lyrics."""
    description, *text = _strings(content[:1], content[4:])
    return description, "\n".join(filter(None, text))


def encoded(*strings: str, version: int = 3, language: bytes = b"") -> bytes:
    """Make the content of a frame of text."""
    if version == 4 or "".join(strings).isascii():
        return (b"\3" if version == 4 else b"\0") + language + "\0".join(strings).encode()
    return b"\1" + language + "\0".join("\ufeff" + text for text in strings).encode("utf-16-le")


def id3_tag(tags: Tags) -> bytes:
    """Make a tag of version 2.3, which more players read, unless something needs 2.4."""
    own = [block for block in tags.blocks if block.family in FAMILIES.values()]
    repeated = {block.repeats for block in own}
    text = {name: value for name, value in tags.text.items() if name not in repeated}
    date = re.fullmatch(r"(\d{4})(?:-(\d\d)-(\d\d))?", text.get("date", "0000"))
    needs_4 = not date or any(SEPARATOR in value for value in text.values())
    families = {block.family for block in own}
    has_chapters = any(block.name == "CHAP" for block in own)  # their inner frames fix the version
    version = 4 if FAMILIES[4] in families or (needs_4 and not has_chapters) else 3
    frames = []
    if date and version == 3 and text.pop("date", None):
        frames.append(("TYER", encoded(date[1])))
        frames += [("TDAT", encoded(date[3] + date[2]))] if date[2] else []
    frames += [_text_frame(name, value, version) for name, value in text.items()]
    if tags.cover:
        kind = picture_type(tags.cover).encode()
        frames.append(("APIC", b"\0" + kind + bytes([0, FRONT_COVER, 0]) + tags.cover))
    frames += [(block.name, block.data) for block in own]
    if not has_chapters:
        frames += [_chapter(i, marker, version) for i, marker in enumerate(tags.markers)]
    frames += _contents([split(b"\0", data)[0] for name, data in frames if name == "CHAP"])
    body = b"".join(_frame(name, data, version) for name, data in frames)
    return b"ID3" + bytes([version, 0, 0]) + syncsafe(len(body)) + body if body else b""


def _frame(name: str, content: bytes, version: int) -> bytes:
    size = syncsafe(len(content)) if version == 4 else len(content).to_bytes(4)
    return name.encode() + size + bytes(2) + content


def _text_frame(name: str, value: str, version: int) -> tuple[str, bytes]:
    own, values = names.ID3.get(name), value.split(SEPARATOR)
    if own in ("COMM", "USLT"):
        return own, encoded("", "\n".join(values), version=version, language=_LANGUAGE)
    if own and (own, version) != ("TMOO", 3):  # it came with version 2.4
        return own, encoded(*values, version=version)
    return "TXXX", encoded(names.COMMENT.get(name, name), *values, version=version)


def _chapter(number: int, marker: Marker, version: int) -> tuple[str, bytes]:
    edges = (marker.start, marker.start + marker.length)
    start, end = (min(round(1000 * seconds), _LAST_TIME) for seconds in edges)
    times = struct.pack(">4I", start, end, _LAST_TIME, _LAST_TIME)
    title = _frame("TIT2", encoded(marker.text, version=version), version)
    return "CHAP", b"ch%d\0" % number + times + title


def _contents(entries: list[bytes]) -> list[tuple[str, bytes]]:
    """One byte counts a table's entries, so more chapters need a table of tables."""
    tables: list[tuple[str, bytes]] = []

    def add(listed: list[bytes], flags: int) -> bytes:
        name = b"toc%d\0" % len(tables)
        tables.append(("CTOC", name + bytes([flags, len(listed)]) + b"".join(listed)))
        return name

    while len(entries) > _MOST_ENTRIES:
        firsts = range(0, len(entries), _MOST_ENTRIES)
        entries = [add(entries[first : first + _MOST_ENTRIES], _ORDERED) for first in firsts]
    if entries:
        add(entries, _ORDERED | _TOP_LEVEL)
    return tables[::-1]
