"""Text files as people save and open them."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The first bytes of everyday characters: kana, punctuation and the first level of ideographs.
_EAST_ASIAN = {"cp932": range(0x81, 0x99), "gbk": (0xA1, 0xA3, *range(0xB0, 0xD8))}
# Western letters misread as an ideograph leave it alone within a word.
_EAST_ASIAN_WORD = re.compile(r"[^\0-\x7f]{2}|(?<![A-Za-z])[^\0-\x7f](?![A-Za-z])")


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
        fitting = (encoding for encoding in _EAST_ASIAN if _reads_well(data, encoding))
        return data.decode(next(fitting, "cp1252"), errors="replace")


def as_cell(text: str) -> str:
    """Escape text for a CSV file, as a spreadsheet would run what begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _reads_well(data: bytes, encoding: str) -> bool:
    text = data.decode(encoding, errors="replace")
    if "\ufffd" in text or not _EAST_ASIAN_WORD.search(text):
        return False
    leads = [letter.encode(encoding)[0] for letter in text if not letter.isascii()]
    return 2 * sum(lead in _EAST_ASIAN[encoding] for lead in leads) >= len(leads)
