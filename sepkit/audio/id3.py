"""Before PyAV 19, an MP3's comment and lyrics come out as free text, where no player looks."""

from typing import BinaryIO

_HEADER = 10  # bytes, of the tag and of each frame
_OWN_FRAMES = {"comment": b"COMM", "USLT": b"USLT"}  # by the description that FFmpeg gives
_LANGUAGE = b"eng"  # some players show no other


def give_own_frames(file: BinaryIO) -> None:
    """Rewrites a tag of version 2.3 in place. The frames only shrink, which leaves padding."""
    file.seek(0)
    digits = file.read(_HEADER)[6:]
    size = sum(digit << shift for digit, shift in zip(digits, (21, 14, 7, 0), strict=True))
    old, new, position = file.read(size), b"", 0
    while old[position : position + 1].strip(b"\0"):
        head = old[position : position + _HEADER]
        end = position + _HEADER + int.from_bytes(head[4:8])
        kind, content = _own_frame(head[:4], old[position + _HEADER : end])
        new += kind + len(content).to_bytes(4) + head[8:] + content
        position = end
    file.seek(_HEADER)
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
