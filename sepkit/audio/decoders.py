"""Decoding by content: libsndfile for plain PCM, and PyAV for everything else."""

import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sepkit.audio.recording import Stream, sample_dtype
from sepkit.errors import InputError
from sepkit.feedback import note

_BLOCK_NUMBERS = 2**18
_ENCODINGS = {
    "PCM_24": "24",
    "ALAC_20": "24",
    "ALAC_24": "24",
    "PCM_32": "32",
    "FLOAT": "float",
    "DOUBLE": "double",
}
# Playlists and the like name other files and addresses; only what is in the file itself is read.
_NO_OTHER_SOURCES = {"protocol_whitelist": "none"}


def require_file(path: Path) -> Path:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name one of the files in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save what it gives to a file first")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty (0 bytes); copy or export it again")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; check the path and its permissions"
        ) from None
    return path


@contextmanager
def decode(path: Path) -> Iterator[Stream]:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        yield _open_pcm(path, file, stack) or _open_any(path, file, stack)


def _open_pcm(path: Path, file: BinaryIO, stack: ExitStack) -> Stream | None:
    """None for what PyAV does better: libsndfile can cut MP3 short, and gives up on damage."""
    claimed, present, is_mpeg = _data_chunk(file)
    if is_mpeg or (claimed == 0 and present > 0):  # a WAV from a pipe may claim to be empty
        return None
    try:
        sound = stack.enter_context(soundfile.SoundFile(native_path(path)))
    except (soundfile.SoundFileError, TypeError):  # a name that ends in .raw gives a TypeError
        return None
    if sound.format in ("MP3", "FLAC"):
        return None
    if claimed is not None and present < claimed:
        _note_missing(path, sound.frames / sound.samplerate)

    encoding = _ENCODINGS.get(sound.subtype, "16")

    def blocks() -> Iterator[np.ndarray]:
        size, dtype = _BLOCK_NUMBERS // sound.channels, np.dtype(sample_dtype(encoding)).name
        try:
            while len(block := sound.read(size, dtype, always_2d=True)):
                yield block
        except soundfile.SoundFileError:
            note(f"{path} is damaged; the part before the damage is used")

    return Stream(sound.samplerate, sound.channels, encoding, blocks())


def native_path(path: Path) -> Any:
    """soundfile cannot encode a name that is not valid text, but it takes bytes."""
    return str(path) if os.name == "nt" else os.fsencode(path)


def _data_chunk(file: BinaryIO) -> tuple[int | None, int, bool]:
    """Bytes of audio that a WAV or AIFF header claims, bytes present, and whether it is MPEG.

    libsndfile reads a cut file without a word, and prints warnings when it opens an MP3.
    """
    head, size = file.read(12), os.fstat(file.fileno()).st_size
    order = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">", b"FORM": ">"}.get(head[:4])
    is_mpeg, long_length = head[:3] == b"ID3" or head[:2] >= b"\xff\xe0", None
    for _ in range(1000 if order else 0):
        start, header = file.tell() + 8, file.read(24).ljust(24, b"\0")
        name, length = struct.unpack(f"{order}4sI", header[:8])
        if start > size:
            break
        if name == b"ds64":
            long_length = struct.unpack("<Q", header[16:])[0]
        is_mpeg |= name == b"fmt " and header[8:10] in (b"\x50\0", b"\x55\0")
        if name in (b"data", b"SSND"):
            is_unknown = length == 2**32 - 1 or 2**31 - 2**13 <= length <= 2**31
            return long_length if is_unknown else length, size - start, is_mpeg
        file.seek(start + length + length % 2)
    return None, 0, is_mpeg


def _open_any(path: Path, file: BinaryIO, stack: ExitStack) -> Stream:
    import av

    unreadable = InputError(
        f"{path} is not audio in a format that sepkit can decode; export it as WAV or FLAC"
    )
    settings: dict[str, Any] = {"options": _NO_OTHER_SOURCES}
    if int(av.__version__.partition(".")[0]) < 19:  # later ones accept tags that are not UTF-8
        settings["metadata_errors"] = "ignore"
    source: Any = _Nameless(file)
    file.seek(0)
    try:
        container = stack.enter_context(av.open(source, "r", **settings))
    except (av.FFmpegError, OSError, ValueError):
        raise unreadable from None
    if not container.streams.audio:
        raise InputError(f"{path} has no sound track; give a file with audio in it")
    if (count := len(container.streams.audio)) > 1:
        note(f"{path} has {count} audio streams; the first is used")
    track = container.streams.audio[0]
    if track.codec_context is None:
        raise unreadable
    frames = _frames(path, container, track)
    if (first := next(frames, None)) is None:
        if container.format.name == "wav":
            return Stream(track.sample_rate, track.channels, "16", [])
        raise unreadable
    encoding = _encoding(track.codec_context, first.format.packed.name)
    blocks = _blocks(chain([first], frames), first, encoding)
    return Stream(first.sample_rate, first.layout.nb_channels, encoding, blocks)


class _Nameless:
    """A file without its name, so that a wrong extension cannot sway the choice of format."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, OverflowError):  # a damaged header can point anywhere
            return -1


def _encoding(codec: Any, sample_format: str) -> str:
    if not codec.codec.lossless or sample_format in ("u8", "s16"):
        return "16"
    if sample_format == "s32":
        header = codec.extradata or b""
        is_deep = "32" in codec.name or (codec.name == "alac" and header[17:18] == b"\x20")
        is_deep |= (
            codec.name == "flac" and len(header) > 13 and header[12] & 1 and header[13] >= 0x80
        )
        return "32" if is_deep else "24"
    return {"flt": "float", "dbl": "double", "s64": "32"}[sample_format]


def _frames(path: Path, container: Any, track: Any) -> Iterator[Any]:
    """The frames that can be decoded, and a note if some cannot."""
    import av

    seconds, is_damaged, has_gap = 0.0, False, False
    try:
        for packet in container.demux(track):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                is_damaged = True  # tags at the end of a file do this too, and are no loss
                continue
            for frame in frames:
                has_gap |= is_damaged and seconds > 0
                is_damaged, seconds = False, seconds + frame.samples / frame.sample_rate
                yield frame
    except av.FFmpegError:
        is_damaged = True
    # Of the containers, FLAC's and MP4's state an exact length; others' may be a guess.
    is_exact = container.format.name.startswith(("flac", "mov")) and track.duration
    if seconds and has_gap:
        note(f"{path} is damaged; the parts that cannot be decoded are left out")
    elif seconds and is_exact and seconds < track.duration * track.time_base - 0.1:
        _note_missing(path, seconds)


def _blocks(frames: Iterator[Any], first: Any, encoding: str) -> Iterator[np.ndarray]:
    """Float blocks with the first frame's rate and channels, even if the stream changes them."""
    import av

    channels, kind = (
        first.layout.nb_channels,
        "dbl" if sample_dtype(encoding) is np.float64 else "flt",
    )
    for _, run in groupby(frames, lambda f: (f.format.name, f.layout.name, f.sample_rate)):
        converter = av.AudioResampler(kind, first.layout, first.sample_rate)
        waiting: list[np.ndarray] = []
        for frame in chain(run, [None]):
            waiting += [out.to_ndarray().reshape(-1, channels) for out in converter.resample(frame)]
            if waiting and (frame is None or len(waiting) >= 64):
                yield np.concatenate(waiting)
                waiting = []


def _note_missing(path: Path, seconds: float) -> None:
    note(f"{path} is cut short: its header promises more than the {seconds:.2f} s that are there")
