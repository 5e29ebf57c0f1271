# mypy: allow-untyped-defs
"""The heavy loops, for numba. Each works on the bins from `lo` to `hi`; `sums` calls them."""

import numpy as np
from numba.extending import register_jitable

_ONE, _TWO, _TINY = np.float32(1), np.float32(2), np.float32(1e-12)


@register_jitable(inline="always")
def _scaled(z, factor):
    """numba would make the factor complex, and multiply four times."""
    return np.complex64(complex(z.real * factor, z.imag * factor))


@register_jitable(error_model="numpy", fastmath=True)
def _invert(A, determinant):
    """In place, by Gauss and Jordan. A positive definite matrix needs no pivoting."""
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
                x, y, times = X[i, t, lo:hi], X[j, t, lo:hi], _ONE if i == j else _TWO
                for f in range(hi - lo):
                    product[f] = _scaled(x[f] * y[f].conjugate(), times)
                for n in range(len(A)):
                    total, entry = forms[n, t, lo:hi], A[n, i, j, lo:hi]
                    for f in range(hi - lo):
                        total[f] += (entry[f] * product[f].conjugate()).real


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


@register_jitable(error_model="numpy", fastmath=True)
def _precision(v, gains, t, lo, hi, out):
    """One over a channel's modelled power in one frame."""
    out[:] = 0
    for n in range(len(v)):
        power, gain = v[n, t, lo:hi], gains[n]
        for f in range(hi - lo):
            out[f] += gain * power[f]
    for f in range(hi - lo):
        out[f] = _ONE / out[f]


def diagonal_sums(Y, v, g, a, b, gain_sums, lo, hi):
    M, T, _ = Y.shape
    precision, excess = np.empty(hi - lo, np.float32), np.empty(hi - lo, np.float32)
    for t in range(T):
        for n in range(len(v)):
            a[n, t, lo:hi][:] = 0
            b[n, t, lo:hi][:] = 0
        for m in range(M):
            _precision(v, g[:, m], t, lo, hi, precision)
            y = Y[m, t, lo:hi]
            for f in range(hi - lo):
                excess[f] = (y[f].real ** 2 + y[f].imag ** 2) * precision[f] * precision[f]
            for n in range(len(v)):
                own_a, own_b, power = a[n, t, lo:hi], b[n, t, lo:hi], v[n, t, lo:hi]
                gain, above, below = g[n, m], np.float32(0), np.float32(0)
                for f in range(hi - lo):
                    own_a[f] += gain * excess[f]
                    own_b[f] += gain * precision[f]
                    above += power[f] * excess[f]
                    below += power[f] * precision[f]
                gain_sums[0, n, m] += above
                gain_sums[1, n, m] += below


def steer(Y, Q, v, g, lo, hi):
    M, T, _ = Y.shape
    width = hi - lo
    precisions = np.empty((M, T, width), np.float32)
    for m in range(M):
        for t in range(T):
            _precision(v, g[:, m], t, lo, hi, precisions[m, t])
    step, size = np.empty(width, np.complex64), np.empty(width, np.float32)
    for k in range(M):
        for turn in range(1, M + 1):  # channel k itself comes last, as the others need it
            m = (k + turn) % M
            step[:], size[:] = 0, _TINY
            for t in range(T):
                y, pivot, precision = Y[m, t, lo:hi], Y[k, t, lo:hi], precisions[m, t]
                for f in range(width):
                    step[f] += _scaled(y[f] * pivot[f].conjugate(), precision[f])
                    size[f] += precision[f] * (pivot[f].real ** 2 + pivot[f].imag ** 2)
            for f in range(width):
                step[f] = _scaled(step[f], _ONE / size[f])
                size[f] = np.sqrt(np.float32(T) / size[f])
            for rows in (Y, Q):
                for t in range(rows.shape[1]):
                    y, pivot = rows[m, t, lo:hi], rows[k, t, lo:hi]
                    if m == k:
                        for f in range(width):
                            y[f] = _scaled(y[f], size[f])
                    else:
                        for f in range(width):
                            y[f] -= step[f] * pivot[f]
