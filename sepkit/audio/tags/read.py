"""Reading a file's tags by its content. FFmpeg reads those of the formats that we do not parse."""

import os
import re
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from sepkit.audio.decode import containers, ogg, riff
from sepkit.audio.decode.containers import Excerpt, behind_tags
from sepkit.audio.decode.id3 import HEADER, whole_size
from sepkit.audio.tags.chunks import WAV, read_chunks
from sepkit.audio.tags.comments import flac_blocks, read_comments, read_flac
from sepkit.audio.tags.id3 import read_id3
from sepkit.audio.tags.model import (
    FRONT_COVER,
    LARGEST_BLOCK,
    MARKERS,
    Block,
    Marker,
    Tags,
    gathered,
    valid_text,
    with_pictures,
)
from sepkit.audio.tags.mp4 import read_mp4

_FAMILIES = {b"RIFF": WAV, b"RF64": WAV, b"riff": WAV, b"FORM": "AIFF chunk"}
_FAMILIES |= {b"RIFX": "RIFX chunk", b"caff": "CAF chunk"}
_ALL_OURS = (b"RIFF", b"RF64", b"FORM")  # FFmpeg would find nothing more in these
# The sound, its format, padding, and the peaks and checksums of the old samples.
_NO_TAGS = {"data", "ssnd", "fmt ", "fact", "ds64", "comm", "fver", "desc", "chan", "kuki", "pakt"}
_NO_TAGS |= {"junk", "pad ", "fllr", "free", "peak", "levl", "md5 ", "ovwf", "ovvw", "info"}
_COMMENT_MARKS = (b"\3vorbis", b"OpusTags")
_NUMBERED_GENRE = re.compile(r"\(\d+\)[^\0]*|\d+")
_ID3V1_SIZE = 128  # bytes
_APE_FOOTER = struct.Struct("<8s4xII12x")  # its mark, the tag's size and the number of items
_APE_IS_BINARY = 2


def read_tags(path: Path, sr: int, stream: int | None = None) -> Tags:
    with path.open("rb") as file:
        span = behind_tags(file)
        leading, position = Tags(), 0
        while position < span.start:
            file.seek(position)
            size = whole_size(header := file.read(HEADER))
            leading = read_id3(header + file.read(size - HEADER)) | leading
            position += size
        own = _in_container(file, span, sr, (stream or 1) - 1)
        is_bare = not Excerpt(file, span).read(4).isalpha()  # MPEG frames, and no container's mark
        # A bare stream's own tag is ID3v1, which cuts text short.
        tags = own | _ape_tags(file) | leading if is_bare else leading | own | _ape_tags(file)
        if _NUMBERED_GENRE.fullmatch(tags.text.get("genre", "")):  # FFmpeg has ID3's list of them
            named = _through_pyav(file, range(span.stop), 0).text
            tags |= Tags({"genre": named.get("genre", tags.text["genre"])})
    return tags


def _in_container(file: BinaryIO, span: range, sr: int, index: int) -> Tags:
    head = Excerpt(file, span).read(12)
    mark = head[:4]
    if mark == b"fLaC":
        file.seek(span.start + len(mark))
        tags = read_flac(list(flac_blocks(file)))
        if tags.markers or all(block.name != "CUESHEET" for block in tags.blocks):
            return tags
        blocks = (b._replace(repeats=MARKERS) if b.name == "CUESHEET" else b for b in tags.blocks)
        return replace(tags, markers=_through_pyav(file, span, index).markers, blocks=tuple(blocks))
    if mark in _FAMILIES and head[8:] != b"AVI " and not span.start:
        tags = read_chunks(_chunks(file, _FAMILIES[mark]), sr)
        return tags if mark in _ALL_OURS else _through_pyav(file, span, index) | tags
    if mark == ogg.CAPTURE:
        packets = [p for p in ogg.second_packets(file, span) if p.startswith(_COMMENT_MARKS)]
        if len(packets) == 1:
            name = next(name for name in _COMMENT_MARKS if packets[0].startswith(name))
            return read_comments(packets[0].removeprefix(name))
    tags = _through_pyav(file, span, index)
    if head[4:8] != b"ftyp":
        return tags
    own = read_mp4(file)
    if own.cover:  # then it has the other pictures too
        tags = replace(tags, blocks=())
    return tags | own


def _chunks(file: BinaryIO, family: str) -> list[Block]:
    blocks = []
    for name, span in riff.chunks(file):
        block = Block(family, name.decode("latin-1").replace("list", "LIST"))
        if block.name.lower() in _NO_TAGS:
            continue
        if not riff.is_name(name):  # Wave64's own have no name in letters
            blocks.append(Block("", f"chunk {name.hex()}"))
        elif len(span) > 2 * LARGEST_BLOCK or name == b"RIFF":
            blocks.append(block.left_out("too large"))
        else:
            blocks.append(block._replace(data=Excerpt(file, span).read(len(span))))
    return blocks


def _ape_tags(file: BinaryIO) -> Tags:
    """An APEv2 tag ends a WavPack, a Monkey's Audio or sometimes an MP3, before any ID3v1."""
    size = file.seek(0, os.SEEK_END)
    for end in (size - _APE_FOOTER.size, size - _APE_FOOTER.size - _ID3V1_SIZE):
        file.seek(max(end, 0))
        if (footer := file.read(_APE_FOOTER.size)).startswith(b"APETAGEX") and end > 0:
            break
    else:
        return Tags()
    _, length, count = _APE_FOOTER.unpack(footer)
    file.seek(start := max(end + _APE_FOOTER.size - length, 0))
    data, position = file.read(min(max(end - start, 0), 2 * LARGEST_BLOCK)), 0
    pairs, blocks, pictures = [], [], []
    for _ in range(count):
        if (name_end := data.find(b"\0", position + 8)) < 0:
            break
        length, flags = struct.unpack_from("<II", data, position)
        name = valid_text(data[position + 8 : name_end])
        value = data[name_end + 1 : (position := name_end + 1 + length)]
        if not flags & _APE_IS_BINARY:
            pairs += [(name, valid_text(one)) for one in value.split(b"\0")]
        elif name.lower().startswith("cover art"):
            kind = FRONT_COVER if "front" in name.lower() else 0
            pictures.append((kind, value.partition(b"\0")[2], Block("APE item", name)))
        else:
            blocks.append(Block("APE item", name))
    return Tags(gathered(pairs), blocks=tuple(blocks)) | with_pictures(pictures)


def _through_pyav(file: BinaryIO, span: range, index: int) -> Tags:
    import av

    if not (container := containers.open_container(Excerpt(file, span))):
        return Tags()
    with container:
        text = _text(container.metadata)
        blocks: tuple[Block, ...] = ()
        own = _text(sounds[0].metadata) if (sounds := container.streams.audio[index:]) else {}
        if containers.kind_of(container) == "ogg":  # it keeps its tags with the stream
            text |= own
        elif _is_matroska_sound(container):  # it may; the language has a default, and says little
            text = {name: value for name, value in own.items() if name != "language"} | text
            attached = (valid_text(one.name or "") for one in container.streams.attachments)
            blocks = tuple(Block("", f"the attachment {name}") for name in attached)
            blocks += _left_of_track(own, text)
        elif "language" in own and all(map(containers.is_cover_art, container.streams.video)):
            blocks = _left_of_track({"language": own["language"]}, text)
        tags = Tags(text, None, tuple(map(_marker, container.chapters())), blocks)
        with suppress(av.FFmpegError):
            tags |= _pictures(container)
        return tags


def _left_of_track(own: dict[str, str], kept: dict[str, str]) -> tuple[Block, ...]:
    """Name a track's language, and each of its tags that the file's own takes the place of."""
    left = {name: value for name, value in own.items() if kept.get(name) != value}
    if left.get("language") in ("und", "eng"):  # unknown, and Matroska's default
        del left["language"]
    return tuple(Block("", f"the track's {name}") for name in left)


def _text(metadata: dict[str, str]) -> dict[str, str]:
    return gathered([(valid_text(name), valid_text(value)) for name, value in metadata.items()])


def _is_matroska_sound(container: Any) -> bool:
    """In a video, each stream's tags and the attachments go with the picture."""
    has_picture = not all(map(containers.is_cover_art, container.streams.video))
    return "matroska" in container.format.name and not has_picture


def _marker(chapter: dict[str, Any]) -> Marker:
    start, end = (float(chapter[edge] * chapter["time_base"]) for edge in ("start", "end"))
    titles = [value for name, value in chapter["metadata"].items() if name.lower() == "title"]
    return Marker(start, max(end - start, 0), valid_text("".join(titles[:1])))


def _pictures(container: Any) -> Tags:
    streams = [stream for stream in container.streams.video if containers.is_cover_art(stream)]
    if not streams:
        return Tags()
    pictures = []
    for _, packet in zip(streams, container.demux(streams), strict=False):
        kind = FRONT_COVER if "front" in packet.stream.metadata.get("comment", "") else 0
        pictures.append((kind, bytes(packet), Block("", "a picture that is not the cover")))
    return with_pictures(pictures)
