"""Moving the times in tags, so that they fit a passage of the recording."""

import re
import struct
from dataclasses import dataclass

from sepkit.audio.tags import id3
from sepkit.audio.tags.chunks import WAV, holds_cues
from sepkit.audio.tags.model import MARKERS, TIMECODE, Block, Marker, Tags

_OLD_TIMES = "its times cannot be moved"
# These hold times in a form that we do not rewrite.
_TIMED_BLOCKS = {"iXML", "plst", "CUESHEET", "SYTC", "POSS", "SYLT", "ETCO"}
_TIMED_TEXT = re.compile(r"timecode|cuesheet|serato_(markers|beatgrid).*|markers(v2)?|beatgrid")
_DJ_DATA = re.compile(rb"Serato (Markers|BeatGrid)|TRAKTOR4")
_LRC_TIME = re.compile(r"([\[<])(\d{1,4}):(\d\d)(?:[.:](\d{1,3}))?([\]>])")
_IN_MILLISECONDS = b"\2"  # the other unit of ID3's times is the MPEG frame
_LOOP = struct.Struct("<6I")  # its id, kind, first and last samples, fraction and count
_LOOPS_AT = 36  # bytes into a smpl chunk
_LOOP_COUNT = slice(28, 32)
_CART_TIMERS = range(684, 748, 8)  # each is a use in four letters, and a sample
_LARGEST_MOVED = 2**18  # bytes of timed lyrics or events; no song has more
_ROUNDING = 0.001  # seconds


def of_passage(tags: Tags, start: float, seconds: float, sr: int) -> Tags:
    """Count every time from `start`, and leave out what lies outside the passage."""
    return Passage(start, start + seconds, sr).tags(tags)


@dataclass(frozen=True)
class Passage:
    start: float  # seconds
    end: float
    sr: int

    def tags(self, tags: Tags) -> Tags:
        markers = tuple(filter(None, map(self._marker, tags.markers)))
        is_cut = self.start or any(at + n > self.end + _ROUNDING for at, n, _ in tags.markers)
        blocks: list[Block] = []
        for block in tags.blocks:
            if not (is_cut and holds_cues(block)):
                blocks += self._block(block)
            elif block.repeats != MARKERS:  # cues are written anew from the markers
                blocks.append(Block("", "the comments on markers"))
        text = {}
        for name, value in tags.text.items():
            if (moved := self._text(name.lower(), value) if self.start else value) is None:
                blocks.append(Block("", name).left_out(_OLD_TIMES))
            else:
                text[name] = moved
        return Tags(text, tags.cover, markers, tuple(blocks))

    @property
    def _first_sample(self) -> int:
        return round(self.start * self.sr)

    def _marker(self, marker: Marker) -> Marker | None:
        at, length, text = marker
        if at > self.end or (at < self.start and at + length <= self.start):
            return None
        first = max(at, self.start)
        return Marker(first - self.start, min(at + length, self.end) - first, text)

    def _text(self, name: str, value: str) -> str | None:
        is_number = re.fullmatch(r"\d{1,20}", value)
        if name == TIMECODE and is_number:
            return str(int(value) + self._first_sample)
        if name in ("loopstart", "loopend", "loop_start", "loop_end"):  # as games read them
            is_inside = is_number and int(value) >= self._first_sample
            return str(int(value) - self._first_sample) if is_inside else None
        if _TIMED_TEXT.fullmatch(name):
            return None
        return self._lyrics(value) if "lyric" in name else value

    def _lyrics(self, text: str) -> str:
        """Move the times of LRC. A line goes if all of its times are outside the passage."""

        def moved(time: re.Match[str]) -> str:
            opening, minutes, seconds, fraction, closing = time.groups("")
            at = 60 * int(minutes) + float(f"{seconds}.{fraction}0")
            if not self.start <= at <= self.end:
                return ""
            digits = max(len(fraction), 2)
            whole, rest = divmod(round(at - self.start, digits), 60)
            return f"{opening}{whole:02.0f}:{rest:0{digits + 3}.{digits}f}{closing}"

        lines = [_LRC_TIME.subn(moved, line) for line in text.splitlines(keepends=True)]
        return "".join(line for line, n_times in lines if not n_times or _LRC_TIME.search(line))

    def _block(self, block: Block) -> list[Block]:
        family, name, data, _ = block
        if (family, name) == (WAV, "smpl") and len(data) >= _LOOPS_AT:
            return self._loops(block)
        if name == "CHAP" and family in id3.FAMILIES.values():
            return self._chapter(block)
        if not self.start:
            return [block]
        is_small = len(data) <= _LARGEST_MOVED
        if name == "USLT":
            description, text = id3.described(data)
            data = id3.encoded(description, self._lyrics(text), language=data[1:4])
        elif name == "SYLT" and data[4:5] == _IN_MILLISECONDS and is_small:
            heading, entries = id3.split(data[:1], data[6:])
            data = data[:6] + heading + self._events(entries, data[:1])
        elif name == "ETCO" and data[:1] == _IN_MILLISECONDS and is_small:
            data = data[:1] + self._events(data[1:], None)
        elif name == "cart" and len(data) >= _CART_TIMERS.stop:
            data = self._timers(data)
        elif name in _TIMED_BLOCKS or _DJ_DATA.search(data[:100]):
            return [block.left_out(_OLD_TIMES)]
        elif _TIMED_TEXT.fullmatch(block.repeats.lower()):
            return []
        return [block._replace(data=data)]

    def _events(self, entries: bytes, encoding: bytes | None) -> bytes:
        """Each is a text, or without an encoding one byte, and then its time."""
        kept = []
        while entries:
            event, rest = id3.split(encoding, entries) if encoding else (entries[:1], entries[1:])
            at, entries = int.from_bytes(rest[:4]) / 1000, rest[4:]
            if self.start <= at <= self.end:
                kept.append(event + round(1000 * (at - self.start)).to_bytes(4))
        return b"".join(kept)

    def _chapter(self, block: Block) -> list[Block]:
        name, rest = id3.split(b"\0", block.data)
        start, end = int.from_bytes(rest[:4]) / 1000, int.from_bytes(rest[4:8]) / 1000
        if not (marker := self._marker(Marker(start, max(end - start, 0), ""))):
            return []
        edges = (round(1000 * marker.start), round(1000 * (marker.start + marker.length)))
        no_offsets = b"\xff" * 8  # they were of the old file's bytes
        return [block._replace(data=name + struct.pack(">II", *edges) + no_offsets + rest[16:])]

    def _loops(self, block: Block) -> list[Block]:
        head, rest = bytearray(block.data[:_LOOPS_AT]), block.data[_LOOPS_AT:]
        count = min(int.from_bytes(head[_LOOP_COUNT], "little"), len(rest) // _LOOP.size)
        zero, size = self._first_sample, count * _LOOP.size
        loops = [
            _LOOP.pack(cue, kind, first - zero, last - zero, *more)
            for cue, kind, first, last, *more in _LOOP.iter_unpack(rest[:size])
            if zero <= first <= last <= round(self.end * self.sr)
        ]
        head[_LOOP_COUNT] = len(loops).to_bytes(4, "little")
        lost = [Block("", "a loop that reaches outside the passage")] if len(loops) < count else []
        return [block._replace(data=bytes(head) + b"".join(loops) + rest[size:]), *lost]

    def _timers(self, cart: bytes) -> bytes:
        moved = bytearray(cart)
        for at in _CART_TIMERS:
            use, sample = struct.unpack_from("<4sI", cart, at)
            if use.strip(b"\0"):
                struct.pack_into("<I", moved, at + 4, max(sample - self._first_sample, 0))
        return bytes(moved)
