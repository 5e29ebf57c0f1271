# mypy: allow-untyped-defs, disable-error-code="call-arg, arg-type, operator"
"""Stockham's autosort FFT, compiled by numba for all the frames of a block.

A frame of N real samples is taken as n = N / 2 complex ones, which lie in rows of 16. The transform
runs down the columns, and then, after twiddles and a transposition, along what were the rows.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from sepkit.frontends.fft.simd import (
    WIDTH,
    backwards,
    conjugate,
    load,
    load_interleaved,
    part_by_part,
    scaled,
    splat,
    store,
    store_interleaved,
    times_minus_i,
    transpose,
)
from sepkit.utils.jit import compiled
from sepkit.utils.memory import aligned

_ROW = "f4[::1]"  # numba's type for contiguous float32
_ROWS = "f4[:, ::1]"  # the same, with two axes
_SIGNATURE = f"void(b1, {_ROW}, intp[::1], {', '.join([_ROWS] * 9)})"
_SPARE = 5 * WIDTH  # after each buffer, or all would fall on the same lines of the cache
_HALF = np.float32(0.5)  # cos(60 degrees), for the radix-3 butterfly
_SINE = np.float32(np.sqrt(0.75))  # sin(60 degrees)
_NO_GAINS = np.empty((0, 0), np.float32)
_SILENT = np.float32(1e-5)  # the sum of a frame's gains: each is over 100 dB down


def has_plan(n_fft: int) -> bool:
    """Tell whether half a frame fills 2^k, or 3 * 2^k, squares of 16 by 16, as a plan needs."""
    squares, left = divmod(n_fft, 2 * WIDTH * WIDTH)
    return not left and (squares // 3 if squares % 3 == 0 else squares).bit_count() == 1


class Plan:
    def __init__(self, analysis: np.ndarray, synthesis: np.ndarray, hop: int) -> None:
        self._transform = compiled(_transform_frames, _SIGNATURE, _nrt=False)
        self.n, self.hop = len(analysis) // 2, hop
        self.analysis = _buffer(analysis[::2] + 1j * analysis[1::2])
        self.synthesis = _buffer((synthesis[::2] - 1j * synthesis[1::2]) / self.n)
        k = np.arange(self.n)
        roots, half_roots = (np.exp(-2j * np.pi * k / size) for size in (self.n, 2 * self.n))
        twiddles = roots[(k // WIDTH) * (k % WIDTH)]
        tables = (roots, twiddles, (1 - 1j * half_roots) / 2, (1 + 1j * half_roots) / 2)
        self.tables = list(map(_buffer, tables))

    def analyse(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Transform frames, which must lie inside the samples, to (..., frames, bins)."""
        spectra, room = np.empty((*samples.shape[:-1], len(starts), self.n + 1), "c8"), self._room()
        for at in np.ndindex(samples.shape[:-1]):
            rows = spectra[at].view("f4")
            self._transform(
                False, _plain(samples[at]), starts, self.analysis, rows, _NO_GAINS, *room
            )
        return spectra

    def synthesise(self, spectra: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        """Overlap-add spectra of (..., frames, bins), times gains that broadcast to them."""
        *leading, n_frames, n_bins = spectra.shape
        if n_bins != self.n + 1:
            raise ValueError(f"the spectra must have {self.n + 1} bins, not {n_bins}")
        gains = _plain(np.ones((1, n_bins)) if gains is None else gains)
        if gains.shape[-2:] not in ((1, n_bins), (n_frames, n_bins)):
            raise ValueError(f"gains of the shape {gains.shape} do not fit {spectra.shape}")
        samples = np.zeros((*leading, (n_frames - 1) * self.hop + 2 * self.n), np.float32)
        starts, room = self.hop * np.arange(n_frames), self._room()
        for at in np.ndindex(*leading):
            own = gains[at[len(at) + 2 - gains.ndim :]]  # they may lack the first axes
            rows = np.require(spectra[at], "c8", ("C", "W")).view("f4")
            self._transform(True, samples[at], starts, self.synthesis, rows, own, *room)
        return samples

    def _room(self) -> list[np.ndarray]:
        buffers = [aligned((2, self.n + _SPARE), np.float32) for _ in range(2)]
        return [*buffers, *self.tables]


def _plain(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.float32, ("C", "W"))


def _buffer(values: np.ndarray) -> np.ndarray:
    buffer = aligned((2, len(values)), np.float32)
    buffer[:] = values.real, values.imag
    return buffer


def _transform_frames(
    is_inverse, samples, starts, window, spectra, gains, x, y, roots, twiddles, own, mirrored
):
    """Both directions share one function, or the transform would be compiled for each.

    The inverse is the conjugate of the conjugate's transform; its `window` has the last sign.
    """
    n = twiddles.shape[1]
    height = n // WIDTH
    for t in range(len(starts)):
        row, start = spectra[t], starts[t]
        if is_inverse:
            gain = gains[t % len(gains)]
            if _is_silent(gain):  # with sparse activations, a source is silent in many frames
                continue
            for k in range(0, n, WIDTH):
                store(y, k, conjugate(scaled(load_interleaved(row, 2 * k), gain, k)))
            y[0, n], y[1, n], y[1, 0] = row[2 * n] * gain[n], 0, 0
            for k in range(0, n, WIDTH):
                store(x, k, _untangled(y, k, own, mirrored))
        else:
            for k in range(0, n, WIDTH):
                store(x, k, part_by_part(load_interleaved(samples, start + 2 * k), load(window, k)))

        columns, rows = _stockham(x, y, height, np.intp(WIDTH), roots)
        for first in range(0, n, WIDTH * WIDTH):
            for k in range(first, first + WIDTH * WIDTH, WIDTH):
                store(columns, k, load(columns, k) * load(twiddles, k))
            transpose(columns, first)
            for i in range(WIDTH):
                store(rows, i * height + first // WIDTH, load(columns, first + i * WIDTH))
        z, _ = _stockham(rows, columns, np.intp(WIDTH), height, roots)

        if is_inverse:
            for k in range(0, n, WIDTH):
                at, added = start + 2 * k, part_by_part(load(z, k), load(window, k))
                store_interleaved(samples, at, load_interleaved(samples, at) + added)
        else:
            z[0, n], z[1, n] = z[0, 0], z[1, 0]
            for k in range(0, n, WIDTH):
                store_interleaved(row, 2 * k, _untangled(z, k, own, mirrored))
            row[2 * n], row[2 * n + 1] = z[0, 0] - z[1, 0], 0


@register_jitable(_nrt=False, fastmath=True)
def _is_silent(gain):
    total = np.float32(0)
    for k in range(len(gain)):
        total += abs(gain[k])
    return total < _SILENT


@njit(inline="always")
def _untangled(z, k, own, mirrored):
    """Tell the even samples' and the odd samples' transforms apart, and join them."""
    mirror = conjugate(backwards(load(z, own.shape[1] - k - WIDTH + 1)))
    return load(own, k) * load(z, k) + load(mirrored, k) * mirror


@register_jitable(_nrt=False, error_model="numpy")
def _stockham(x, y, length, stride, roots):
    """Compute transforms of that length, whose entries lie `stride` apart, with y as room.

    Return the buffer that holds the result, and the other.
    """
    while length > 1:
        radix = 4 if length % 4 == 0 else 2 if length % 2 == 0 else 3
        turn, length = roots.shape[1] // length, length // radix
        far = length * stride
        for p in range(length):
            source, target = p * stride, radix * p * stride
            first = _root(roots, p * turn)
            if radix == 4:
                second, third = _root(roots, 2 * p * turn), _root(roots, 3 * p * turn)
                for q in range(0, stride, WIDTH):
                    a, b = load(x, source + q), load(x, source + q + far)
                    c, d = load(x, source + q + 2 * far), load(x, source + q + 3 * far)
                    across = times_minus_i(b - d)
                    store(y, target + q, (a + c) + (b + d))
                    store(y, target + q + stride, first * ((a - c) + across))
                    store(y, target + q + 2 * stride, second * ((a + c) - (b + d)))
                    store(y, target + q + 3 * stride, third * ((a - c) - across))
            elif radix == 2:
                for q in range(0, stride, WIDTH):
                    a, b = load(x, source + q), load(x, source + q + far)
                    store(y, target + q, a + b)
                    store(y, target + q + stride, first * (a - b))
            else:  # it comes last, and so needs no roots
                for q in range(0, stride, WIDTH):
                    a, b, c = load(x, q), load(x, q + far), load(x, q + 2 * far)
                    middle = a - part_by_part(b + c, splat(_HALF, _HALF))
                    across = part_by_part(times_minus_i(b - c), splat(_SINE, _SINE))
                    store(y, q, a + b + c)
                    store(y, q + stride, middle + across)
                    store(y, q + 2 * stride, middle - across)
        x, y, stride = y, x, stride * radix
    return x, y


@njit(inline="always")
def _root(roots, index):
    return splat(roots[0, index], roots[1, index])
