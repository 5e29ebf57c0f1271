"""A compiled short-time Fourier transform in float32, with its window, gains and overlap-add.

NumPy's transform does not use a processor's wider vectors, and takes about twice as long.
"""

from typing import Any

import numpy as np

from sepkit.utils.memory import aligned

_WIDTH = 16  # as in `vectors`, which cannot be imported without numba
_ROW, _ROWS = "f4[::1]", "f4[:, ::1]"
_ROOM_AND_TABLES = ", ".join([_ROWS] * 6)
_ANALYSE = f"void({_ROW}, intp[::1], {_ROWS}, {_ROWS}, {_ROOM_AND_TABLES})"
_SYNTHESISE = f"void({_ROWS}, {_ROWS}, intp, {_ROWS}, {_ROW}, {_ROOM_AND_TABLES})"
_SPARE = 5 * _WIDTH  # after each buffer, or all would fall on the same lines of the cache


def has_plan(n_fft: int) -> bool:
    """Half a frame must fill 2^k, or 3 * 2^k, squares of 16 by 16."""
    squares, left = divmod(n_fft, 2 * _WIDTH * _WIDTH)
    return not left and (squares // 3 if squares % 3 == 0 else squares).bit_count() == 1


class Plan:
    def __init__(self, analysis: np.ndarray, synthesis: np.ndarray, hop: int) -> None:
        from sepkit.frontends.fft import stockham
        from sepkit.utils.jit import compiled

        self._analyse = compiled(stockham.analyse, _ANALYSE, _nrt=False)
        self._synthesise = compiled(stockham.synthesise, _SYNTHESISE, _nrt=False)
        self.n, self.hop = len(analysis) // 2, hop
        self.analysis = _buffer(analysis[::2] + 1j * analysis[1::2])
        self.synthesis = _buffer((synthesis[::2] - 1j * synthesis[1::2]) / self.n)
        k = np.arange(self.n)
        roots, half_roots = (np.exp(-2j * np.pi * k / size) for size in (self.n, 2 * self.n))
        twiddles = roots[(k // _WIDTH) * (k % _WIDTH)]
        tables = (roots, twiddles, (1 - 1j * half_roots) / 2, (1 + 1j * half_roots) / 2)
        self.tables = list(map(_buffer, tables))

    def analyse(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(..., frames, bins). Every frame must lie inside the samples."""
        spectra, room = np.empty((*samples.shape[:-1], len(starts), self.n + 1), "c8"), self._room()
        for at in np.ndindex(samples.shape[:-1]):
            self._analyse(_plain(samples[at]), starts, self.analysis, spectra[at].view("f4"), *room)
        return spectra

    def synthesise(self, spectra: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        """From (..., frames, bins), times gains that broadcast to it."""
        *leading, n_frames, n_bins = spectra.shape
        if n_bins != self.n + 1:
            raise ValueError(f"the spectra must have {self.n + 1} bins, not {n_bins}")
        gains = _plain(np.ones((1, n_bins)) if gains is None else gains)
        samples = np.zeros((*leading, (n_frames - 1) * self.hop + 2 * self.n), np.float32)
        room = self._room()
        for at in np.ndindex(*leading):
            own = gains[at[len(at) + 2 - gains.ndim :]]  # they may lack the first axes
            rows = np.require(spectra[at], "c8", ("C", "W")).view("f4")
            self._synthesise(rows, own, self.hop, self.synthesis, samples[at], *room)
        return samples

    def _room(self) -> list[Any]:
        buffers = [aligned((2, self.n + _SPARE), np.float32) for _ in range(2)]
        return [*buffers, *self.tables]


def _plain(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.float32, ("C", "W"))


def _buffer(values: np.ndarray) -> np.ndarray:
    buffer = aligned((2, len(values)), np.float32)
    buffer[:] = values.real, values.imag
    return buffer
