"""One audio stream of a container, as decoded frames that know their time."""

import io
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from sepkit.audio.decode import containers
from sepkit.audio.decode.gaps import Sound
from sepkit.audio.decode.ogg import Part

_TAGS = (b"ID3\2", b"ID3\3", b"ID3\4", b"APETAGEX")
_ID3V1 = b"TAG"
_ID3V1_SIZE = 128  # bytes
_KEEP_PADDING = 1 << 29  # FFmpeg's AV_CODEC_FLAG2_SKIP_MANUAL
_MOST_PADDING = 8192  # samples, at both ends together
_OPUS_PRIMING = slice(10, 12)  # in its header


class TrackDecoder:
    """Decodes `stream`. `origin` is the time on the container's clock that counts as zero."""

    def __init__(self, container: Any, stream: Any, part: Part, origin: float | None) -> None:
        self._container, self._stream, self._part = container, stream, part
        self._codec, self._tick = stream.codec_context, float(stream.time_base)
        self._kind = containers.kind_of(container)
        self._is_stamped = containers.has_timestamps(container, stream)
        self._is_damaged, self._is_whole = part.lost_start, True
        self._bytes_decoded = self._bytes_lost = self._packet_end = 0
        self._seconds_decoded = 0.0
        self._opening = part.openings.get(stream.index)
        self.origin = origin
        self.end = 0.0  # of the latest frame, in seconds from the origin
        self.seconds = 0.0  # from where the stream starts to there
        if self._codec.name == "flac":  # or it plays a frame whose checksum is wrong
            self._codec.options = {"err_detect": "crccheck+explode"}
        self.hides_gaps = self._kind == "avi"  # its timestamps only count the packets
        self._pictures_seen: list[float] = []
        packets = self._demuxed()
        first = list(islice(packets, 1))
        self._packets = chain(first, packets)
        # If FFmpeg's probe ends before the first packet, it gives the container's start instead.
        stamps = [packet.pts * self._tick for packet in first if packet.pts is not None]
        self.start = max([containers.start_of(stream) or 0.0, *stamps])

    @property
    def lost_end(self) -> bool:
        """Tags at the end of a bare stream cannot be decoded either, and are no loss."""
        is_bare = not self._is_stamped or self._kind == "flac"
        return self._part.lost_end or (self._is_damaged and not is_bare)

    def sounds(self) -> Iterator[Sound]:
        opening_start, opening_seconds = self._timed_opening()
        start = opening_start if opening_seconds else self.start
        delay = start - containers.time_zero(
            self._container, self._stream, start, start, self._pictures_seen
        )
        for frame in self._unpadded(self._frames(), is_late=delay > 0):
            seconds = frame.samples / frame.sample_rate
            stamp = None if frame.pts is None else frame.pts * self._tick
            if self._seconds_decoded + seconds / 2 < opening_seconds:
                stamp = opening_start + self._seconds_decoded
            time: float | None = None
            if not self._is_stamped:
                time = self.end + self._frames_lost(seconds) * seconds
            elif stamp is not None:
                if self.origin is None:
                    self.origin = self._first_origin(start, stamp - self.end)
                time = stamp - self.origin
                # FLAC's parser passes over a damaged frame without a word.
                self._is_damaged |= self._kind == "flac" and time > self.end + seconds / 2
            self.end = (self.end if time is None else time) + seconds
            self._seconds_decoded += seconds
            self.seconds = max(self.end - delay, self._seconds_decoded)
            yield Sound(frame, seconds, time, self._is_damaged)
            self._is_damaged, self._bytes_lost = False, 0

    def _timed_opening(self) -> tuple[float, float]:
        """The start and length of an Ogg's first page, which FFmpeg often stamps wrongly."""
        import av

        container = self._opening and containers.open_container(io.BytesIO(self._opening.data))
        if not self._opening or not container:
            return 0.0, 0.0
        with container:
            try:
                frames = list(container.decode(container.streams[self._stream.index]))
            except (av.FFmpegError, IndexError):
                return 0.0, 0.0
        seconds = sum(frame.samples / frame.sample_rate for frame in frames)
        header = self._codec.extradata if "opus" in self._codec.name else None
        priming = int.from_bytes((header or b"")[_OPUS_PRIMING], "little")
        return (self._opening.granule - priming) * self._tick - seconds, seconds

    def _first_origin(self, start: float, first_sample: float) -> float:
        if self._is_damaged:  # the true first sample is lost; FLAC and Ogg number theirs from 0
            first_sample = 0.0 if self._kind in ("flac", "ogg") else min(start, first_sample)
        return containers.time_zero(
            self._container, self._stream, start, first_sample, self._pictures_seen
        )

    def _frames_lost(self, frame_seconds: float) -> int:
        """Without timestamps, the bit rate tells how long the damaged bytes would have played."""
        if not self._bytes_lost or not self._seconds_decoded:
            return 0
        bytes_per_second = self._bytes_decoded / (self._seconds_decoded + frame_seconds)
        return round(self._bytes_lost / max(bytes_per_second, 1) / frame_seconds)

    def _frames(self) -> Iterator[tuple[Any, float]]:
        """The frames that can be decoded, each with its packet's stated length in seconds."""
        import av

        is_mpeg = self._codec.name.startswith(("mp2", "mp3"))
        for packet in self._packets:
            self._lose_skipped(packet)
            try:
                frames = packet.decode()
            except av.FFmpegError:
                self._lose(bytes(packet))
                continue
            # MPEG's decoder passes over zeroed bytes without a word.
            zeros = packet.size - len(bytes(packet).lstrip(b"\0")) if is_mpeg else 0
            if zeros and self._seconds_decoded:
                self._lose(bytes(zeros))
            self._bytes_decoded += packet.size - zeros
            for frame in frames:
                if is_mpeg:  # the first frame at a new rate is labelled with the old one
                    frame.sample_rate = self._codec.sample_rate
                yield frame, (packet.duration or 0) * self._tick

    def _demuxed(self) -> Iterator[Any]:
        import av

        # In NUT, FFmpeg may not find the picture's start either.
        pictures = self._container.streams.video if self._kind == "nut" else ()
        try:
            for packet in self._container.demux(self._stream, *pictures):
                if packet.stream.index == self._stream.index:
                    yield packet
                elif packet.pts is not None and not self._pictures_seen:
                    self._pictures_seen.append(float(packet.pts * packet.time_base))
        except av.FFmpegError:
            self._is_damaged = True

    def _lose_skipped(self, packet: Any) -> None:
        """The demuxer of a bare AAC passes over tags, and over damage, without a word."""
        if self._kind != "aac" or packet.pos is None:
            return
        skipped = range(self._packet_end, packet.pos)
        self._packet_end = packet.pos + packet.size
        if skipped:
            source, position = self._part.source, self._part.source.tell()
            source.seek(skipped.start)
            data = source.read(len(skipped))
            source.seek(position)
            if data.startswith(_ID3V1):
                data = data[_ID3V1_SIZE:]
            if data and not data.startswith(_TAGS):
                self._lose(data)

    def _lose(self, data: bytes) -> None:
        if not self._is_stamped and not self._seconds_decoded:
            return  # a bare stream may begin in the middle of a frame, or with padding
        self._is_damaged, self._is_whole = True, False
        is_tag = any(tag in data for tag in _TAGS)  # where files were joined
        self._bytes_lost += 0 if is_tag else len(data)

    def _unpadded(self, frames: Iterator[tuple[Any, float]], is_late: bool) -> Iterator[Any]:
        """Without the encoder's padding at the end, which FFmpeg gets wrong in some versions."""
        is_lossy_mp4 = self._kind == "mov" and not self._codec.codec.lossless
        length = containers.gapless_length(self._container) if is_lossy_mp4 else None
        stated_seconds = (self._stream.duration or 0) * self._tick
        if length and not -1 < stated_seconds * self._codec.sample_rate - length <= _MOST_PADDING:
            length = None  # the tag was copied from another file
        if self._codec.name == "vorbis" and self._opening and self._opening.is_all:
            length = self._opening.granule
        # A stream that is placed by its timestamps keeps every sample that it decodes to.
        trims_last = is_lossy_mp4 and stated_seconds and not is_late
        count = 0
        for frame, packet_seconds in frames:
            kept = frame.samples
            if length:
                self._codec.flags2 |= _KEEP_PADDING
                kept = length - count
            elif trims_last and self._is_whole and packet_seconds:
                end = (frame.pts or 0) * self._tick + frame.samples / frame.sample_rate
                if end > stated_seconds:
                    kept = round(packet_seconds * frame.sample_rate)
            count += frame.samples
            if kept > 0:
                yield frame if kept >= frame.samples else _first_samples(frame, kept)


def _first_samples(frame: Any, count: int) -> Any:
    import av

    short = av.AudioFrame(frame.format.name, frame.layout, count)
    for plane, source in zip(short.planes, frame.planes, strict=False):
        plane.update(bytes(source)[: plane.buffer_size].ljust(plane.buffer_size, b"\0"))
    short.sample_rate, short.pts, short.time_base = frame.sample_rate, frame.pts, frame.time_base
    return short
