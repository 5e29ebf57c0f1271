"""The formats that are written, and what each can hold."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sepkit.audio import FORMATS, KIN, VIDEO
from sepkit.audio.layouts import Speakers, check_speakers, stored_order
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import note


class Codec(NamedTuple):
    most_channels: int
    rates: tuple[int, ...] | range
    bitrate: int | None = None  # kbit/s for each channel by default; None if it is lossless


_ANY_RATE = range(1, limits.SAMPLE_RATE + 1)
_MPEG_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
CODECS = {
    "pcm": Codec(limits.CHANNELS, _ANY_RATE),
    "flac": Codec(8, range(1, 655_351)),
    "alac": Codec(8, _ANY_RATE),
    "mp3": Codec(2, _MPEG_RATES, 128),
    "vorbis": Codec(255, range(1, 200_001), 128),
    "aac": Codec(8, (7350, *_MPEG_RATES, 64000, 88200, 96000), 128),
    "opus": Codec(8, _ANY_RATE, 96),  # always stored at OPUS_RATE
}
_USUAL_CODECS = FORMATS | {"caf": "pcm"}
_OTHER_CODECS = {  # that a format is written with, if the input has them
    "m4a": ("alac", "flac"),
    "mp4": ("alac", "flac", "pcm", "mp3", "opus"),
    "mov": ("alac", "aac"),
    "mkv": ("alac", "pcm", "aac", "mp3", "opus"),
    "caf": ("alac",),
    "ogg": ("opus",),
}
OPUS_RATE = 48_000
BIT_DEPTHS = {16: "16", 24: "24", 32: "float"}

_MP3_BITRATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 192, 224, 256, 320)
_AAC_BITS_A_SAMPLE = 6  # at most
_OPUS_MOST = 256  # kbit/s for each channel
_LEAST_BITRATE = 8
_FLAC_EXACT_RATE = 65_535  # above it, a frame's header counts in tens


@dataclass(frozen=True)
class FileFormat:
    format: str
    encoding: str  # "16", "24", "32", "float" or "double"; or "lossy"
    sr: int
    channels: int
    speakers: Speakers | None = None  # FFmpeg's names, in its order; None if unstated
    bitrate: int | None = None  # kbit/s
    own_codec: str | None = None  # in place of the format's usual one

    @property
    def codec(self) -> str:
        return self.own_codec or _codec_of(self.format, self.encoding == "lossy")

    @property
    def bits(self) -> int | None:
        """The size of an integer sample, if that is what is stored."""
        return int(self.encoding) if self.encoding.isdigit() else None

    @property
    def ceiling(self) -> float:
        """The largest sample that does not clip."""
        return np.inf if self.encoding in ("float", "double") else 1.0

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """(channels, samples) as the interleaved numbers to write, rounded to the nearest step."""
        dtypes = {"16": np.int16, "24": np.int32, "32": np.int32, "double": np.float64}
        dtype: Any = dtypes.get(self.encoding, np.float32)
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


@dataclass(frozen=True)
class Quality:
    """What a user asks of a file, before the recording is known."""

    format: str = "wav"
    bit_depth: int | None = None
    bitrate: int | None = None
    own_codec: str | None = None  # the input's, in place of the format's usual one

    def __post_init__(self) -> None:
        if self.format not in list(KIN):
            limits.check_choice("format", self.format, FORMATS)
        if self.bitrate is not None:
            limits.check_integer("bitrate, in kbit/s,", self.bitrate, _LEAST_BITRATE, 10_000)
            if not self.is_lossy:
                raise SettingsError(f"{self.format} is lossless; leave the bitrate out, or use mp3")
        if self.bit_depth is None:
            return
        limits.check_choice("bit depth", self.bit_depth, BIT_DEPTHS)
        if self.is_lossy:
            raise SettingsError(f"{self.format} has no bit depth; leave it out, or write wav")
        if self.codec in ("flac", "alac") and self.bit_depth == 32:
            raise SettingsError(
                f"{self.codec} cannot hold 32-bit float; use a depth of 24, or write wav"
            )

    @property
    def family(self) -> str:
        return KIN.get(self.format, self.format)

    @property
    def codec(self) -> str:
        return self.own_codec or _codec_of(self.family, self.bitrate is not None)

    @property
    def is_lossy(self) -> bool:
        return bool(CODECS[self.codec].bitrate)

    @property
    def takes_picture(self) -> bool:
        return self.format in (*VIDEO, "m4v")

    def holding(
        self, sr: int, channels: int, encoding: str, speakers: Speakers | None
    ) -> FileFormat:
        """The format for such a recording, with a note of what it changes; or a refusal."""
        try:
            return self._holding(sr, channels, encoding, speakers)
        except InputError:
            if self.codec == _USUAL_CODECS[self.family] or self.bitrate or self.bit_depth:
                raise
        usual = replace(self, own_codec=None)
        note(f"sepkit cannot write this sound as {self.codec}, so it becomes {usual.codec}")
        return usual.holding(sr, channels, encoding, speakers)

    def _holding(
        self, sr: int, channels: int, encoding: str, speakers: Speakers | None
    ) -> FileFormat:
        codec = self.codec
        format = "opus" if (self.family, codec) == ("ogg", "opus") else self.family
        if fault := _cannot_hold(codec, sr, channels):
            better = "mkv" if format in ("mp4", "webm") else "wav"
            raise InputError(f"{self.format} cannot hold {fault}; write {better} instead")
        check_speakers(self.format, codec, channels, speakers)
        if codec == "opus" and sr != OPUS_RATE:
            note(f"{self.format} is always at {OPUS_RATE} Hz, so {sr} Hz is resampled")
        if CODECS[codec].bitrate:
            bitrate = _bitrate(codec, sr, channels, self.bitrate)
            return FileFormat(format, "lossy", sr, channels, speakers, bitrate, self.own_codec)
        encoding = BIT_DEPTHS[self.bit_depth] if self.bit_depth else encoding
        if codec in ("flac", "alac") and encoding not in ("16", "24"):
            note(f"{codec.upper()} holds at most 24 bits, so that depth is written")
            encoding = "24"
        return FileFormat(format, encoding, sr, channels, speakers, own_codec=self.own_codec)


def codecs_of(format: str) -> tuple[str, ...]:
    """Give those that a format is written with, the usual one first."""
    family = KIN.get(format, format)
    return (_USUAL_CODECS[family], *_OTHER_CODECS.get(family, ()))


def _codec_of(format: str, is_lossy: bool) -> str:
    return "aac" if is_lossy and format in ("mov", "mkv") else _USUAL_CODECS[format]


def _cannot_hold(codec: str, sr: int, channels: int) -> str | None:
    most_channels, rates, _ = CODECS[codec]
    if channels > most_channels:
        return f"{channels} channels (its limit is {most_channels})"
    if (codec, channels) == ("aac", 7):
        return "7 channels, whose speakers it cannot state"
    if sr not in rates:
        known = f"up to {rates[-1]}" if isinstance(rates, range) else ", ".join(map(str, rates))
        return f"a sample rate of {sr} Hz (it takes {known})"
    if codec == "flac" and sr > _FLAC_EXACT_RATE and sr % 10:
        return f"a sample rate of {sr} Hz (above {_FLAC_EXACT_RATE} it takes multiples of 10)"
    return None


def _bitrate(codec: str, sr: int, channels: int, asked: int | None) -> int:
    """An encoder would quietly take another bitrate in place of one that it lacks."""
    if codec == "mp3":
        least, most = (32, 320) if sr >= 32000 else (8, 160) if sr >= 16000 else (8, 64)
        possible: Any = [
            rate for rate in _MP3_BITRATES if least <= rate <= most and (rate, most) != (144, 320)
        ]
        known = ", ".join(map(str, possible))
    else:
        each = {"aac": _AAC_BITS_A_SAMPLE * sr // 1000, "opus": _OPUS_MOST, "vorbis": 250}[codec]
        possible = range(_LEAST_BITRATE, each * channels + 1)
        known = f"up to {possible[-1]}"
    if asked is None:
        return max(rate for rate in possible if rate <= (CODECS[codec].bitrate or 0) * channels)
    if asked not in possible:
        raise InputError(
            f"{channels}-channel {codec} at {sr} Hz cannot have {asked} kbit/s; it takes {known}"
        )
    return asked
