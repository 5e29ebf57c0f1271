"""The size of an ID3 tag, which is all that a decoder needs of it."""

HEADER = 10  # bytes, of the tag and of each frame; a footer is as long

_HAS_FOOTER = 0x10


def whole_size(header: bytes) -> int:
    """Give the size of the tag that begins with this header."""
    return HEADER + from_syncsafe(header[6:HEADER]) + (HEADER if header[5] & _HAS_FOOTER else 0)


def from_syncsafe(data: bytes) -> int:
    """Read a number that is stated in bytes of seven bits each."""
    return sum((byte & 0x7F) << 7 * i for i, byte in enumerate(reversed(data)))


def syncsafe(number: int) -> bytes:
    return bytes(number >> shift & 0x7F for shift in (21, 14, 7, 0))
