"""Muxing with PyAV: a container's tags and cover, and a video's packets copied beside new sound."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from typing import Any, BinaryIO

import av

from sepkit.audio.decode import containers
from sepkit.audio.decode.containers import Video
from sepkit.audio.tags import Tags, picture_comment, picture_type
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

_MUXERS = {"m4a": "mp4", "mkv": "matroska"}
_ATTACHED_COVER = ("mp3", "flac", "m4a", "mp4")
_LONGEST_SIDE = 2**16 - 1  # pixels of a cover in MP4
_MILLISECOND = Fraction(1, 1000)

_STALE = ("duration", "encoder", "bps", "number_of_", "_statistics")  # of a stream's tags
_LEAST_NOTED_LEAD = 0.001  # seconds
_REORDERING = 2.0  # seconds; no frame is stored further than this from where it is shown
# Apple's players need HEVC to be called hvc1, and ProRes states its profile by this name.
_MOV_NAMES = ("hvc1", "dvh1", "apco", "apcs", "apcn", "apch", "ap4h", "ap4x")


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
    if format == "mp4":  # or Dolby Vision and 360° data are left out
        options["strict"] = "unofficial"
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
            image = picture.streams.video[0].codec_context
            if not all(0 < side <= _LONGEST_SIDE for side in (image.width, image.height)):
                return None  # the trial notes it
            stream = container.add_stream_from_template(picture.streams.video[0], opaque=True)
        stream.disposition = av.stream.Disposition.attached_pic
        stream.metadata["comment"] = "Cover (front)"
        packet = av.Packet(cover)
        packet.stream, packet.pts, packet.dts, packet.time_base = stream, 0, 0, _MILLISECOND
        return packet
    return None


class Copier:
    """A picture can be cut only at a key frame, so a passage is led by silence from the last."""

    def __init__(self, video: Video, format: str, stack: ExitStack) -> None:
        self._video, self._format = video, format
        self._source = stack.enter_context(video.opened())
        self._picture = containers.pictures_of(self._source)[0]
        begin = video.time_zero + video.start
        # An edit list hides the frames before the start. Matroska has none, and shows them.
        shows_trimmed = containers.kind_of(self._source) == "mov" and format in ("mkv", "webm")
        self._zero = self._key_frame_before(begin) if video.start or shows_trimmed else begin
        self._end = math.inf if video.duration is None else begin + video.duration
        self.lead = begin - self._zero
        if self.lead >= _LEAST_NOTED_LEAD:
            cut = f"the picture is cut at a key frame, {self.lead:.2f} s before the sound begins"
            note(cut if video.start else f"{cut}; write mp4 to keep the input's trim")
        self._copies: dict[int, Any] = {}
        self._packets = self._moved_packets()

    def add_streams(self, output: Any, add_sound: Callable[[], Any]) -> Any:
        """In the source's order. Returns the new sound's stream."""
        replaced, lost = containers.sound_of(self._source, self._video.stream), []
        for stream in self._source.streams:
            if stream.index == replaced.index:
                sound = _described_as(stream, add_sound())
            elif self._travels_as_tags(stream):
                continue
            elif _can_hold(self._format, stream):
                self._copies[stream.index] = _described_as(stream, _copy_of(stream, output))
            elif stream.index == self._picture.index:
                raise InputError(
                    f"{self._format} cannot hold the picture of {self._video.source}"
                    f" ({_codec_name(stream)}) without encoding it again; write mkv instead"
                )
            else:
                lost.append(f"stream {stream.index + 1} ({stream.type}, {_codec_name(stream)})")
        if lost:
            note(f"{self._format} cannot hold {' or '.join(lost)}, which is left out")
        shape = self._picture.sample_aspect_ratio or 1
        is_shape_coded = shape == (self._picture.codec_context.sample_aspect_ratio or 1)
        if self._format in ("mkv", "webm") and not is_shape_coded:  # PyAV cannot state it there
            note(f"{self._format} loses the aspect ratio, so the picture is stretched; write mp4")
        if self._video.start:
            for copy in self._copies.values():
                if copy.metadata.pop("timecode", None):
                    note("the picture's timecode is left out, as it would hold the old start")
        return sound

    def _travels_as_tags(self, stream: Any) -> bool:
        """A cover, or a track that the muxer makes anew from the timecode or the chapters."""
        if stream.type != "data":
            return containers.is_cover_art(stream)
        if "timecode" in stream.metadata:
            return "timecode" in self._picture.metadata
        is_text = stream.name == "bin_data" and len(self._source.chapters()) == stream.frames
        return is_text and containers.kind_of(self._source) == "mov"

    def moved(self, tags: Tags) -> Tags:
        markers = (marker._replace(start=marker.start + self.lead) for marker in tags.markers)
        return replace(tags, markers=tuple(markers))

    def copy_until(self, output: Any, seconds: float) -> None:
        for time, packet in self._packets:
            output.mux(packet)
            if time >= seconds:
                return

    def finish(self, output: Any) -> None:
        self.copy_until(output, math.inf)

    def _key_frame_before(self, time: float) -> float:
        latest = self._video.time_zero
        with self._video.opened() as source:
            for packet in source.demux(source.streams[self._picture.index]):
                stamp = _stamp_of(packet)
                if packet.is_keyframe and stamp is not None:
                    if stamp * packet.time_base > time:
                        break
                    latest = float(stamp * packet.time_base)
        return latest

    def _shown_at(self) -> dict[int, int]:
        """AVI stamps H.264's frames in the order stored. Only decoding tells the order shown."""
        is_avi = containers.kind_of(self._source) == "avi"
        is_reordered = _codec_name(self._picture) in ("h264", "hevc")
        if not (is_avi and is_reordered and self._picture.codec_context.has_b_frames):
            return {}
        stamps: list[int] = []
        with self._video.opened() as source:
            for packet in source.demux(source.streams[self._picture.index]):
                with suppress(av.InvalidDataError):
                    stamps += [frame.pts for frame in packet.decode() if frame.pts is not None]
                if stamps and stamps[-1] * packet.time_base > self._end + _REORDERING:
                    break
        return dict(zip(stamps, sorted(stamps), strict=True))

    def _moved_packets(self) -> Iterator[tuple[float, Any]]:
        """Each with its time in the new file."""
        is_cut = bool(self._video.start)
        started, ended = set(), set()  # the streams that have reached the passage, and its end
        shown_at = self._shown_at()
        delay = max((stored - shown for stored, shown in shown_at.items()), default=0)
        for packet in self._source.demux([self._source.streams[i] for i in self._copies]):
            if shown_at and packet.stream.index == self._picture.index and packet.size:
                packet.pts, packet.dts = shown_at.get(packet.pts, packet.pts), packet.dts - delay
            index, stamp = packet.stream.index, _stamp_of(packet)
            if stamp is None or not packet.size:
                continue
            shift = round(self._zero / packet.time_base)
            if packet.stream.type == "subtitle" and packet.duration:
                stamp = self._fit_cue(packet, stamp, shift)
            if not is_cut or (stamp >= shift and packet.is_keyframe):
                started.add(index)
            order = stamp if packet.dts is None else packet.dts  # later frames may need this one
            if packet.is_discard and order * packet.time_base >= _end_of(packet.stream):
                continue  # an edit list has cut it off
            if order * packet.time_base >= self._end:
                ended.add(index)
                if self._picture.index in ended and order * packet.time_base > self._end + 1:
                    return
            if index in started and index not in ended and not (is_cut and stamp < shift):
                packet.pts = None if packet.pts is None else packet.pts - shift
                packet.dts = None if packet.dts is None else packet.dts - shift
                time = float((order - shift) * packet.time_base)
                packet.stream = self._copies[index]
                yield time, packet

    def _fit_cue(self, packet: Any, stamp: int, shift: int) -> int:
        """Shorten a subtitle that is shown across an edge of the passage. Returns its new start."""
        end = round(min(stamp + packet.duration, self._end / packet.time_base))
        start = max(stamp, shift)
        if end <= start:
            return stamp
        packet.pts, packet.dts, packet.duration = start, start, end - start
        return start


def _end_of(stream: Any) -> float:
    if not stream.duration:
        return math.inf
    return float(((stream.start_time or 0) + stream.duration) * stream.time_base)


def _stamp_of(packet: Any) -> int | None:
    """When it is shown, or failing that when it is decoded."""
    return packet.dts if packet.pts is None else packet.pts


def _copy_of(stream: Any, output: Any) -> Any:
    copy = output.add_stream_from_template(stream, opaque=True)
    if stream.type == "video" and stream.sample_aspect_ratio:  # the container's word wins
        copy.codec_context.sample_aspect_ratio = stream.sample_aspect_ratio
    is_named = _codec_name(stream) in ("hevc", "prores") and output.format.name in ("mov", "mp4")
    if is_named and stream.codec_context.codec_tag in _MOV_NAMES:
        copy.codec_context.codec_tag = stream.codec_context.codec_tag
    return copy


def _described_as(stream: Any, new: Any) -> Any:
    """With the language, the title and the flags of the old stream."""
    kept = {k: v for k, v in stream.metadata.items() if not k.lower().startswith(_STALE)}
    new.metadata.update(kept)
    new.disposition = stream.disposition
    return new


def _can_hold(format: str, stream: Any) -> bool:
    """Muxers tell only by refusing a header."""
    if stream.type == "data":  # a copy loses the name that says what the data is
        return False
    try:
        with open_output(BytesIO(), format, 48_000) as trial:
            trial.add_stream("libopus" if format == "webm" else "aac", 48_000)
            _copy_of(stream, trial)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _codec_name(stream: Any) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else "unknown"
