# mypy: allow-untyped-defs
"""The passes over whole spectra that a track's fit repeats, compiled so that each is one pass.

Spectra are (bins, channels, frames), and all have the same bins and frames. A filter has a tap for
each channel of the track X at each lag.
"""

import numpy as np

_SPECTRA = "c8[:, :, ::1]"  # numba's type
_POWER = f"void({_SPECTRA}, {_SPECTRA}, f4[::1], f4[:, ::1])"
_PRODUCTS = f"void({_SPECTRA}, {_SPECTRA}, f4[:, ::1], f8[:, ::1])"
_NORMAL = f"void({_SPECTRA}, {_SPECTRA}, f4[::1], f4[:, ::1], intp, intp[::1], {_SPECTRA})"
_CONVOLVE = f"void({_SPECTRA}, {_SPECTRA}, intp[::1], {_SPECTRA})"


def power_left(Y: np.ndarray, heard: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """|Y - gain heard|^2 as (bins, frames), summed over the channels and each bin's neighbours."""
    from sepkit.utils.jit import compiled

    power = np.zeros((len(Y), Y.shape[2]), np.float32)
    compiled(_power_left, _POWER, fastmath=True)(Y, heard, gain, power)
    return power


def frame_products(Y: np.ndarray, heard: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(2, frames): the weighted inner products of `heard` with itself, and with Y."""
    from sepkit.utils.jit import compiled

    sums = np.zeros((2, Y.shape[2]))
    compiled(_frame_products, _PRODUCTS, fastmath=True, _nrt=False)(Y, heard, weights, sums)
    return sums


def normal_equations(
    Y: np.ndarray, X: np.ndarray, gain: np.ndarray, weights: np.ndarray, step: int, lags: range
) -> list[np.ndarray]:
    """For each bin, the taps' Gram matrix and their products with Y, from every `step`th frame."""
    from sepkit.utils.jit import compiled

    n_taps = X.shape[1] * len(lags)
    sums = np.empty((len(Y), n_taps + Y.shape[1], n_taps), np.complex64)
    add = compiled(_normal_equations, _NORMAL, fastmath=True)
    add(Y, X, gain, weights, step, np.array(lags, np.intp), sums)
    return np.split(sums, [n_taps], axis=1)


def convolved(X: np.ndarray, taps: np.ndarray, lags: range) -> np.ndarray:
    """X through filters of (bins, the mix's channels, taps)."""
    from sepkit.utils.jit import compiled

    heard = np.zeros((*taps.shape[:2], X.shape[2]), np.complex64)
    convolve = compiled(_convolve, _CONVOLVE, fastmath=True, _nrt=False)
    convolve(X, np.ascontiguousarray(taps, np.complex64), np.array(lags, np.intp), heard)
    return heard


def _power_left(Y, heard, gain, power):
    n_bins, n_channels, n_frames = Y.shape
    padded = np.empty(n_frames + 2, np.float32)
    own = padded[1:-1]
    for f in range(n_bins):
        padded[:] = 0
        for channel in range(n_channels):
            y, x = Y[f, channel], heard[f, channel]
            for t in range(n_frames):
                real, imag = y[t].real - gain[t] * x[t].real, y[t].imag - gain[t] * x[t].imag
                own[t] += real * real + imag * imag
        padded[0], padded[-1] = own[0], own[-1]
        for near in (max(f - 1, 0), f, min(f + 1, n_bins - 1)):
            total = power[near]
            for t in range(n_frames):
                total[t] += padded[t] + padded[t + 1] + padded[t + 2]


def _frame_products(Y, heard, weights, sums):
    n_bins, n_channels, n_frames = Y.shape
    with_itself, with_mix = sums[0], sums[1]
    for f in range(n_bins):
        for channel in range(n_channels):
            y, x, weight = Y[f, channel], heard[f, channel], weights[f]
            for t in range(n_frames):
                with_itself[t] += weight[t] * (x[t].real * x[t].real + x[t].imag * x[t].imag)
                with_mix[t] += weight[t] * (x[t].real * y[t].real + x[t].imag * y[t].imag)


def _normal_equations(Y, X, gain, weights, step, lags, sums):
    n_bins, n_rows, n_taps = sums.shape
    n_frames = X.shape[2]
    count = (n_frames + step - 1) // step
    rows = np.zeros((n_rows, 2, count), np.float32)  # real and imaginary parts apart, for SIMD
    roots, scales = np.empty(count, np.float32), np.empty(count, np.float32)
    for f in range(n_bins):
        for n in range(count):
            roots[n] = np.sqrt(weights[f, n * step])
            scales[n] = roots[n] * gain[n * step]
        for i in range(n_rows):
            if i < n_taps:
                x, lag, scale = X[f, i // len(lags)], lags[i % len(lags)], scales
            else:
                x, lag, scale = Y[f, i - n_taps], 0, roots
            real, imag = rows[i, 0], rows[i, 1]
            first = max(-(-lag // step), 0)  # before it, and after the last, the row stays at 0
            x, scale = x[first * step - lag :: step], scale[first:]
            kept_real, kept_imag = real[first:], imag[first:]
            for n in range(min(len(x), len(scale))):
                kept_real[n], kept_imag[n] = scale[n] * x[n].real, scale[n] * x[n].imag
            for j in range(min(i + 1, n_taps)):
                other_real, other_imag = rows[j, 0], rows[j, 1]
                along = across = np.float32(0)
                for n in range(count):
                    along += real[n] * other_real[n] + imag[n] * other_imag[n]
                    across += imag[n] * other_real[n] - real[n] * other_imag[n]
                sums[f, i, j] = complex(along, across)
                if i < n_taps:
                    sums[f, j, i] = complex(along, -across)


def _convolve(X, taps, lags, heard):
    n_bins, n_channels, n_frames = heard.shape
    for f in range(n_bins):
        for channel in range(n_channels):
            for i in range(taps.shape[2]):
                tap, lag = taps[f, channel, i], lags[i % len(lags)]
                total, x = heard[f, channel, max(lag, 0) :], X[f, i // len(lags), max(-lag, 0) :]
                for t in range(n_frames - abs(lag)):
                    total[t] += tap * x[t]
