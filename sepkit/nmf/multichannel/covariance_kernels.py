# mypy: allow-untyped-defs, disable-error-code="call-arg, arg-type, index"
"""The numba kernels for spatial covariances. Each works on `width` bins from `lo` on.

`covariance` checks their shapes, gives them results that start at zero, and says what they compute.
`room` is (channels + 1, channels, width), for what they need meanwhile.
"""

import numpy as np

from sepkit.utils.intrinsics import multiplied, no_unrolling, onward

_ONE = np.float32(1)  # a plain 1 would widen the arithmetic to float64


def covariances(X, weights, R, room, lo, width):
    """Only the upper triangles are filled."""
    no_unrolling()
    M, T, _ = X.shape
    product = onward(room, (0, 0, 0))
    for i in range(M):
        for j in range(i, M):
            for t in range(T):
                x, y = onward(X, (i, t, lo)), onward(X, (j, t, lo))
                for f in range(width):
                    product[f] = multiplied(x[f], y[f].conjugate())
                for n in range(len(R)):
                    total, weight = onward(R, (n, i, j, lo)), onward(weights, (n, t, lo))
                    for f in range(width):
                        total[f] += multiplied(product[f], weight[f])


def quadratic_forms(X, A, forms, room, lo, width):
    no_unrolling()
    M, T, _ = X.shape
    product = onward(room, (0, 0, 0))
    for t in range(T):
        for i in range(M):
            for j in range(i, M):
                x, y = onward(X, (i, t, lo)), onward(X, (j, t, lo))
                times = _ONE if i == j else _ONE + _ONE  # entry (j, i) adds as much
                for f in range(width):
                    product[f] = multiplied(multiplied(x[f], y[f].conjugate()), times)
                for n in range(len(A)):
                    total, entry = onward(forms, (n, t, lo)), onward(A, (n, i, j, lo))
                    for f in range(width):
                        total[f] += multiplied(entry[f], product[f].conjugate()).real


def times(X, matrices, gains, product, room, lo, width):
    no_unrolling()
    M, T, _ = X.shape
    for t in range(T):
        for i in range(len(matrices)):
            total, gain = onward(product, (i, t, lo)), onward(gains, (i % len(gains), t, lo))
            for f in range(width):
                total[f] = 0
            for j in range(M):
                entry, x = onward(matrices, (i, j, lo)), onward(X, (j, t, lo))
                for f in range(width):
                    total[f] += multiplied(multiplied(entry[f], x[f]), gain[f])


def whiten(X, v, R, Z, traces, weighted, determinants, room, lo, width):
    """`determinants` is multiplied by that of each frame's C."""
    no_unrolling()
    M, T, _ = X.shape
    C, factor = room, onward(room, (M, 0, 0))
    determinant = onward(determinants, lo)
    for t in range(T):
        for i in range(M):
            for j in range(M):
                total = onward(C, (i, j, 0))
                for f in range(width):
                    total[f] = 0
                for n in range(len(R)):
                    entry, power = onward(R, (n, i, j, lo)), onward(v, (n, t, lo))
                    for f in range(width):
                        total[f] += multiplied(entry[f], power[f])

        # Gauss-Jordan inverts C in place. Positive definite, it needs no pivoting.
        for k in range(M):
            pivot = onward(C, (k, k, 0))
            for f in range(width):
                determinant[f] *= pivot[f].real
                factor[f] = _ONE / pivot[f].real
                pivot[f] = 1
            for j in range(M):
                row = onward(C, (k, j, 0))
                for f in range(width):
                    row[f] = multiplied(row[f], factor[f].real)
            for i in range(M):
                if i == k:
                    continue
                column = onward(C, (i, k, 0))
                for f in range(width):
                    factor[f] = column[f]
                    column[f] = 0
                for j in range(M):
                    row, pivot_row = onward(C, (i, j, 0)), onward(C, (k, j, 0))
                    for f in range(width):
                        row[f] -= multiplied(factor[f], pivot_row[f])

        for i in range(M):
            for j in range(M):
                z, inverse, x = onward(Z, (i, t, lo)), onward(C, (i, j, 0)), onward(X, (j, t, lo))
                for f in range(width):
                    z[f] += multiplied(inverse[f], x[f])
                for n in range(len(traces)):
                    trace, entry = onward(traces, (n, t, lo)), onward(R, (n, i, j, lo))
                    for f in range(width):
                        trace[f] += multiplied(inverse[f], entry[f].conjugate()).real
                    total, power = onward(weighted, (n, i, j, lo)), onward(v, (n, t, lo))
                    for f in range(width):
                        total[f] += multiplied(inverse[f], power[f])
