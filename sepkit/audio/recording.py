"""A recording whose samples can be read in any order, in bounded memory."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit.audio.spool import Spool
from sepkit.utils import limits
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import progress


def sample_dtype(encoding: str) -> Any:
    """The float type that loses nothing of such samples."""
    return np.float64 if encoding in ("32", "double") else np.float32


@dataclass(frozen=True)
class Stream:
    """Audio as it is decoded, in blocks of (samples, channels)."""

    sr: int
    channels: int
    encoding: str  # what its stems keep: "16", "24", "32", "float" or "double"
    blocks: Iterable[np.ndarray]
    # FFmpeg's name for each channel, in WAV order. None if unstated, or plain mono or stereo.
    speakers: tuple[str, ...] | None = None
    time_zero: float = 0.0  # of its first sample, in seconds on its container's clock
    is_file: bool = True


class Recording:
    """Audio that is decoded once and checked. Get one from `sepkit.open_recording`.

    Decoders cannot be trusted to seek or to know a length, and a header may claim any size, so
    everything about a recording comes from the samples that really arrive.

    Parameters
    ----------
    name : str
        What messages call it.
    stream : Stream
        The decoder's blocks. Only the core has these.
    start, duration : float, optional
        The passage to keep, in seconds.

    Attributes
    ----------
    sr, channels, n_samples : int
        The sample rate, and the size.
    peak : float
        The size of the largest sample.

    Examples
    --------
    >>> import sepkit
    >>> recording = sepkit.open_recording(np.zeros((2, 4000)), 8000)
    >>> recording.channels, recording.seconds
    (2, 0.5)
    """

    source: Any = None  # the user's audio, if this is the whole of it

    def __init__(
        self, name: str, stream: Stream, start: float = 0.0, duration: float | None = None
    ) -> None:
        self._begin(name, stream)
        first, position = round(start * self.sr), 0
        wanted = sys.maxsize // 2 if duration is None else max(round(duration * self.sr), 1)
        for block in stream.blocks:
            if stream.is_file:
                progress("reading", 0)
            skipped = max(first - position, 0)
            if len(kept := block[skipped : skipped + wanted - self.n_samples]):
                self._append(np.ascontiguousarray(kept, self.dtype), position + skipped)
            position += len(block)
            if self.n_samples >= wanted:
                break
        if position == 0:
            raise InputError(f"{name} holds no samples; give audio that is at least one long")
        if self.n_samples == 0:
            raise InputError(
                f"{name} ends at {position / self.sr:g} s, so nothing starts at {start:g} s;"
                " choose an earlier start"
            )

    @classmethod
    def empty(cls, name: str, like: Stream) -> "Recording":
        """Make a recording that `append` fills before it is read.

        Parameters
        ----------
        name : str
            What messages call it.
        like : Stream
            Gives its rate, channels and encoding.

        Returns
        -------
        Recording
            It has no samples yet.
        """
        recording = cls.__new__(cls)
        cls._begin(recording, name, like)
        return recording

    def append(self, block: np.ndarray) -> None:
        """Add samples at the end.

        Parameters
        ----------
        block : np.ndarray, shape (samples, channels)
            The samples to add.
        """
        self._append(np.ascontiguousarray(block, self.dtype), self.n_samples)

    @property
    def seconds(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.sr

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read a range of samples.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last. Beyond either end there are zeros.

        Returns
        -------
        np.ndarray, shape (channels, stop - start)
            A new array.
        """
        samples = np.zeros((self.channels, stop - start), self.dtype)
        first, last = max(start, 0), min(stop, self.n_samples)
        if first < last:
            samples[:, first - start : last - start] = self._spool.read(first, last).T
        return samples

    def __repr__(self) -> str:
        return f"Recording({self.name!r}, {self.seconds:.1f} s at {self.sr} Hz)"

    def _begin(self, name: str, stream: Stream) -> None:
        check_layout(name, stream)
        self.name, self.sr, self.channels = name, stream.sr, stream.channels
        self.encoding, self.dtype = stream.encoding, sample_dtype(stream.encoding)
        self.speakers, self.time_zero = stream.speakers, stream.time_zero
        self.n_samples: int = 0
        self.peak: float = 0.0
        self._spool = Spool(self.channels, self.dtype)

    def _append(self, block: np.ndarray, position: int) -> None:
        peak = float(np.maximum(block.max(), -block.min()))
        if not peak <= limits.PEAK:
            sample, channel = np.argwhere(~(np.abs(block) <= limits.PEAK))[0]
            value, at = block[sample, channel], position + sample
            raise InputError(
                f"{self.name} has {'NaN' if np.isnan(value) else value} at sample {at}"
                f" ({at / self.sr:.3f} s) of channel {channel + 1}; samples must be finite and"
                f" within {limits.PEAK:g}, so repair it or leave that part out"
            )
        self.peak, self.n_samples = max(self.peak, peak), self.n_samples + len(block)
        if self.seconds > limits.HOURS * 3600:
            raise InputError(
                f"{self.name} is over the limit of {limits.HOURS} hours;"
                " take it in parts, with a start and a duration"
            )
        self._spool.append(block)


def check_layout(name: str, stream: Stream) -> None:
    if not 1 <= stream.channels <= limits.CHANNELS:
        raise InputError(
            f"{name} has {stream.channels} channels, and the limit is {limits.CHANNELS};"
            " split it into groups of channels"
        )
    if not 1 <= stream.sr <= limits.SAMPLE_RATE:
        raise InputError(
            f"{name} has a sample rate of {stream.sr} Hz, and the limit is"
            f" {limits.SAMPLE_RATE}; resample it"
        )
