"""A container written by PyAV, with its tags, chapters and cover."""

from collections.abc import Callable
from fractions import Fraction
from io import BytesIO
from typing import Any, BinaryIO

import av

from sepkit.audio.tags import Tags, picture_comment, picture_type

_MUXERS = {"m4a": "mp4", "mkv": "matroska"}
_ATTACHED_COVER = ("mp3", "flac", "m4a", "mp4")
_MILLISECOND = Fraction(1, 1000)


class Sink:
    """Keeps a failure to write for `check`: PyAV would print it, or lose its cause."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.tell = file, file.tell
        self._failure: OSError | None = None

    def write(self, data: bytes) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        self._attempt(self._file.seek, offset, whence)
        return self.tell()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def _attempt(self, action: Callable[..., int], *arguments: Any) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self._failure = self._failure or error


def open_output(file: Any, format: str, sr: int) -> Any:
    options = {"fflags": "+bitexact"}  # no random serial numbers: the same run gives the same file
    if format == "mp3":
        options["id3v2_version"] = "3"  # Windows shows no cover in version 4
    if format == "m4a":
        options["brand"] = "M4A "
    if format in ("m4a", "mp4"):  # in milliseconds, the length could cut off the last samples
        options["movie_timescale"] = str(sr)
    return av.open(file, "w", _MUXERS.get(format, format), container_options=options)


def start_with_tags(container: Any, sound: Any, format: str, tags: Tags) -> None:
    """Write the header, once the other streams are there."""
    (sound if format == "opus" else container).metadata.update(tags.text)
    container.set_chapters(
        [
            {
                "id": number,
                "start": round(start / _MILLISECOND),
                "end": round((start + length) / _MILLISECOND),
                "time_base": _MILLISECOND,
                "metadata": {"title": text},
            }
            for number, (start, length, text) in enumerate(tags.markers, 1)
        ]
    )
    cover = _add_cover(container, sound, format, tags.cover) if tags.cover else None
    container.start_encoding()
    if cover is not None:
        container.mux(cover)


def _add_cover(container: Any, sound: Any, format: str, cover: bytes) -> Any:
    """Returns the packet to write after the header, where the cover is a stream."""
    kind = picture_type(cover)
    if format == "opus":
        sound.metadata.update(picture_comment(cover))
    elif format == "mkv":
        container.add_attachment(f"cover.{'png' if 'png' in kind else 'jpg'}", kind, cover)
    elif format in _ATTACHED_COVER:
        demuxer = "png_pipe" if "png" in kind else "jpeg_pipe"
        with av.open(BytesIO(cover), "r", demuxer) as picture:
            if not picture.streams.video[0].codec_context.width:  # damaged; the trial notes it
                return None
            stream = container.add_stream_from_template(picture.streams.video[0], opaque=True)
        stream.disposition = av.stream.Disposition.attached_pic
        stream.metadata["comment"] = "Cover (front)"
        packet = av.Packet(cover)
        packet.stream, packet.pts, packet.dts, packet.time_base = stream, 0, 0, _MILLISECOND
        return packet
    return None
