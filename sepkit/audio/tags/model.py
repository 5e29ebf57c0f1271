"""`Tags`: what a file holds beside its sound, in a form that belongs to no one format."""

import base64
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sepkit.audio.tags.names import common_name, is_stale
from sepkit.utils.text import decoded

TIMECODE = "time_reference"  # samples since midnight, by FFmpeg's name for it
MARKERS = "the markers"  # what a block of cues or a chapter's frame repeats
SEPARATOR = "\0"  # between the values of one tag, such as two artists
FRONT_COVER = 3  # ID3's and FLAC's code for that kind of picture
LARGEST_BLOCK = 2**24 - 2**10  # bytes; FLAC holds no more


class Marker(NamedTuple):
    start: float  # seconds
    length: float
    text: str


class Block(NamedTuple):
    """A frame, chunk or atom, which is copied byte for byte into a file of its own family."""

    family: str  # such as "WAV chunk"; none takes a block that has no family
    name: str
    data: bytes = b""
    repeats: str = ""  # the tag that says the same to other families

    def to_json(self) -> dict[str, str]:
        data = base64.b64encode(self.data).decode()
        return {"family": self.family, "name": self.name, "data": data, "repeats": self.repeats}

    @property
    def label(self) -> str:
        name = "".join(letter if letter.isprintable() else "?" for letter in self.name)
        return f"{self.family} {name}".strip()

    def left_out(self, reason: str) -> "Block":
        return Block("", f"{self.label} ({reason})")


@dataclass(frozen=True)
class Tags:
    text: dict[str, str] = field(default_factory=dict)  # by their common names
    cover: bytes | None = None  # a JPEG or a PNG
    markers: tuple[Marker, ...] = ()
    blocks: tuple[Block, ...] = ()

    def __or__(self, other: "Tags") -> "Tags":
        """Join the tags from two places in a file. Where they differ, `other` is right."""
        cover, markers = other.cover or self.cover, other.markers or self.markers
        return Tags(self.text | other.text, cover, markers, self.blocks + other.blocks)

    def of_stem(self, track: str, stem: str) -> "Tags":
        title = f"{joined(self.text.get('title') or track)} ({stem})"
        return replace(self, text=self.text | {"title": valid_text(title)})

    def to_json(self) -> dict[str, Any]:
        """Give all but the cover, which every stem holds. Older releases need `chunks`."""
        blocks = [block.to_json() for block in self.blocks]
        stored = {"text": self.text, "markers": self.markers, "cover": self.cover is not None}
        chunks = {b["name"]: b["data"] for b in blocks if b["name"] in ("bext", "iXML")}
        return stored | {"chunks": chunks} | ({"blocks": blocks} if blocks else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any], cover: bytes | None) -> "Tags":
        chunks = [
            {"family": "WAV chunk", "name": name[:4], "data": data, "repeats": ""}
            for name, data in stored["chunks"].items()
        ]
        blocks = (
            Block(str(b["family"]), str(b["name"]), base64.b64decode(b["data"]), str(b["repeats"]))
            for b in stored.get("blocks", chunks)
        )
        return cls(
            {str(name): str(value) for name, value in stored["text"].items()},
            cover,
            tuple(Marker(float(a), float(b), str(text)) for a, b, text in stored["markers"]),
            tuple(blocks),
        )


def gathered(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """Gather values under their common names, with a total beside its number, as in 3/12."""
    values: dict[str, dict[str, None]] = {}
    for name, value in pairs:
        if value and not is_stale(name):
            values.setdefault(common_name(name), {})[value] = None
    text = {name: SEPARATOR.join(found) for name, found in values.items()}
    for name in ("track", "disc"):
        if text.get(name, "").isdecimal() and text.get(f"{name}total", "").isdecimal():
            text[name] += "/" + text.pop(f"{name}total")
    return text


def joined(value: str) -> str:
    """Join a tag's values for a format that holds only one."""
    return value.replace(SEPARATOR, "; ")


def valid_text(text: str | bytes) -> str:
    data = text if isinstance(text, bytes) else text.encode(errors="surrogateescape")
    return decoded(data).replace("\0", "")


def picture_type(cover: bytes) -> str:
    return "image/png" if cover.startswith(b"\x89PNG") else "image/jpeg"


def with_pictures(pictures: list[tuple[int, bytes, Block]]) -> Tags:
    """Choose the front cover, or else the first picture. The others stay in their blocks.

    Each is given as its kind, its image and its block.
    """
    usable = [
        picture
        for picture in pictures
        if picture[1].startswith((b"\x89PNG", b"\xff\xd8")) and len(picture[1]) <= LARGEST_BLOCK
    ]
    cover = max(usable, key=lambda picture: picture[0] == FRONT_COVER, default=None)
    others = tuple(picture[2] for picture in pictures if picture is not cover)
    return Tags(cover=cover[1] if cover else None, blocks=others)
