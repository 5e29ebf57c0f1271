"""What travels with the audio (tags, cover art, markers and chunks), and reading it from a file."""

import base64
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from sepkit.audio.decode import containers
from sepkit.audio.decode.containers import Excerpt, behind_tags
from sepkit.audio.decode.riff import wav_chunks
from sepkit.utils.feedback import note
from sepkit.utils.text import decoded

TIMECODE = "time_reference"  # samples since midnight, by FFmpeg's name for it
_FRONT_COVER = 3

# These describe the old encoding or the old loudness, and would be untrue of ours.
_STALE = re.compile(
    r"encoder.*|major_brand|minor_version|compatible_brands|itun(smpb|norm|pgap)|replaygain.*|r128.*"
    r"|mp3gain.*|waveformatextensible.*|tlen|tsiz|duration.*|bps.*|number_of_.*|_statistics.*"
    r"|id3v2_priv.*|md5|handler_name|vendor_id|wmfsdk.*|isvbr|deviceconformancetemplate"
    r"|software|encoding params"
)
_FFMPEG_NAMES = {"title", "artist", "album", "album_artist", "comment", "composer", "copyright"}


class Marker(NamedTuple):
    start: float  # seconds
    length: float
    text: str


@dataclass(frozen=True)
class Tags:
    text: dict[str, str] = field(default_factory=dict)  # by FFmpeg's names
    cover: bytes | None = None  # a JPEG or a PNG
    markers: tuple[Marker, ...] = ()
    chunks: dict[str, bytes] = field(default_factory=dict)  # "bext" and "iXML"

    def of_passage(self, start: float, seconds: float, sr: int) -> "Tags":
        """With every time counted from `start`, and no marker outside the passage."""
        text, chunks, end = dict(self.text), dict(self.chunks), start + seconds
        if start:
            if text.get(TIMECODE, "").isdecimal():
                text[TIMECODE] = str(int(text[TIMECODE]) + round(start * sr))
            text.pop("timecode", None)  # these two hold the old start
            chunks.pop("iXML", None)
        markers = tuple(
            Marker(max(at - start, 0), min(at + length, end) - max(at, start), label)
            for at, length, label in self.markers
            if at <= end and (at >= start or at + length > start)
        )
        return Tags(text, self.cover, markers, chunks)

    def of_stem(self, track: str, stem: str) -> "Tags":
        title = f"{self.text.get('title') or track} ({stem})"
        return replace(self, text=self.text | {"title": valid_text(title)})

    def to_json(self) -> dict[str, Any]:
        """All but the cover, which every stem holds."""
        chunks = {name: base64.b64encode(data).decode() for name, data in self.chunks.items()}
        has_cover = self.cover is not None
        return {"text": self.text, "markers": self.markers, "chunks": chunks, "cover": has_cover}

    @classmethod
    def from_json(cls, stored: dict[str, Any], cover: bytes | None) -> "Tags":
        return cls(
            {str(name): str(value) for name, value in stored["text"].items()},
            cover,
            tuple(Marker(float(a), float(b), str(text)) for a, b, text in stored["markers"]),
            {name[:4]: base64.b64decode(data) for name, data in stored["chunks"].items()},
        )


def valid_text(text: str | bytes) -> str:
    data = text if isinstance(text, bytes) else text.encode(errors="surrogateescape")
    return decoded(data).replace("\0", "")


def picture_type(cover: bytes) -> str:
    return "image/png" if cover.startswith(b"\x89PNG") else "image/jpeg"


def picture_comment(cover: bytes) -> dict[str, str]:
    """How Ogg holds a cover: FLAC's block for it, with no text and its sizes unstated."""
    kind = picture_type(cover).encode()
    head = struct.pack(">II", _FRONT_COVER, len(kind)) + kind + bytes(20)
    block = head + struct.pack(">I", len(cover)) + cover
    return {"METADATA_BLOCK_PICTURE": base64.b64encode(block).decode()}


_FFMPEG_NAMES |= {"date", "disc", "genre", "language", "lyrics", "performer", "publisher", "track"}
_FFMPEG_NAMES |= {"encoded_by", "time_reference", "timecode", "creation_time", "description"}
# Names that FFmpeg passes on as they are, and that another format would not know.
_ALIASES = {"discnumber": "disc", "tracknumber": "track", "year": "date"}
_ALIASES |= {"albumartist": "album_artist", "album artist": "album_artist"}
_LYRICS = re.compile(r"unsyncedlyrics|lyrics-.{0,3}")  # ID3 adds their language
_TAG_CHUNKS = (b"LIST", b"bext", b"iXML", b"cue ", b"id3 ", b"ID3 ")
_LARGEST_COVER = 2**24 - 2**10  # bytes; FLAC holds no more
_LARGEST_CHUNK = 2**24
_CUE = struct.Struct("<I16xI")  # its id and its sample


def read_tags(path: Path, sr: int, stream: int | None = None) -> Tags:
    with path.open("rb") as file:
        chunks = wav_chunks(file, _TAG_CHUNKS, _LARGEST_CHUNK)
        if chunks == []:  # a plain WAV, which need not wait for PyAV to load
            return Tags()
        tags = _through_pyav(path, file, (stream or 1) - 1)
    if chunks is None:
        return tags
    kept = {name.decode(): data for name, data in chunks if name in (b"bext", b"iXML")}
    return Tags(tags.text, tags.cover, _wav_markers(chunks, sr), kept)


def _through_pyav(path: Path, file: BinaryIO, index: int) -> Tags:
    import av

    span = behind_tags(file)
    # The whole file has the leading tags. If FFmpeg gives up on it, the rest may have its own.
    container = containers.open_container(Excerpt(file, range(span.stop)))
    if not (container := container or containers.open_container(Excerpt(file, span))):
        return Tags()
    with container:
        found = dict(container.metadata)
        if containers.kind_of(container) == "ogg":  # it keeps its tags with the stream
            found |= container.streams.audio[index].metadata
        text = {_name(name, found): valid_text(value) for name, value in found.items()}
        text = {name: value for name, value in text.items() if not _STALE.fullmatch(name.lower())}
        cover = None
        with suppress(av.FFmpegError):
            cover = _cover(path, container)
        return Tags(text, cover, tuple(map(_marker, container.chapters())))


def _name(name: str, found: dict[str, str]) -> str:
    """FFmpeg's name for it, unless another tag would have that too."""
    common = _common_name(name)
    is_alone = sum(_common_name(other) == common for other in found) == 1
    if common in _FFMPEG_NAMES and (is_alone or common == name.lower()):
        return common
    return valid_text(name)


def _common_name(name: str) -> str:
    name = name.lower()
    return "lyrics" if _LYRICS.fullmatch(name) else _ALIASES.get(name, name)


def _marker(chapter: dict[str, Any]) -> Marker:
    start, end = (float(chapter[edge] * chapter["time_base"]) for edge in ("start", "end"))
    titles = [value for name, value in chapter["metadata"].items() if name.lower() == "title"]
    return Marker(start, max(end - start, 0), valid_text("".join(titles[:1])))


def _cover(path: Path, container: Any) -> bytes | None:
    """The front cover, or else the first picture."""
    pictures = [stream for stream in container.streams.video if containers.is_cover_art(stream)]
    if not pictures:
        return None
    chosen = max(pictures, key=lambda stream: "front" in stream.metadata.get("comment", ""))
    data = bytes(next(container.demux(chosen)))
    if data.startswith((b"\x89PNG", b"\xff\xd8")) and len(data) <= _LARGEST_COVER:
        return data
    note(f"the cover of {path} is not a JPEG or PNG under 16 MiB, and is left out")
    return None


def _wav_markers(chunks: list[tuple[bytes, bytes]], sr: int) -> tuple[Marker, ...]:
    """FFmpeg makes each cue last until the next, and so loses which are points."""
    starts: dict[int, int] = {}
    lengths: dict[int, int] = {}
    labels: dict[int, str] = {}
    for name, data in chunks:
        if name == b"cue ":
            cues = data[4:]
            starts |= dict(_CUE.iter_unpack(cues[: len(cues) // _CUE.size * _CUE.size]))
        # An adtl list has entries of a kind, a size and a cue's id, then a label or a length.
        position = 4 if name == b"LIST" and data.startswith(b"adtl") else len(data)
        while position + 12 <= len(data):
            kind, size, cue = struct.unpack_from("<4sII", data, position)
            content = data[position + 12 : position + 8 + size]
            if kind == b"labl":
                labels[cue] = valid_text(content)
            elif kind == b"ltxt":
                lengths[cue] = int.from_bytes(content[:4], "little")
            position += 8 + size + size % 2
    markers = (
        Marker(at / sr, lengths.get(i, 0) / sr, labels.get(i, "")) for i, at in starts.items()
    )
    return tuple(sorted(markers))
