# mypy: allow-untyped-defs, disable-error-code="call-arg, arg-type, operator"
"""The transforms, for numba. A frame of N real samples is taken as n = N / 2 complex ones.

Those lie in rows of 16. Stockham's transform runs down the columns, and then, after twiddles and a
transposition, along what were the rows. `tables` are those of `Plan`.
"""

import numpy as np
from numba.extending import register_jitable

from sepkit.frontends.fft.simd import (
    WIDTH,
    backwards,
    conjugate,
    load,
    load_interleaved,
    part_by_part,
    scaled,
    spread,
    store,
    store_interleaved,
    times_minus_i,
    transpose,
)

_HALF, _SINE = np.float32(0.5), np.float32(np.sqrt(0.75))
_SILENT = np.float32(1e-5)  # the sum of a frame's gains: each is over 100 dB down


def analyse(samples, starts, window, spectra, x, y, roots, twiddles, own, mirrored):
    n = twiddles.shape[1]
    for t in range(len(starts)):
        for k in range(0, n, WIDTH):
            pairs = load_interleaved(samples, starts[t] + 2 * k)
            store(x, k, part_by_part(pairs, load(window, k)))
        z, _ = _transform(x, y, roots, twiddles)
        z[0, n], z[1, n] = z[0, 0], z[1, 0]
        row = spectra[t]
        for k in range(0, n, WIDTH):
            store_interleaved(row, 2 * k, _untangled(z, k, own, mirrored))
        row[2 * n], row[2 * n + 1] = z[0, 0] - z[1, 0], 0


def synthesise(spectra, gains, hop, window, samples, x, y, roots, twiddles, own, mirrored):
    """The inverse is the conjugate of the conjugate's transform; `window` has the last sign."""
    n = twiddles.shape[1]
    for t in range(len(spectra)):
        row, gain = spectra[t], gains[t % len(gains)]
        if _is_silent(gain):  # with sparse activations, a source is silent in many frames
            continue
        for k in range(0, n, WIDTH):
            store(y, k, conjugate(scaled(load_interleaved(row, 2 * k), gain, k)))
        y[0, n], y[1, n], y[1, 0] = row[2 * n] * gain[n], 0, 0
        for k in range(0, n, WIDTH):
            store(x, k, _untangled(y, k, own, mirrored))
        z, _ = _transform(x, y, roots, twiddles)
        for k in range(0, n, WIDTH):
            at, added = t * hop + 2 * k, part_by_part(load(z, k), load(window, k))
            store_interleaved(samples, at, load_interleaved(samples, at) + added)


@register_jitable(_nrt=False, fastmath=True)
def _is_silent(gain):
    total = np.float32(0)
    for k in range(len(gain)):
        total += abs(gain[k])
    return total < _SILENT


@register_jitable(_nrt=False, inline="always")
def _untangled(z, k, own, mirrored):
    """The even samples' and the odd samples' transforms, told apart and joined."""
    mirror = conjugate(backwards(load(z, own.shape[1] - k - WIDTH + 1)))
    return load(own, k) * load(z, k) + load(mirrored, k) * mirror


@register_jitable(_nrt=False, error_model="numpy")
def _transform(x, y, roots, twiddles):
    """Of x, with y as room. Gives the one that holds the result, and the other."""
    n = twiddles.shape[1]
    height = n // WIDTH
    x, y = _stockham(x, y, height, WIDTH, roots)
    for first in range(0, n, WIDTH * WIDTH):
        for k in range(first, first + WIDTH * WIDTH, WIDTH):
            store(x, k, load(x, k) * load(twiddles, k))
        transpose(x, first)
        for row in range(WIDTH):
            store(y, row * height + first // WIDTH, load(x, first + row * WIDTH))
    return _stockham(y, x, WIDTH, height, roots)


@register_jitable(_nrt=False, error_model="numpy")
def _stockham(x, y, length, stride, roots):
    """Transforms of that length, whose entries lie `stride` apart."""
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
                    middle = a - part_by_part(b + c, spread(_HALF, _HALF))
                    across = part_by_part(times_minus_i(b - c), spread(_SINE, _SINE))
                    store(y, q, a + b + c)
                    store(y, q + stride, middle + across)
                    store(y, q + 2 * stride, middle - across)
        x, y, stride = y, x, stride * radix
    return x, y


@register_jitable(_nrt=False, inline="always")
def _root(roots, index):
    return spread(roots[0, index], roots[1, index])
