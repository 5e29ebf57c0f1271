"""Opening a file or an array as a `Recording`."""

import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sepkit.audio.decode.open import decode, native_path, require_file
from sepkit.audio.inputs import Upload, as_upload, by_its_name
from sepkit.audio.recording import Recording, Stream, check_layout
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.threads import pieces

Audio = str | os.PathLike[str] | np.ndarray | bytes | BinaryIO

_BLOCK = 2**17
_MOST_STREAMS = 1000  # FFmpeg opens no file with more


def is_path(audio: object) -> bool:
    return isinstance(audio, str | os.PathLike)


def open_audio(
    audio: Any,
    sr: int | None = None,
    *,
    start: float = 0.0,
    duration: float | None = None,
    stream: int | None = None,
    name: str = "the audio array",
    check: Callable[[Stream], None] | None = None,
) -> Recording:
    """A file, which has its own rate, or an array of (samples,) or (channels, samples) at `sr`.

    `stream` counts a file's audio streams from 1. `check` sees its header before it is decoded.
    """
    check_passage(start, duration, stream)
    audio = as_upload(audio)
    if not is_path(audio):
        if stream not in (None, 1):
            raise SettingsError(f"{name} has no audio stream {stream}; only files have several")
        return Recording(name, _array_stream(name, audio, sr), start, duration)
    with by_its_name(audio), decode(require_file(Path(audio)), stream=stream) as decoded:
        if check:
            check_layout(os.fspath(audio), decoded)
            check(decoded)
        name = audio.name if isinstance(audio, Upload) else os.fspath(audio)
        return Recording(name, decoded, start, duration)


def at_rate(recording: Recording, sr: int | None) -> Recording:
    """A rate that the user gave must be a file's own."""
    if sr is not None and sr != recording.sr:
        raise SettingsError(
            f"{recording.name} is at {recording.sr} Hz, not {sr}; leave `sr` out for a file"
        )
    return recording


def open_written(
    path: Path, sr: int, channels: int, n_samples: int
) -> Callable[[int, int], np.ndarray]:
    """A reader of (channels, samples) for a stem of ours. Lossless files are read in place."""
    read, found = _open_lossless(require_file(path)) or (None, (0, 0, 0))
    if read is None:
        recording = open_audio(path)
        if path.suffix == ".opus":  # it is always stored at 48 kHz
            recording = resampled(recording, sr)
        # A lossy codec may pad the end, or lose a little of it.
        length = n_samples if abs(recording.n_samples - n_samples) < 4096 else recording.n_samples
        read, found = recording.read, (recording.sr, recording.channels, length)
    if found != (sr, channels, n_samples):
        raise InputError(
            f"{path} no longer has its rate, channels and length; separate the input again"
        )
    return read


def _open_lossless(
    path: Path,
) -> tuple[Callable[[int, int], np.ndarray], tuple[int, int, int]] | None:
    if path.suffix not in (".wav", ".flac"):
        return None
    try:
        sound, lock = soundfile.SoundFile(native_path(path)), threading.Lock()
    except soundfile.SoundFileError:
        return None

    def read(start: int, stop: int) -> np.ndarray:
        try:
            with lock:
                sound.seek(start)
                return sound.read(stop - start, always_2d=True, fill_value=0).T
        except soundfile.SoundFileError:
            raise InputError(f"{path} is damaged; separate the input again") from None

    return read, (sound.samplerate, sound.channels, sound.frames)


def check_passage(start: float, duration: float | None, stream: int | None) -> None:
    if stream is not None:
        limits.check_integer("stream", stream, 1, _MOST_STREAMS)
    limits.check_number("start", start, 0, 1e9)
    if duration is not None:
        limits.check_number("duration", duration, 1e-9, 1e9)


def excerpt_of(recording: Recording, first: int, n_samples: int) -> Recording:
    """Copy some samples of a recording, so that its file need not be decoded again."""
    blocks = (recording.read(first + p.start, first + p.stop).T for p in pieces(n_samples, _BLOCK))
    layout = recording.sr, recording.channels, recording.encoding
    return Recording(recording.name, Stream(*layout, blocks, recording.speakers, is_file=False))


def resampled(recording: Recording, sr: int) -> Recording:
    if recording.sr == sr:
        return recording
    import soxr

    resampler = soxr.ResampleStream(recording.sr, sr, recording.channels, dtype="float32")
    blocks = (
        resampler.resample_chunk(
            np.ascontiguousarray(recording.read(piece.start, piece.stop).T, np.float32),
            last=piece.stop > recording.n_samples,
        )
        # The zeros at the end make sure that even a single sample comes through.
        for piece in pieces(
            recording.n_samples + recording.sr // sr + 1, _BLOCK * recording.sr // sr
        )
    )
    stream = Stream(sr, recording.channels, "float", blocks, recording.speakers, is_file=False)
    return Recording(recording.name, stream)


def _array_stream(name: str, audio: Any, sr: float | None) -> Stream:
    if sr is None:
        raise SettingsError(f"{name} has no sample rate; pass it as sr=")
    sr = int(sr) if isinstance(sr, float) and sr.is_integer() else sr
    limits.check_integer("sr", sr, 1, limits.SAMPLE_RATE)
    try:
        samples = np.asarray(audio)
    except ValueError:
        raise InputError(f"{name} has channels of different lengths; make them equal") from None
    if samples.dtype.kind != "f":
        raise InputError(
            f"{name} must hold floating-point samples, not {samples.dtype}; convert integers by"
            " dividing by their full scale, such as 32768 for int16"
        )
    if samples.ndim not in (1, 2):
        raise InputError(
            f"{name} must be (samples,) or (channels, samples), but its shape is {samples.shape}"
        )
    frames = np.atleast_2d(samples).T
    if frames.shape[1] > limits.CHANNELS:
        raise InputError(
            f"{name} has the shape {samples.shape}, which is over the limit of {limits.CHANNELS}"
            " channels; arrays are (channels, samples), so transpose it"
        )
    blocks = (frames[piece] for piece in pieces(len(frames) if frames.size else 0, _BLOCK))
    encoding = "double" if samples.dtype.itemsize > 4 else "float"
    return Stream(int(sr), max(frames.shape[1], 1), encoding, blocks)
