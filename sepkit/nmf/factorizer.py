"""What a factorizer plugin declares, and two helpers for writing its step."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sepkit.nmf.entrywise import by_pieces, power
from sepkit.nmf.penalties import L1, Penalty
from sepkit.nmf.problem import Problem
from sepkit.options import Option, read_options

Step = Callable[[Problem, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Update = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Factorizer:
    """A solver: one step, and what it supports. The core owns the loop around it.

    `step(problem, W, H)` returns the next `(W, H)`. It gets copies, and W has unit-l1 columns.
    Afterwards the core puts back what is fixed, and moves any scale in W's columns into H.
    """

    name: str
    step: Step
    summary: str = ""
    penalty: Penalty = L1
    descends: bool = False  # a promise that no step raises the objective
    betas: tuple[float, float] = (-math.inf, math.inf)  # others are refused
    stable_from: float = -math.inf  # a lower beta gets a warning
    options: Mapping[str, Option] = field(default_factory=dict)  # names and defaults

    def nearest_beta(self, beta: float) -> float:
        return float(min(max(beta, self.betas[0]), self.betas[1]))

    def read_options(self, given: Mapping[str, Option]) -> dict[str, Option]:
        """The defaults, overlaid with `given`. Text is converted to the type of the default."""
        return read_options(f"solver {self.name}", self.options, given)


def alternate(update_H: Update, update_W: Update) -> Step:
    """The step that updates H and then W, and skips a factor that is wholly fixed."""

    def step(problem: Problem, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not problem.fixed_H:
            H = update_H(problem, W, H)
        if not problem.fixed_W.all():
            W = update_W(problem, W, H)
        return W, H

    return step


def multiplicative(
    X: np.ndarray, numerator: np.ndarray, denominator: np.ndarray, exponent: float = 1.0
) -> np.ndarray:
    """`X * (numerator / denominator) ** exponent`. A zero denominator leaves the entry alone."""

    def update(X: np.ndarray, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = numerator / denominator
        if not denominator.min() > 0:
            ratio = np.where(denominator == 0, 1, ratio)
        return X * power(ratio, exponent)

    return by_pieces(update, X, numerator, denominator)
