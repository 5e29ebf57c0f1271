"""Stems that are read in blocks: stored ones, a guide's own, and mixes of others."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.utils.threads import parallel_map, pieces, using_threads

Result = TypeVar("Result")
Reader = Callable[[int, int], np.ndarray]  # the samples from a start up to a stop

_BLOCK_NUMBERS = 2**20
_BLOCKS_AT_ONCE = 8
_RENDERED_SECONDS = 12  # long, as a guide's last stage needs a margin around each block
_RENDERED_NUMBERS = 2**22
_COUNTED_CHANNELS = 16  # with more, a block would be mostly margin


class Stems(ABC):
    n_threads: int | None = None
    at_once = _BLOCKS_AT_ONCE

    def __init__(self, shape: tuple[int, int, int], dtype: Any, step: int = 1024) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)  # (sources, channels, samples)
        self.block = max(min(_BLOCK_NUMBERS // (shape[0] * shape[1]), 2**16) // step, 1) * step

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """(sources, channels, samples), for a short range inside the recording."""

    def mix(self, weights: np.ndarray) -> "Stems":
        """The one stem that is the sum of these, each times its weight."""
        return Mixed(self, weights[None])

    def as_one(self, read: Reader) -> "Stems":
        """One stem like these, and made in the same blocks."""
        stem = Stored([read], (1, *self.shape[1:]), self.dtype)
        stem.block, stem.at_once, stem.n_threads = self.block, self.at_once, self.n_threads
        return stem

    def map(
        self, function: Callable[[np.ndarray], Result], start: int = 0, stop: int | None = None
    ) -> Iterator[list[Result]]:
        """`function` of each block, in order, a few at a time and on all threads."""
        blocks = pieces((self.shape[2] if stop is None else stop) - start, self.block)
        for batch in pieces(len(blocks), self.at_once):
            with using_threads(self.n_threads):
                results = parallel_map(
                    lambda piece: function(self.read(start + piece.start, start + piece.stop)),
                    blocks[batch],
                )
            yield results

    def gather(self, start: int, stop: int) -> np.ndarray:
        """Any range, as one array."""
        samples, at = np.empty((*self.shape[:2], stop - start), self.dtype), 0
        for blocks in self.map(lambda block: block, start, stop):
            for block in blocks:
                samples[..., at : at + block.shape[2]] = block
                at += block.shape[2]
        return samples


class Rendered(Stems):
    """Stems from a guide's own last stage."""

    at_once = 2  # each block may take hundreds of megabytes to make

    def __init__(
        self, recording: Recording, samples: Callable[[int, int], np.ndarray | None], n_sources: int
    ) -> None:
        super().__init__((n_sources, recording.channels, recording.n_samples), recording.dtype)
        self.recording, self.samples = recording, samples
        room = _RENDERED_NUMBERS // (n_sources * min(recording.channels, _COUNTED_CHANNELS))
        self.block = min(_RENDERED_SECONDS * recording.sr, room)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._completed(self.samples(start, stop), start, stop)

    def mix(self, weights: np.ndarray) -> Stems:
        def read(start: int, stop: int) -> np.ndarray:
            if (samples := self.samples(start, stop)) is None:
                return self.recording.read(start, stop) * self.dtype.type(weights[-1])
            return np.tensordot(
                weights.astype(self.dtype), self._completed(samples, start, stop), 1
            )

        return self.as_one(read)

    def _completed(self, samples: np.ndarray | None, start: int, stop: int) -> np.ndarray:
        shape = (*self.shape[:2], stop - start)
        samples = np.zeros(shape, self.dtype) if samples is None else samples.astype(self.dtype)
        samples[-1] = self.recording.read(start, stop) - samples[:-1].sum(axis=0)  # to the last bit
        return samples


class Stored(Stems):
    """Stems that exist already. Each reader gives (channels, samples) for a range."""

    def __init__(self, readers: Sequence[Reader], shape: tuple[int, int, int], dtype: Any) -> None:
        super().__init__(shape, dtype)
        self.readers = readers

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = [read(start, stop) for read in self.readers]
        return np.asarray(parts[0][None] if len(parts) == 1 else parts, self.dtype)

    def mix(self, weights: np.ndarray) -> Stems:
        needed = np.flatnonzero(weights).tolist() or [0]
        shape = (len(needed), *self.shape[1:])
        return Mixed(
            Stored([self.readers[i] for i in needed], shape, self.dtype), weights[None, needed]
        )


@dataclass
class _Slices:
    samples: np.ndarray

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.samples[:, start:stop]


def in_memory(sources: Sequence[np.ndarray]) -> Stored:
    """Each source is (channels, samples). Unlike other stems, these can be pickled."""
    channels, n_samples = sources[0].shape
    shape = (len(sources), channels, n_samples)
    return Stored([_Slices(samples) for samples in sources], shape, sources[0].dtype)


class Mixed(Stems):
    """Weighted sums of other stems: `weights` is (new sources, old sources)."""

    def __init__(self, stems: Stems, weights: np.ndarray) -> None:
        super().__init__((len(weights), *stems.shape[1:]), stems.dtype)
        self.stems, self.weights, self.block = stems, weights.astype(stems.dtype), stems.block
        self.at_once, self.n_threads = stems.at_once, stems.n_threads

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.tensordot(self.weights, self.stems.read(start, stop), axes=1)

    def mix(self, weights: np.ndarray) -> Stems:
        return self.stems.mix(weights @ self.weights)
