"""What travels with the audio: tags, cover art, markers, and a broadcast WAV's own chunks."""

import base64
import struct
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sepkit.utils.text import decoded

TIMECODE = "time_reference"  # samples since midnight, by FFmpeg's name for it
_FRONT_COVER = 3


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
