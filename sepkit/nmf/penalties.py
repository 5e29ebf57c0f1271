"""Penalties. They always see a dictionary with unit-l1 columns, and its activations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit.nmf.kernels.elementwise import accurate_sum, reciprocal, total


@dataclass(frozen=True, repr=False, kw_only=True)
class Penalty:
    """A penalty is what `alpha` multiplies in the objective: `value` plus `joint`.

    Neither of the two may ever be negative.

    Parameters
    ----------
    name : str
        Solvers whose penalties have one name are compared with each other.
    value : callable
        `value(H, epsilon)` returns the penalty's total, as a float.
    slope : callable
        `slope(H, epsilon)` returns the derivative of `value` in each entry of H.
    joint : callable, optional
        `joint(problem, W, H)` returns a term that needs W, the sources or the options.
    degree : float
        Scaling H and epsilon by s scales the penalty by `s ** degree`.
    offset : callable
        `offset(epsilon)` returns a constant for each entry of H, which is reported in the
        objective but kept out of the stopping rule.

    Examples
    --------
    >>> import numpy as np
    >>> from sepkit.plugin import Penalty
    >>> l2 = Penalty(name="l2", value=lambda H, _: np.sum(H**2), slope=lambda H, _: 2 * H, degree=2)
    >>> float(l2.value(np.array([[3.0, 4.0]]), 0.01))
    25.0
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
