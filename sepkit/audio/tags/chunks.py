"""The chunks of WAV, Wave64, AIFF and CAF that are not sound. Only WAV's are written."""

import struct
from collections.abc import Iterator
from dataclasses import replace

from sepkit.audio.tags import names
from sepkit.audio.tags.id3 import FAMILIES, id3_tag, read_id3
from sepkit.audio.tags.model import (
    MARKERS,
    SEPARATOR,
    TIMECODE,
    Block,
    Marker,
    Tags,
    gathered,
    joined,
    valid_text,
)

WAV = "WAV chunk"

_INFO = "WAV INFO field"
_INFO_FIELDS = names.inverse(names.INFO) | {"ITRK": "track", "ISFT": "software"}
_AIFF_FIELDS = {"NAME": "title", "AUTH": "artist", "(c) ": "copyright", "ANNO": "comment"}
_CUE = struct.Struct("<I16xI")  # its id and its sample
_LOOP = struct.Struct("<I4xII8x")  # its cue's id, and its first and last samples
_LOOPS_AT = 36  # bytes into a smpl chunk
_LAST_SAMPLE = 2**32 - 1
_BEXT_SIZE = 602  # bytes, before its coding history
_DESCRIPTION = slice(256)  # in a bext chunk
_TIMECODE = slice(338, 346)


def read_chunks(chunks: list[Block], sr: int) -> Tags:
    pairs, blocks, id3 = [], [], Tags()
    broadcast: dict[str, str] = {}
    markers = _wav_markers([block for block in chunks if block.family == WAV], sr)
    for block in chunks:
        family, name, data, _ = block
        if name.lower() == "id3 ":
            id3 = read_id3(data)
        elif (family, name, data[:4]) == (WAV, "LIST", b"INFO"):
            for kind, value in _listed(data):
                if kind in _INFO_FIELDS:
                    pairs.append((_INFO_FIELDS[kind], valid_text(value)))
                else:
                    blocks.append(Block(_INFO, kind, value))
        elif family == "AIFF chunk" and name in _AIFF_FIELDS:
            pairs.append((_AIFF_FIELDS[name], valid_text(data)))
        elif (family, name) == ("AIFF chunk", "MARK"):
            markers = tuple(sorted(_aiff_markers(data, sr)))
        elif holds_cues(block):
            has_comments = name == "LIST" and any(kind == "note" for kind, _ in _listed(data))
            blocks.append(block._replace(repeats="" if has_comments else MARKERS))
        else:
            blocks.append(block)
        if (family, name) == (WAV, "bext"):
            timecode = int.from_bytes(data[_TIMECODE], "little")
            description = valid_text(data[_DESCRIPTION].partition(b"\0")[0])
            broadcast = gathered([("comment", description), (TIMECODE, str(timecode))])
    tags = Tags(broadcast | gathered(pairs), blocks=tuple(blocks)) | id3
    return tags | Tags(markers=markers)


def holds_cues(block: Block) -> bool:
    is_labels = block.name == "LIST" and block.data.startswith(b"adtl")
    return block.family == WAV and (block.name == "cue " or is_labels)


def _listed(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Give the name and the content of each entry in a LIST chunk."""
    position = 4
    while position + 8 <= len(data) and data[position]:
        name, size = struct.unpack_from("<4sI", data, position)
        yield name.decode("latin-1"), data[position + 8 : position + 8 + size]
        position += 8 + size
        position += size % 2 and data[position : position + 1] == b"\0"  # some leave out the pad


def _wav_markers(chunks: list[Block], sr: int) -> tuple[Marker, ...]:
    """FFmpeg makes each cue last until the next, and so loses which are points."""
    starts: dict[int, int] = {}
    lengths: dict[int, int] = {}
    labels: dict[int, str] = {}
    for _, name, data, _ in filter(holds_cues, chunks):
        if name == "cue ":
            cues = data[4:]
            starts |= dict(_CUE.iter_unpack(cues[: len(cues) // _CUE.size * _CUE.size]))
            continue
        for kind, entry in _listed(data):
            cue = int.from_bytes(entry[:4], "little")
            if kind == "labl":
                labels[cue] = valid_text(entry[4:])
            elif kind == "ltxt":
                lengths[cue] = int.from_bytes(entry[4:8], "little")
    for loops in (block.data[_LOOPS_AT:] for block in chunks if block.name == "smpl"):
        for cue, first, last in _LOOP.iter_unpack(loops[: len(loops) // _LOOP.size * _LOOP.size]):
            # Reaper saves a region as a loop. One with no cue and no label is a sampler's.
            if (cue in starts or cue in labels) and starts.setdefault(cue, first) == first:
                lengths.setdefault(cue, max(last + 1 - first, 0))
    markers = (
        Marker(at / sr, lengths.get(i, 0) / sr, labels.get(i, "")) for i, at in starts.items()
    )
    return tuple(sorted(markers))


def _aiff_markers(data: bytes, sr: int) -> Iterator[Marker]:
    position = 2  # behind their count
    while position + 7 <= len(data):
        at, size = struct.unpack_from(">2xIB", data, position)
        yield Marker(at / sr, 0, valid_text(data[position + 7 : position + 7 + size]))
        position += 7 + size + (size + 1) % 2


def chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def _packed(blocks: list[Block]) -> bytes:
    return b"".join(chunk(block.name.encode("latin-1"), block.data) for block in blocks)


def chunks_before_sound(tags: Tags) -> bytes:
    """Broadcast systems look for their chunks before the sound."""
    own = [block for block in tags.blocks if block.family == WAV and not holds_cues(block)]
    if (timecode := tags.text.get(TIMECODE, "")).isdecimal():
        old = next((block.data for block in own if block.name == "bext"), b"")
        bext = bytearray(old.ljust(_BEXT_SIZE, b"\0"))
        bext[_TIMECODE] = struct.pack("<Q", int(timecode[:20]) % 2**64)
        own = [Block(WAV, "bext", bytes(bext)), *(b for b in own if b.name != "bext")]
    return _packed(own)


def chunks_after_sound(tags: Tags, sr: int) -> bytes:
    cues = _packed([block for block in tags.blocks if holds_cues(block)])
    text = {name: value for name, value in tags.text.items() if name != TIMECODE}
    fields = [
        Block(_INFO, names.INFO[name], joined(value).encode() + b"\0")
        for name, value in text.items()
        if name in names.INFO
    ]
    fields += [block for block in tags.blocks if block.family == _INFO]
    info = chunk(b"LIST", b"INFO" + _packed(fields)) if fields else b""
    frames = tuple(b for b in tags.blocks if b.family in FAMILIES.values() and b.name != "CHAP")
    fits_info = all(name in names.INFO and SEPARATOR not in text[name] for name in text)
    id3 = b""
    if tags.cover or frames or not fits_info:
        id3 = chunk(b"id3 ", id3_tag(replace(tags, text=text, markers=(), blocks=frames)))
    return (cues or _marker_chunks(tags.markers, sr)) + info + id3


def _marker_chunks(markers: tuple[Marker, ...], sr: int) -> bytes:
    cues, labels, lengths = b"", b"", b""
    for number, (start, length, text) in enumerate(markers, 1):
        at, count = (min(round(seconds * sr), _LAST_SAMPLE) for seconds in (start, length))
        cues += struct.pack("<II4sIII", number, at, b"data", 0, 0, at)
        if text:
            labels += chunk(b"labl", struct.pack("<I", number) + text.encode() + b"\0")
        if count:
            lengths += chunk(b"ltxt", struct.pack("<II4s8x", number, count, b"rgn "))
    entries = labels + lengths  # FFmpeg reads no label behind a length
    listed = chunk(b"LIST", b"adtl" + entries) if entries else b""
    return chunk(b"cue ", struct.pack("<I", len(markers)) + cues) + listed if cues else b""
