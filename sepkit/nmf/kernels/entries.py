# mypy: allow-untyped-defs
"""The updates of a large factor, each in one compiled pass where NumPy would make several.

Every loop takes flat arrays, the first of them for its result, and then numbers of their type:
a plain 1 would make float32 arithmetic float64. Each is tested against the NumPy formula that
serves small factors.
"""

import numpy as np


def multiply(out, X, numerator, denominator, one, exponent):
    """X (numerator / denominator) ^ exponent, which is 1 or 5/4."""
    for i in range(len(out)):
        ratio = one if denominator[i] == 0 else numerator[i] / denominator[i]
        out[i] = X[i] * (ratio if exponent == 1 else ratio * np.sqrt(np.sqrt(ratio)))


def extrapolate(out, X, previous, one, c, tiny, least, most):
    for i in range(len(out)):
        r = min(max(X[i] / (previous[i] + tiny), least), most)
        out[i] = X[i] * (r + c) / (c * r + one)


def reciprocal(out, X, one, offset):
    for i in range(len(out)):
        out[i] = one / (X[i] + offset)


def scale(X, row_gains, column_gains, floor):
    """In place, where X holds its rows one after another."""
    width = len(column_gains)
    for i in range(len(row_gains)):
        row = X[i * width : (i + 1) * width]
        for j in range(width):
            row[j] = max(row[j] * row_gains[i] * column_gains[j], floor)
