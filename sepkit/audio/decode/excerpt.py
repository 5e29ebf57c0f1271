"""Ranges of a file's bytes, read as if they were the whole file."""

import os
from typing import BinaryIO

from sepkit.audio.decode import id3


class Excerpt:
    """It has no name, so a wrong extension cannot sway the choice of format."""

    def __init__(self, file: BinaryIO, *spans: range) -> None:
        self._file, self._spans, self._position = file, spans, 0
        self._size = sum(map(len, spans))

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_CUR: self._position, os.SEEK_END: self._size}.get(whence, 0)
        if not 0 <= position < 2**63:  # a damaged header can point anywhere
            return -1
        self._position = position
        return position

    def read(self, size: int) -> bytes:
        data, skipped = b"", self._position
        for span in self._spans:
            if wanted := span[skipped : skipped + size - len(data)]:
                self._file.seek(wanted.start)
                data += self._file.read(len(wanted))
            skipped = max(skipped - len(span), 0)
        self._position += len(data)
        return data


def behind_tags(file: BinaryIO) -> range:
    """The bytes after any leading ID3 tags. FFmpeg gives up on a format behind a large one."""
    start, size = 0, file.seek(0, os.SEEK_END)
    while True:
        file.seek(start)
        header = file.read(id3.HEADER)
        if len(header) < id3.HEADER or header[:3] != b"ID3":
            return range(start, size)
        end = start + id3.whole_size(header)
        if end >= size:
            return range(start, size)
        start = end
