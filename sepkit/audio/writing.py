"""Writing audio in blocks, in a format that is known beforehand to hold it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from sepkit import limits
from sepkit.audio.output_layouts import (
    FLAC_PLACEHOLDER,
    Speakers,
    check_speakers,
    needs_stating,
    state_speakers,
    stored_order,
)
from sepkit.errors import InputError, SettingsError
from sepkit.threads import pieces

FORMATS = ("wav", "flac", "mp3", "ogg")
BIT_DEPTHS = {16: "16", 24: "24", 32: "float"}

_SUBTYPES = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT", "double": "DOUBLE"}
_LOSSY = {"mp3": "MPEG_LAYER_III", "ogg": "VORBIS"}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_MOST = {"flac": (8, 655_350), "mp3": (2, 48_000), "ogg": (255, 200_000)}  # channels, Hz
_LARGEST_WAV = 2**32 - 2**16  # bytes; past it, plain WAV silently reads back short
_LARGEST_WRITE = 2**15  # frames; libsndfile's Vorbis encoder crashes on a long one


def check_format(format: str, bit_depth: int | None) -> None:
    limits.check_choice("format", format, FORMATS)
    if bit_depth is None:
        return
    limits.check_choice("bit depth", bit_depth, BIT_DEPTHS)
    if format in _LOSSY:
        raise SettingsError(f"{format} has no bit depth; leave it out, or write wav or flac")
    if (format, bit_depth) == ("flac", 32):
        raise SettingsError("flac cannot hold 32-bit float; use a bit depth of 24, or write wav")


def check_holds(format: str, sr: int, channels: int, speakers: Speakers | None = None) -> None:
    most_channels, highest_rate = _MOST.get(format, (channels, sr))
    if channels > most_channels:
        fault = f"{channels} channels (its limit is {most_channels})"
    elif sr > highest_rate or (format == "mp3" and sr not in _MP3_RATES):
        rates = f"up to {highest_rate}" if format != "mp3" else ", ".join(map(str, _MP3_RATES))
        fault = f"a sample rate of {sr} Hz (it takes {rates})"
    elif format == "flac" and sr > 65_535 and sr % 10:
        fault = f"a sample rate of {sr} Hz (above 65535 it takes multiples of 10)"
    else:
        check_speakers(format, channels, speakers)
        return
    raise InputError(f"{format} cannot hold {fault}; write wav instead")


@dataclass(frozen=True)
class FileFormat:
    format: str
    encoding: str  # a key of _SUBTYPES; or "lossy"
    sr: int
    channels: int
    speakers: Speakers | None = None  # FFmpeg's names, in its order; None if unstated

    @property
    def bits(self) -> int | None:
        """The size of an integer sample, if that is what is stored."""
        return int(self.encoding) if self.encoding.isdigit() else None

    @property
    def ceiling(self) -> float:
        """The largest sample that does not clip."""
        if self.format in _LOSSY:
            return 0.71  # decoders overshoot, by over 1 dB on a limited master
        return 1.0 if self.bits else np.inf

    def open(self, file: Any, n_samples: int, **options: Any) -> soundfile.SoundFile:
        container = self.format.upper()
        if container == "WAV":
            size = (
                n_samples
                * self.channels
                * (self.bits or {"float": 32, "double": 64}[self.encoding])
            )
            small = "WAVEX" if needs_stating(self.channels, self.speakers) else "WAV"
            container = "RF64" if size // 8 > _LARGEST_WAV else small
        subtype = _LOSSY.get(self.format) or _SUBTYPES[self.encoding]
        return soundfile.SoundFile(
            file, "w", self.sr, self.channels, subtype, format=container, **options
        )

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """(channels, samples) as the interleaved numbers to write, rounded to the nearest step."""
        dtype: Any = {None: samples.dtype, 16: np.int16}.get(self.bits, np.int32)
        if self.bits:
            steps = 2 ** (self.bits - 1)
            samples = np.rint(samples * (np.float64(steps) if self.bits == 32 else steps))
            samples.clip(-steps, steps - 1, out=samples)  # only +1.0 itself has no step
            if self.bits == 24:
                samples *= 256
        frames = np.empty(samples.shape[::-1], dtype)
        for place, channel in enumerate(stored_order(self.format, self.channels)):
            frames[:, place] = samples[channel]
        return frames


class Writer:
    """One audio file. A failure to write it is an `OSError` with the system's own cause."""

    def __init__(self, path: Path, file_format: FileFormat, n_samples: int) -> None:
        self._file = path.open("w+b", buffering=0)
        self._format = file_format
        self._states_speakers = needs_stating(file_format.channels, file_format.speakers)
        try:
            self._sound = file_format.open(self._file.fileno(), n_samples, closefd=False)
            if self._states_speakers and file_format.format == "flac":
                self._sound.comment = FLAC_PLACEHOLDER
        except soundfile.SoundFileError as error:
            with self._file:
                self._fail(error)

    def write(self, blocks: Iterable[np.ndarray]) -> None:
        try:
            for frames in blocks:
                for piece in pieces(len(frames), _LARGEST_WRITE):
                    self._sound.write(frames[piece])
        except (soundfile.SoundFileError, AssertionError) as error:  # the latter is a short write
            self._fail(error)
        if hasattr(os, "posix_fadvise"):  # closing waits for the disk, so set it going now
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        with self._file:
            try:
                self._sound.close()
            except soundfile.SoundFileError as error:
                if not failure:
                    self._fail(error)
            if not failure:
                self._probe()  # the encoders do not report a failure of their last writes
                if self._states_speakers:
                    state_speakers(self._file, self._format.format, self._format.speakers)

    def _probe(self) -> None:
        """Raises if the file cannot grow, with the reason that libsndfile keeps to itself."""
        end = self._file.seek(0, os.SEEK_END)
        for _ in range(2):  # the first may be cut short without an error
            self._file.write(bytes(4096))
        self._file.truncate(end)

    def _fail(self, error: Exception) -> None:
        self._probe()
        raise OSError(None, str(error)) from None
