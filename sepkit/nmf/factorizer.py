"""What a factorizer plugin declares, and a helper for writing its step."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sepkit.nmf.penalties import L1, Penalty
from sepkit.nmf.problem import Problem
from sepkit.utils.options import Option, read_options

Step = Callable[[Problem, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Update = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, repr=False, kw_only=True)
class Factorizer:
    """A solver: one step, and what it supports. The core owns the loop around it.

    Parameters
    ----------
    name, summary : shown by `sepkit plugins`
    step : `step(problem, W, H)` returns the next `(W, H)`
        It gets copies, and W has unit-l1 columns. Afterwards the core puts back what is fixed,
        and moves any scale in W's columns into H.
    penalty : what the step minimises beside the divergence
    descends : a promise that no step raises the objective
    betas : the least and the greatest beta that it takes
    stable_from : a lower beta gets a warning
    may_subsample : a promise that the step keeps no state and needs no particular samples
        On a wide V, an accelerated run then takes its first steps on a few of them.
    options : the names and defaults of its own options
    """

    name: str
    step: Step
    summary: str = ""
    penalty: Penalty = L1
    descends: bool = False
    betas: tuple[float, float] = (-math.inf, math.inf)
    stable_from: float = -math.inf
    may_subsample: bool = False
    options: Mapping[str, Option] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Factorizer({self.name!r}, penalty={self.penalty.name!r})"

    def nearest_beta(self, beta: float) -> float:
        """The beta that it takes which is nearest to `beta`."""
        return float(min(max(beta, self.betas[0]), self.betas[1]))

    def read_options(self, given: Mapping[str, Option]) -> dict[str, Option]:
        """The defaults, overlaid with `given`. Text is converted to the type of the default."""
        return read_options(f"solver {self.name}", self.options, given)


def alternate(update_H: Update, update_W: Update) -> Step:
    """The step that calls `update_H` and then `update_W`, and skips a wholly fixed factor.

    Each is a function of (problem, W, H) that returns its new factor.
    """

    def step(problem: Problem, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not problem.fixed_H:
            H = update_H(problem, W, H)
        if not problem.fixed_W.all():
            W = update_W(problem, W, H)
        return W, H

    return step
