# mypy: allow-untyped-defs
"""The numba kernels for spatial covariances. Each works on the bins from `lo` to `hi`.

`covariance` checks their shapes, gives them results that start at zero, and says what they compute.
"""

import numpy as np
from numba.extending import register_jitable

_ONE = np.float32(1)  # a plain 1 would widen the arithmetic to float64


@register_jitable(inline="always")
def _scaled(z, factor):
    """Multiply by a real factor, which numba would make complex at twice the cost."""
    return np.complex64(complex(z.real * factor, z.imag * factor))


@register_jitable(error_model="numpy", fastmath=True)
def _invert(A, determinant):
    """Invert (M, M, bins) in place by Gauss-Jordan. Positive definite, it needs no pivoting."""
    M, _, width = A.shape
    inverse, factor = np.empty(width, np.float32), np.empty(width, np.complex64)
    for k in range(M):
        pivot = A[k, k]
        for f in range(width):
            determinant[f] *= pivot[f].real
            inverse[f] = _ONE / pivot[f].real
            pivot[f] = 1
        for j in range(M):
            row = A[k, j]
            for f in range(width):
                row[f] = _scaled(row[f], inverse[f])
        for i in range(M):
            if i == k:
                continue
            column = A[i, k]
            for f in range(width):
                factor[f] = column[f]
                column[f] = 0
            for j in range(M):
                row, pivot_row = A[i, j], A[k, j]
                for f in range(width):
                    row[f] -= factor[f] * pivot_row[f]


def inverses(R, inverse, determinants, lo, hi):
    for n in range(len(R)):
        A = R[n, :, :, lo:hi].copy()
        _invert(A, determinants[n, lo:hi])
        for i in range(len(A)):
            for j in range(len(A)):
                target = inverse[n, i, j, lo:hi]
                for f in range(hi - lo):
                    target[f] = A[i, j, f]


def covariances(X, weights, R, lo, hi):
    M, T, _ = X.shape
    product = np.empty(hi - lo, np.complex64)
    for i in range(M):
        for j in range(i, M):
            for t in range(T):
                x, y = X[i, t, lo:hi], X[j, t, lo:hi]
                for f in range(hi - lo):
                    product[f] = x[f] * y[f].conjugate()
                for n in range(len(R)):
                    total, weight = R[n, i, j, lo:hi], weights[n, t, lo:hi]
                    for f in range(hi - lo):
                        total[f] += _scaled(product[f], weight[f])
            for n in range(len(R)):
                for f in range(lo, hi):
                    R[n, j, i, f] = R[n, i, j, f].conjugate()


def quadratic_forms(X, A, forms, lo, hi):
    M, T, _ = X.shape
    product = np.empty(hi - lo, np.complex64)
    for t in range(T):
        for i in range(M):
            for j in range(i, M):
                x, y = X[i, t, lo:hi], X[j, t, lo:hi]
                times = _ONE if i == j else _ONE + _ONE  # entry (j, i) adds as much
                for f in range(hi - lo):
                    product[f] = _scaled(x[f] * y[f].conjugate(), times)
                for n in range(len(A)):
                    total, entry = forms[n, t, lo:hi], A[n, i, j, lo:hi]
                    for f in range(hi - lo):
                        total[f] += (entry[f] * product[f].conjugate()).real


def times(X, matrices, gains, product, lo, hi):
    M, T, _ = X.shape
    for t in range(T):
        for i in range(len(matrices)):
            total, gain = product[i, t, lo:hi], gains[i % len(gains), t, lo:hi]
            total[:] = 0
            for j in range(M):
                entry, x = matrices[i, j, lo:hi], X[j, t, lo:hi]
                for f in range(hi - lo):
                    total[f] += _scaled(entry[f] * x[f], gain[f])


def whiten(X, v, R, Z, traces, weighted, is_learning, lo, hi):
    M, T, _ = X.shape
    width = hi - lo
    A, unused = np.empty((M, M, width), np.complex64), np.zeros(width, np.float32)
    for t in range(T):
        A[:] = 0
        for n in range(len(R)):
            power = v[n, t, lo:hi]
            for i in range(M):
                for j in range(M):
                    total, entry = A[i, j], R[n, i, j, lo:hi]
                    for f in range(width):
                        total[f] += _scaled(entry[f], power[f])
        _invert(A, unused)
        for i in range(M):
            for j in range(M):
                z, inverse, x = Z[i, t, lo:hi], A[i, j], X[j, t, lo:hi]
                for f in range(width):
                    z[f] += inverse[f] * x[f]
                for n in range(len(R) if is_learning else 0):
                    trace, entry = traces[n, t, lo:hi], R[n, i, j, lo:hi]
                    for f in range(width):
                        trace[f] += (inverse[f] * entry[f].conjugate()).real
                    total, power = weighted[n, i, j, lo:hi], v[n, t, lo:hi]
                    for f in range(width):
                        total[f] += _scaled(inverse[f], power[f])
