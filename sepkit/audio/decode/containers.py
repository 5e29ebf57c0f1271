"""Opening a container with PyAV: its bytes, its picture, and what its header says of time."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

from sepkit.audio.decode import id3
from sepkit.utils.errors import InputError

# Playlists and the like name other files and addresses; only what is in the file itself is read.
_NO_OTHER_SOURCES = {"protocol_whitelist": "none"}
_NO_PARSER = {"fflags": "+noparse"}
# As far as sound may be late. What is probed stays in memory until it is decoded.
_LONG_PROBE = {"analyzeduration": str(300 * 10**6), "probesize": str(2**28)}
_AVI_UNKNOWN_LENGTH = 2**30  # what FFmpeg states when it writes to a pipe
_DEFAULT = 0x1  # bits of a stream's disposition
_COVER_ART = 0x400
_BROADCAST = {"mpeg", "mpegts"}  # their clock is set anew wherever recordings were joined
_LONGEST_BROADCAST_GAP = 10.0  # seconds
# For other formats FFmpeg makes timestamps up, and wrongly once the rate changes.
_STAMPED = _BROADCAST | {"asf", "flac", "flv", "matroska", "mov", "mxf", "nut", "ogg", "wtv"}
_COUNTED = {"aiff", "ape", "flac", "tta", "wv"}  # their headers give the number of samples
# The number of frames in a Xing header, if its lowest flag is set, or in a VBRI header.
_MP3_FRAMES = re.compile(rb"(?:(?:Xing|Info)\0\0\0[\1\3\5\7\t\v\r\17]|VBRI.{10})(.{4})", re.S)
_MOST_PADDING = 2400  # samples that a header may count and a decoder drop
_ROUGH_LENGTH = 0.1  # seconds
_SAME_START = 0.0015  # seconds; Matroska rounds its timestamps to milliseconds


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


def open_container(source: Any) -> Any:
    """None if PyAV cannot read it."""
    container = _open(source, {})
    if container is None or not (options := _options_for(container)):
        return container
    container.close()
    source.seek(0)
    return _open(source, options)


def _options_for(container: Any) -> dict[str, str]:
    """What a first look shows to be needed."""
    kind = kind_of(container)
    if kind == "aac":  # the parser renumbers the packets' places, which hides skipped bytes
        return _NO_PARSER
    codecs = [stream.codec_context for stream in container.streams.audio]
    is_sound_known = codecs and all(codec is None or codec.sample_rate for codec in codecs)
    return _LONG_PROBE if kind in _BROADCAST and not is_sound_known else {}


def _open(source: Any, options: dict[str, str]) -> Any:
    import av

    settings: dict[str, Any] = {"options": _NO_OTHER_SOURCES | options}
    if int(av.__version__.partition(".")[0]) < 19:  # later ones accept tags that are not UTF-8
        settings["metadata_errors"] = "surrogateescape"
    try:
        return av.open(source, "r", **settings)
    except (av.FFmpegError, OSError, ValueError):
        return None


def time_zero(
    container: Any, track: Any, start: float, first_sample: float, seen: list[float]
) -> float:
    """Where a recording of `track` begins. All times are seconds on the container's own clock.

    If a moving picture or another sound begins before the track's `start`, it is there. Otherwise
    it is the first decoded sample, so that neither a clock's origin nor priming is a delay.
    `seen` holds the time of the first picture, if its packet has been met.
    """
    others = [
        s for s in (*container.streams.audio, *pictures_of(container)) if s.index != track.index
    ]
    starts = [time for time in map(start_of, others) if time is not None]
    earliest = min(starts + seen, default=start)
    return earliest if start - earliest > _SAME_START else first_sample


def start_of(stream: Any) -> float | None:
    return None if stream.start_time is None else float(stream.start_time * stream.time_base)


def kind_of(container: Any) -> str:
    return container.format.name.partition(",")[0]


def has_timestamps(container: Any, track: Any) -> bool:
    if kind_of(container) == "avi":  # it takes all packets to be of one length
        return track.codec_context.codec.canonical_name not in ("flac", "vorbis")
    return kind_of(container) in _STAMPED


def longest_gap(container: Any) -> float:
    """In seconds. A longer jump in the timestamps is taken for a fault of the clock."""
    return _LONGEST_BROADCAST_GAP if kind_of(container) in _BROADCAST else float("inf")


def least_seconds(container: Any, track: Any, head: bytes, start: float) -> float:
    """How long the header promises the track to be, at least. 0 where FFmpeg only guesses."""
    kind = kind_of(container)
    stated = float((track.duration or 0) * track.time_base)
    rate = max(track.codec_context.sample_rate, 1)
    slack = max(_ROUGH_LENGTH, _MOST_PADDING / rate)
    if kind in _COUNTED:
        return stated - 0.5 / rate
    if kind == "mov":
        return stated - slack
    if kind == "avi" and has_timestamps(container, track) and track.frames != _AVI_UNKNOWN_LENGTH:
        tick = float(track.time_base)  # often a whole packet, of which the last may be short
        return track.frames * tick - max(slack, tick)  # `duration` would shrink with the file
    if kind == "mp3" and (frames := _MP3_FRAMES.search(head)):
        frame_size = 1152 if rate >= 32000 else 576
        return int.from_bytes(frames[1]) * frame_size / rate - slack
    if kind == "matroska":
        clock = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", track.metadata.get("DURATION", ""))
        if clock:  # some writers give the time of the end, and others the length
            end = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
            return end - start - slack
    return 0.0


def gapless_length(container: Any) -> int | None:
    """The number of samples that iTunes states in an M4A."""
    stated = re.match(r"\s*(?:\w{8} ){3}([0-9A-Fa-f]{16})", container.metadata.get("iTunSMPB", ""))
    return int(stated[1], 16) if stated and kind_of(container) == "mov" else None


def default_sound(container: Any) -> int:
    """Find the audio stream that a player would choose, from 0."""
    flags = [stream.disposition.value & _DEFAULT for stream in container.streams.audio]
    return flags.index(_DEFAULT) if any(flags) else 0


def sound_of(container: Any, stream: int | None) -> Any:
    """`stream` counts from 1, and None is the default one. None if there is no such stream."""
    index = default_sound(container) if stream is None else stream - 1
    return next(iter(container.streams.audio[index:]), None)


def pictures_of(container: Any) -> list[Any]:
    return [stream for stream in container.streams.video if not is_cover_art(stream)]


def is_cover_art(stream: Any) -> bool:
    return bool(stream.disposition.value & _COVER_ART)


@dataclass(frozen=True)
class Video:
    source: os.PathLike[str]
    stream: int | None  # the audio stream that is replaced, as for `sound_of`
    time_zero: float  # on the container's clock, as `Stream.time_zero`
    start: float  # of the new sound, in seconds after that
    duration: float | None  # None is to the end

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with open(self.source, "rb") as file:
            container = open_container(Excerpt(file, behind_tags(file)))
            if container is None:
                raise InputError(f"{self.source} can no longer be read; check the file")
            with container:
                yield container


def has_picture(source: os.PathLike[str]) -> bool:
    with open(source, "rb") as file:
        if (container := open_container(Excerpt(file, behind_tags(file)))) is None:
            return False
        with container:
            return bool(pictures_of(container))


def codec_in(source: os.PathLike[str], stream: int | None) -> tuple[str, bool] | None:
    """Give the codec of a file's sound, and whether it is lossy. None if it cannot be read."""
    if not os.path.isfile(source):  # opening a pipe would wait
        return None
    with suppress(OSError), open(source, "rb") as file:
        if (container := open_container(Excerpt(file, behind_tags(file)))) is None:
            return None
        with container:
            sound = sound_of(container, stream)
            if sound is not None and sound.codec_context is not None:
                codec = sound.codec_context.codec
                return codec.canonical_name.partition("_")[0], not codec.lossless
    return None


def sounds_in(source: os.PathLike[str]) -> list[int]:
    """Number the audio streams that can be decoded, from 1. There are none if it cannot be read."""
    if os.path.isfile(source):  # opening a pipe would wait
        with suppress(OSError), open(source, "rb") as file:
            if (container := open_container(Excerpt(file, behind_tags(file)))) is not None:
                with container:
                    streams = enumerate(container.streams.audio, 1)
                    return [n for n, stream in streams if stream.codec_context is not None]
    return []
