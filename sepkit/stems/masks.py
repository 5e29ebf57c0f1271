"""Wiener masks."""

from typing import Any

import numpy as np

from sepkit.nmf.kernels.elementwise import power as raised
from sepkit.utils import limits
from sepkit.utils.errors import InputError

LARGEST_POWER = 16


def wiener_masks(models: Any, power: float = 2.0) -> np.ndarray:
    """Each source's share of each bin: its magnitude to this power, over the sum of all of them.

    `models` is (sources, ...), and so is the result. The masks add up to 1 everywhere and at any
    level; where every model is zero, they share equally.

    >>> wiener_masks([[3.0, 0.0], [1.0, 0.0]]).round(2).tolist()
    [[0.9, 0.5], [0.1, 0.5]]
    """
    check_mask_power(power)
    models = np.asarray(models)
    if models.dtype.kind not in "fiu" or models.ndim < 2 or not models.size:
        raise InputError("models must be real magnitudes, shaped (sources, ...)")
    if not 0 <= models.min() <= models.max() < np.inf:
        raise InputError("models must be finite and non-negative magnitudes")
    return shares(models.astype(np.result_type(models, np.float32)), power)


def check_mask_power(power: float) -> None:
    limits.check_number("mask_power", power, 0.1, LARGEST_POWER)


def shares(models: np.ndarray, power: float) -> np.ndarray:
    """`wiener_masks` without its checks, overwriting the models."""
    tiny = np.finfo(models.dtype).tiny
    models += tiny
    models /= models.max(axis=0)  # so that no power underflows in every source at once
    # Subnormal numbers would slow all that follows, and are hundreds of decibels down.
    models.clip(float(tiny) ** (0.5 / max(power, 1)), 1, out=models)
    masks = raised(models, power)
    masks /= masks.sum(axis=0)
    return masks
