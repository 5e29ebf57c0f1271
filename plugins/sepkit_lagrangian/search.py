"""The search for the multipliers.

With r = w_new / w, each entry of a column solves

    q r^max(beta-1, 0) - p r^min(beta-2, 0) = nu,    with nu such that sum_f w r = 1.

r rises with nu and is 1 at nu = q - p, so the root lies between the least and the greatest q - p.
In this file a column of W is a row, so that its entries are contiguous.
"""

import numpy as np

_LEAST_RATIO = 0.1  # from beta = 2 up, an unbounded step clips entries to a zero they never leave
_TINY = 1e-150  # a floor whose square is still a float64
_MAX_STEPS = 100  # of a search; bisection alone would settle in fewer


def constrained_columns(
    W: np.ndarray, P: np.ndarray, Q: np.ndarray, beta: float, gamma: float
) -> np.ndarray:
    """Update W by Newton's method on every column's multiplier, kept in bounds by bisection."""
    tolerance = 1e-7 if W.dtype == np.float32 else 1e-13
    result = W.copy("K")
    searching = np.flatnonzero(Q.any(axis=0))  # a dead or fixed component keeps its column
    w, p, q = (np.ascontiguousarray(X.T[searching], np.float64) for X in (W, P, Q))
    size = np.vecdot(w, p + q)[:, None] + _TINY
    p, q = np.maximum(p / size, _TINY), np.maximum(q / size, _TINY)
    low = np.min(q - p, axis=1, keepdims=True, where=w > 0, initial=np.inf)
    high = np.max(q - p, axis=1, keepdims=True, where=w > 0, initial=-np.inf)
    nu = np.vecdot(w, q - p)[:, None].clip(low, high)

    for _ in range(_MAX_STEPS):
        columns, slope = _columns(w, p, q, nu, beta, gamma)
        excess = columns.sum(axis=1, keepdims=True) - 1
        low, high = np.where(excess < 0, nu, low), np.where(excess > 0, nu, high)
        with np.errstate(all="ignore"):
            newton = nu - excess / slope
        nu = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        if (found := np.abs(excess[:, 0]) <= tolerance).any():
            result[:, searching[found]] = columns[found].T
            searching, w, p, q, nu, low, high = (
                X[~found] for X in (searching, w, p, q, nu, low, high)
            )
        if ((nu <= low) | (nu >= high)).all():
            break

    # Where p = 0 the sum jumps over 1: blend the columns on the two sides of the jump.
    below, above = (_columns(w, p, q, end, beta, gamma)[0] for end in (low, high))
    jump = (above - below).sum(axis=1, keepdims=True)
    share = (1 - below.sum(axis=1, keepdims=True)) / np.maximum(jump, _TINY)
    result[:, searching] = (below + share.clip(0, 1) * (above - below)).T
    return result


def _columns(
    w: np.ndarray, p: np.ndarray, q: np.ndarray, nu: np.ndarray, beta: float, gamma: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return w r(nu), and the derivative of each column's sum in nu."""
    if beta <= 1:
        gap = np.maximum(q - nu, _TINY**2)
        r, growth = _power(p / gap, gamma), gamma / gap
    elif beta >= 2:
        push = np.maximum(p + nu, _TINY)
        r = _power(push / q, gamma)
        r, growth = np.maximum(r, _LEAST_RATIO), (r > _LEAST_RATIO) * gamma / push
    else:
        r, growth = _root(p, q, nu, 2 - beta)
    columns = np.minimum(w * r, 2)  # finite at a pole, and still too large
    return columns, np.vecdot(columns, growth)[:, None]


def _power(X: np.ndarray, exponent: float) -> np.ndarray:
    return X if exponent == 1 else X**exponent


def _root(p: np.ndarray, q: np.ndarray, nu: np.ndarray, m: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive root of q r - p = nu r^m, and d log(r) / d nu.

    With the nu term on the side where it is positive, log(left / right) is increasing in log r and
    convex or concave, so Newton's method converges from r = 1.
    """
    u = np.zeros_like(p)
    for _ in range(_MAX_STEPS):
        linear, bent = q * np.exp(u), np.exp(m * u)
        on_left, on_right = np.maximum(-nu, 0) * bent, np.maximum(nu, 0) * bent
        left, right = linear + on_left, p + on_right
        slope = (linear + m * on_left) / left - m * on_right / right
        previous, u = u, (u - np.log(left / right) / slope).clip(-150, 150)
        if np.abs(u - previous).max(initial=0) < 1e-8:  # the error left is its square
            break
    return np.exp(u), bent / (left * slope)
