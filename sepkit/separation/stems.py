"""The audio of a separation's sources, made a block at a time when it is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sepkit.nmf.result import Factorization
from sepkit.separation.masks import shares
from sepkit.spectrogram import Spectrogram
from sepkit.threads import parallel_map, pieces, using_threads

Result = TypeVar("Result")

_BLOCK_NUMBERS = 2**20
_BLOCKS_AT_ONCE = 8
_SILENT = 1e-7  # a frame's whole mask below float32's rounding


class Stems(ABC):
    n_threads: int | None = None

    def __init__(self, shape: tuple[int, int, int], dtype: Any, step: int = 1024) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)  # (sources, channels, samples)
        self.block = max(min(_BLOCK_NUMBERS // (shape[0] * shape[1]), 2**16) // step, 1) * step

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """(sources, channels, samples), for a short range inside the recording."""

    def map(
        self, function: Callable[[np.ndarray], Result], start: int = 0, stop: int | None = None
    ) -> Iterator[list[Result]]:
        """`function` of each block, in order, a few at a time and on all threads."""
        blocks = pieces((self.shape[2] if stop is None else stop) - start, self.block)
        for batch in pieces(len(blocks), _BLOCKS_AT_ONCE):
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


class Masked(Stems):
    """The mixture through each source's Wiener mask. Every channel keeps its own phase."""

    def __init__(
        self,
        spectrogram: Spectrogram,
        result: Factorization,
        groups: list[list[int]],
        power: float,
        n_threads: int | None,
    ) -> None:
        recording, frontend = spectrogram.recording, spectrogram.frontend
        shape = (len(groups), recording.channels, recording.n_samples)
        super().__init__(shape, recording.dtype, 4 * frontend.n_fft)
        self.spectrogram, self.power = spectrogram, power / frontend.exponent
        self.n_threads = n_threads
        self.models = [partial(result.model, group) for group in groups]

    def read(self, start: int, stop: int) -> np.ndarray:
        frontend, hop = self.spectrogram.frontend, self.spectrogram.frontend.hop_length
        # Every frame that touches the range, even those centred outside the recording: with them,
        # the two ends are as well covered as the middle, and cannot pop.
        before, after = frontend._span(0, 1)
        frames = np.arange((start - after) // hop + 1, (stop - 1 - before) // hop + 1)
        spectra, masks = self.spectrogram.spectra(frames), self._masks(frames)
        offset = start - frontend._span(frames[0], frames[-1])[0]

        span = np.zeros((*self.shape[:2], (len(frames) - 1) * hop + frontend.n_fft), self.dtype)
        samples = span[..., offset : offset + stop - start]
        for source, mask in zip(span[:-1], masks, strict=False):
            # With sparse activations, a source is silent in many frames, which need no transform.
            is_heard = np.ones(len(mask), mask.dtype) @ mask > _SILENT
            edges = np.flatnonzero(np.diff(is_heard, prepend=False, append=False))
            for first, last in edges.reshape(-1, 2):
                part = frontend._synthesise(spectra[..., first:last] * mask[:, first:last])
                source[:, first * hop :][:, : part.shape[1]] += part
        # The masks add up to 1, so the last source is exactly what the others leave.
        samples[-1] = self.spectrogram.recording.read(start, stop) - samples[:-1].sum(axis=0)
        return samples

    def _masks(self, frames: np.ndarray) -> np.ndarray:
        nearest = frames.clip(0, self.spectrogram.n_frames - 1)
        first, last = nearest[0], nearest[-1] + 1
        models = np.array([self.spectrogram.to_bins(model, first, last).T for model in self.models])
        masks = shares(models, self.power)
        return (masks if last - first == len(frames) else masks[:, nearest - first]).swapaxes(1, 2)


class Stored(Stems):
    """Stems that exist already. Each reader gives (channels, samples) for a range."""

    def __init__(
        self,
        readers: Sequence[Callable[[int, int], np.ndarray]],
        shape: tuple[int, int, int],
        dtype: Any,
    ) -> None:
        super().__init__(shape, dtype)
        self.readers = readers

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array([read(start, stop) for read in self.readers], self.dtype)


class Mixed(Stems):
    """Weighted sums of other stems: `weights` is (new sources, old sources)."""

    def __init__(self, stems: Stems, weights: np.ndarray) -> None:
        super().__init__((len(weights), *stems.shape[1:]), stems.dtype)
        self.stems, self.weights, self.block = stems, weights.astype(stems.dtype), stems.block
        self.n_threads = stems.n_threads

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.tensordot(self.weights, self.stems.read(start, stop), axes=1)
