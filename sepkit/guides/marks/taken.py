"""What was lifted out of a recording, kept on disk if it is long."""

from typing import NamedTuple

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.audio.spool import Spool
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.outline import outline
from sepkit.nmf.factorization import Factorization


class _Piece(NamedTuple):
    source: int
    start: int  # samples
    stop: int
    row: int  # in the spool


class Taken:
    """The last of the sources is the rest."""

    def __init__(self, recording: Recording, n_sources: int) -> None:
        self.recording, self.n_sources = recording, n_sources
        self.spool = Spool(recording.channels, np.float32)
        self.pieces: list[_Piece] = []

    def add(self, source: int, start: int, samples: np.ndarray) -> None:
        self.pieces.append(_Piece(source, start, start + samples.shape[1], self.spool.n_rows))
        self.spool.append(samples.T)

    def read(self, start: int, stop: int) -> np.ndarray:
        """(sources, channels, samples), which add up to the recording."""
        samples = np.zeros((self.n_sources, self.recording.channels, stop - start))
        for piece in self._within(start, stop):
            first, last = max(start, piece.start), min(stop, piece.stop)
            rows = self.spool.read(piece.row + first - piece.start, piece.row + last - piece.start)
            samples[piece.source, :, first - start : last - start] += rows.T
        samples[-1] = self.recording.read(start, stop) - samples.sum(axis=0)
        return samples

    def read_if_marked(self, start: int, stop: int) -> np.ndarray | None:
        return self.read(start, stop) if self._within(start, stop) else None

    def described(
        self, spectrogram: Spectrogram, like: Factorization, ranges: list[tuple[int, int]]
    ) -> Factorization:
        """An outline of the sources, from these ranges of samples alone."""
        spectra = np.zeros((spectrogram.n_bins, self.n_sources))
        levels = np.zeros((self.n_sources, spectrogram.n_frames), np.float32)
        for start, stop in ranges:
            transformed = spectrogram.short_time.transform(self.read(start, stop))
            magnitudes = np.abs(transformed).mean(axis=1)  # (sources, bins, frames)
            spectra += magnitudes.sum(axis=2).T
            first = start // spectrogram.short_time.hop
            levels[:, first : first + magnitudes.shape[2]] = magnitudes.sum(axis=1)
        return outline(spectrogram, like, spectra, levels)

    def _within(self, start: int, stop: int) -> list[_Piece]:
        return [piece for piece in self.pieces if piece.start < stop and start < piece.stop]
