"""ID3 tags: their size, and a repair of those that PyAV writes."""

from typing import BinaryIO

HEADER = 10  # bytes, of the tag and of each frame; a footer is as long

_HAS_FOOTER = 0x10
_OWN_FRAMES = {"comment": b"COMM", "USLT": b"USLT"}  # by the description that FFmpeg gives
_LANGUAGE = b"eng"  # some players show no other


def whole_size(header: bytes) -> int:
    """Of the tag that begins with this header."""
    return HEADER + _content_size(header) + (HEADER if header[5] & _HAS_FOOTER else 0)


def _content_size(header: bytes) -> int:
    """It is stated in four bytes of seven bits each."""
    return sum((byte & 0x7F) << 7 * i for i, byte in enumerate(reversed(header[6:HEADER])))


def give_own_frames(file: BinaryIO) -> None:
    """Before PyAV 19, an MP3's comment and lyrics come out as free text, where no player looks.

    This rewrites a tag of version 2.3 in place. The frames only shrink, which leaves padding.
    """
    file.seek(0)
    size = _content_size(file.read(HEADER))
    old, new, position = file.read(size), b"", 0
    while old[position : position + 1].strip(b"\0"):
        head = old[position : position + HEADER]
        end = position + HEADER + int.from_bytes(head[4:8])
        kind, content = _own_frame(head[:4], old[position + HEADER : end])
        new += kind + len(content).to_bytes(4) + head[8:] + content
        position = end
    file.seek(HEADER)
    file.write(new.ljust(size, b"\0"))


def _own_frame(kind: bytes, content: bytes) -> tuple[bytes, bytes]:
    encoding, text = content[:1], content[1:]
    mark, codec = (b"\xff\xfe", "utf-16-le") if encoding == b"\1" else (b"", "ascii")
    for name, own in _OWN_FRAMES.items():
        described = mark + f"{name}\0".encode(codec)
        if kind == b"TXXX" and text.startswith(described):
            undescribed = mark + "\0".encode(codec)
            return own, encoding + _LANGUAGE + undescribed + text.removeprefix(described)
    return kind, content
