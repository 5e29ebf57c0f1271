"""Arrays for vector code."""

import math
from typing import Any

import numpy as np

CACHE_LINE = 64  # bytes


def aligned(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Make an empty array that starts on a cache line, so that no vector straddles two."""
    size = shape if isinstance(shape, int) else math.prod(shape)
    room = np.empty(size + CACHE_LINE, dtype)
    first = -room.ctypes.data % CACHE_LINE // room.itemsize
    return room[first : first + size].reshape(shape)
