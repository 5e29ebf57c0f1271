"""Penalties on H. They always see the activations of a dictionary with unit-l1 columns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepkit.nmf.entrywise import accurate_sum, by_pieces, total


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """What `alpha` multiplies in the objective.

    `value(H, epsilon)` is its total, which is never negative, and `slope(H, epsilon)` its
    derivative in each entry. `degree` says how it depends on units: scaling H and epsilon by s
    scales the value by `s ** degree`. `offset(epsilon)` is a constant for each entry of H, which is
    reported in the objective but kept out of the stopping rule.
    """

    name: str
    value: Callable[[np.ndarray, float], float]
    slope: Callable[[np.ndarray, float], np.ndarray]
    degree: float
    offset: Callable[[float], float] = lambda epsilon: 0.0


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
    slope=lambda H, epsilon: by_pieces(lambda h: 1 / (h + epsilon), H),
    degree=0,
    offset=lambda epsilon: float(np.log(epsilon)),
)
