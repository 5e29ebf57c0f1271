"""Whatever is not plain PCM, decoded by PyAV into blocks of one format."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from itertools import chain, groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sepkit.audio.decode import containers, ogg
from sepkit.audio.decode.containers import Excerpt, behind_tags
from sepkit.audio.decode.gaps import Faults, Sound, with_silences
from sepkit.audio.decode.packets import TrackDecoder
from sepkit.audio.layouts import speakers_named, wav_order
from sepkit.audio.recording import Stream, sample_dtype
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

_HEAD = 256  # bytes that hold a format's mark, and an MP3's statement of its length
_FRAMES_IN_A_BLOCK = 64
_SILENT_BLOCK = 2**14  # samples


def open_coded(
    path: Path, file: BinaryIO, stream: int | None, stack: ExitStack, is_cut_short: bool
) -> Stream:
    """`is_cut_short` is what a WAV's header, or the like, has shown already."""
    unreadable = InputError(
        f"{path} is not audio in a format that sepkit can decode; export it as WAV or FLAC"
    )
    span = behind_tags(file)
    head = Excerpt(file, span).read(_HEAD)
    parts = ogg.parts(file, span) if head.startswith(ogg.CAPTURE) else iter(())
    part = next(parts, None) or ogg.Part(Excerpt(file, span))
    if (container := containers.open_container(part.source)) is None:
        raise unreadable
    stack.enter_context(container)
    index = stream_index(
        path, stream, len(container.streams.audio), containers.default_sound(container)
    )
    audio = container.streams.audio[index]
    if (codec := audio.codec_context) is None:
        raise unreadable
    faults = Faults(path)
    track = TrackDecoder(container, audio, part, None)
    stated = containers.least_seconds(container, audio, head, track.start)
    promised = float("inf") if is_cut_short else stated
    tracks = _tracks(track, parts, index, faults)
    sounds = _sounds(path, stack.enter_context(closing(tracks)), promised, faults)
    if (first := next(sounds, None)) is None:
        if containers.kind_of(container) == "wav":
            return Stream(codec.sample_rate, codec.channels, "16", [])
        raise unreadable
    encoding = _encoding(codec, first.frame.format.packed.name)
    frames = with_silences(chain([first], sounds), faults, containers.longest_gap(container))
    names = [channel.name for channel in first.frame.layout.channels]
    blocks = _blocks(frames, first.frame, encoding, faults)
    if (order := wav_order(names)) != sorted(order):
        blocks = (block[:, order] for block in blocks)
    sr, speakers = first.frame.sample_rate, speakers_named(names)
    return Stream(sr, len(names), encoding, blocks, speakers, track.origin or 0.0)


def stream_index(path: Path, stream: int | None, count: int, default: int = 0) -> int:
    """Which of a file's `count` audio streams is meant, from 0. `stream` counts from 1."""
    if count == 0:
        raise InputError(f"{path} has no sound track; give a file with audio in it")
    if stream is None:
        if count > 1:
            used = f"stream {default + 1}, its default," if default else "the first"
            note(f"{path} has {count} audio streams; {used} is used")
        return default
    if not 1 <= stream <= count:
        choice = "it has only stream 1" if count == 1 else f"choose one from 1 to {count}"
        raise InputError(f"{path} has no audio stream {stream}; {choice}")
    return stream - 1


def note_cut_short(path: Path, seconds: float) -> None:
    note(f"{path} is cut short: its header promises more than the {seconds:.2f} s that are there")


def _tracks(
    track: TrackDecoder, parts: Iterator[ogg.Part], index: int, faults: Faults
) -> Generator[tuple[float, TrackDecoder], None, None]:
    """The first track and those of any later parts, each with the time of its own zero."""
    offset = 0.0
    yield offset, track
    for part in parts:
        with ExitStack() as stack:
            container = containers.open_container(part.source)
            streams = stack.enter_context(container).streams.audio if container else []
            if index >= len(streams) or streams[index].codec_context is None:
                faults.note(f"has a part at {offset + track.end:.2f} s that cannot be decoded")
                continue
            offset += 0 if part.resumes else track.end
            track = TrackDecoder(
                container, streams[index], part, track.origin if part.resumes else None
            )
            yield offset, track


def _sounds(
    path: Path, tracks: Iterator[tuple[float, TrackDecoder]], promised: float, faults: Faults
) -> Iterator[Sound]:
    for offset, track in tracks:
        for sound in track.sounds():
            if sound.time is not None:
                sound.time += offset
            yield sound
        end = offset + track.end
        is_short = 0 < track.seconds < promised
        if is_short and track.hides_gaps:
            note(
                f"{path} is cut short, damaged or has gaps: its header promises more than the"
                f" {end:.2f} s that are there, and any sound after a gap comes too early"
            )
        elif is_short:
            note_cut_short(path, end)
        elif end and track.lost_end:
            faults.note(f"is cut short or damaged at {end:.2f} s; the part before that is used")


def _encoding(codec: Any, sample_format: str) -> str:
    if not codec.codec.lossless or sample_format in ("u8", "s16"):
        return "16"
    if sample_format == "s32":
        return "32" if _has_32_bits(codec) else "24"
    return {"flt": "float", "dbl": "double", "s64": "32"}[sample_format]


def _has_32_bits(codec: Any) -> bool:
    """FFmpeg decodes 24 bits to 32 as well, so only the codec's name or its header tells."""
    header = codec.extradata or b""
    if codec.name == "alac":
        return header[17:18] == bytes([32])
    if codec.name == "flac":  # the top two of the five bits that hold the depth less 1
        return len(header) > 13 and bool(header[12] & 1) and header[13] >= 0x80
    return "32" in codec.name


def _blocks(
    frames: Iterator[tuple[float, Any]], first: Any, encoding: str, faults: Faults
) -> Iterator[np.ndarray]:
    """Float blocks with the first frame's rate and channels, even if the stream changes them."""
    dtype, position = sample_dtype(encoding), 0
    rate = first.sample_rate
    for _, run in groupby(frames, lambda item: _format_of(item[1])):
        opening = next(run)
        if (found := _describe(opening[1])) != _describe(first):
            faults.note(
                f"changes to {found} at {position / rate:.2f} s; that is converted to"
                f" {_describe(first)}, as at its start"
            )
        for block in _converted(chain([opening], run), first.layout, rate, dtype):
            position += len(block)
            yield block


def _converted(
    frames: Iterator[tuple[float, Any]], layout: Any, rate: int, dtype: Any
) -> Iterator[np.ndarray]:
    """`frames` are of one format, each with the seconds of silence before it."""
    import av

    converter = av.AudioResampler("dbl" if dtype is np.float64 else "flt", layout, rate)
    channels = layout.nb_channels
    waiting: list[np.ndarray] = []
    for silence, frame in chain(frames, [(0.0, None)]):  # None flushes the converter
        if waiting and (silence or len(waiting) >= _FRAMES_IN_A_BLOCK):
            yield np.concatenate(waiting)
            waiting = []
        for left in range(round(silence * rate), 0, -_SILENT_BLOCK):
            yield np.zeros((min(left, _SILENT_BLOCK), channels), dtype)
        waiting += [out.to_ndarray().reshape(-1, channels) for out in converter.resample(frame)]
    if waiting:
        yield np.concatenate(waiting)


def _format_of(frame: Any) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.sample_rate


def _describe(frame: Any) -> str:
    return f"{frame.sample_rate} Hz {frame.layout.name}"
