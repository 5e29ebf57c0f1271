"""Text files as people save and open them."""

import codecs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decoded_file(data: bytes) -> str:
    """Decode a file that begins with a plain letter or digit, where UTF-16 shows by a zero."""
    marked = (encoding for mark, encoding in _MARKS.items() if data.startswith(mark))
    by_zero = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0))
    if encoding := next(marked, by_zero):
        return data.decode(encoding, errors="replace")
    return decoded(data)


def decoded(data: bytes) -> str:
    """Decode as UTF-8, which is almost never valid by accident, or else as Windows would."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Shift JIS starts most characters with a byte that Western text hardly uses.
        high = [byte for byte in data if byte >= 0x80]
        n_leading = sum(0x81 <= byte <= 0x9F for byte in high)
        is_japanese = n_leading >= 2 and 3 * n_leading >= len(high) and _is_valid(data, "cp932")
        return data.decode("cp932" if is_japanese else "cp1252", errors="replace")


def as_cell(text: str) -> str:
    """Escape text for a CSV file, as a spreadsheet would run what begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _is_valid(data: bytes, encoding: str) -> bool:
    return "\ufffd" not in data.decode(encoding, errors="replace")
