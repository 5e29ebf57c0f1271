"""Penalties. They always see a dictionary with unit-l1 columns, and its activations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit.nmf.kernels.elementwise import accurate_sum, reciprocal, total


@dataclass(frozen=True, repr=False, kw_only=True)
class Penalty:
    """What `alpha` multiplies in the objective: `value` plus `joint`. Neither is ever negative.

    Parameters
    ----------
    name : solvers whose penalties have one name are compared with each other
    value, slope : functions of (H, epsilon): the total, and its derivative in each entry of H
    joint : a function of (problem, W, H), for a penalty that needs W, the sources or the options
    degree : scaling H and epsilon by s scales the penalty by `s ** degree`
    offset : a function of epsilon: a constant for each entry of H, which is reported in the
        objective but kept out of the stopping rule
    """

    name: str
    value: Callable[[np.ndarray, float], float] = lambda H, epsilon: 0.0
    slope: Callable[[np.ndarray, float], np.ndarray] = lambda H, epsilon: np.zeros_like(H)
    joint: Callable[[Any, np.ndarray, np.ndarray], float] | None = None
    degree: float
    offset: Callable[[float], float] = lambda epsilon: 0.0

    def __repr__(self) -> str:
        return f"Penalty({self.name!r})"


L1 = Penalty(
    name="l1",
    value=lambda H, epsilon: accurate_sum(H),
    slope=lambda H, epsilon: np.ones_like(H),
    degree=1,
)


# log(h + epsilon) = log(1 + h / epsilon) + log(epsilon)
LOG = Penalty(
    name="log",
    value=lambda H, epsilon: total(lambda h: np.log(h * (1 / epsilon) + 1), H),
    slope=reciprocal,
    degree=0,
    offset=lambda epsilon: float(np.log(epsilon)),
)
