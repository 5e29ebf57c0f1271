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
    """A solver is one step, and a statement of what it supports. The core owns the loop.

    Parameters
    ----------
    name : str
        What `solver=` and `--solver` call it.
    step : callable
        `step(problem, W, H)` returns the next `(W, H)`. It gets copies, and W has unit-l1 columns.
        Afterwards the core puts back what is fixed, and moves any scale in W's columns into H.
    summary : str
        One line for `sepkit plugins`.
    penalty : Penalty
        What the step minimises beside the divergence.
    descends : bool
        A promise that no step raises the objective.
    betas : tuple of (float, float)
        The least and the greatest beta that it takes.
    stable_from : float
        A lower beta gets a warning.
    may_subsample : bool
        A promise that the step keeps no state and needs no particular samples. On a wide V, an
        accelerated run then gets a warm start from a few of them.
    may_pool : bool
        A further promise, that the step and its penalty need no particular features. The warm
        start may then add neighbouring rows together, or neighbouring samples, which is quicker.
    options : mapping
        The names and defaults of its own options.

    Examples
    --------
    >>> import sepkit
    >>> from sepkit.plugin import Factorizer, multiplicative
    >>> def step(problem, W, H):
    ...     return W, multiplicative(H, *problem.sums_for_H(W, H), problem.gamma)
    >>> solver = Factorizer(name="only-H", step=step)
    >>> sepkit.factorize([[1.0, 2.0], [3.0, 6.0]], 1, solver=solver, sparsity=0).solver
    'only-H'
    """

    name: str
    step: Step
    summary: str = ""
    penalty: Penalty = L1
    descends: bool = False
    betas: tuple[float, float] = (-math.inf, math.inf)
    stable_from: float = -math.inf
    may_subsample: bool = False
    may_pool: bool = False
    options: Mapping[str, Option] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Factorizer({self.name!r}, penalty={self.penalty.name!r})"

    def nearest_beta(self, beta: float) -> float:
        """Find the nearest beta that the solver takes.

        Parameters
        ----------
        beta : float
            The beta that is wanted.

        Returns
        -------
        float
            That beta, clipped to `betas`.
        """
        return float(min(max(beta, self.betas[0]), self.betas[1]))

    def read_options(self, given: Mapping[str, Option]) -> dict[str, Option]:
        """Overlay the solver's default options with a user's.

        Parameters
        ----------
        given : mapping
            Values by name. Text is converted to the type of the default.

        Returns
        -------
        dict
            A value for every option.
        """
        return read_options(f"solver {self.name}", self.options, given)


def alternate(update_H: Update, update_W: Update) -> Step:
    """Make a step that updates H and then W, and skips a factor that is wholly fixed.

    Parameters
    ----------
    update_H, update_W : callable
        Functions of `(problem, W, H)` that each return their new factor.

    Returns
    -------
    callable
        The `step` of a `Factorizer`.

    Examples
    --------
    >>> import sepkit
    >>> from sepkit.plugin import Factorizer, alternate, multiplicative
    >>> step = alternate(
    ...     lambda problem, W, H: multiplicative(H, *problem.sums_for_H(W, H)),
    ...     lambda problem, W, H: multiplicative(W, *problem.sums_for_W(W, H)),
    ... )
    >>> solver = Factorizer(name="plain", step=step)
    >>> sepkit.factorize([[1.0], [3.0]], 1, solver=solver, sparsity=0).W.round(2).tolist()
    [[0.25], [0.75]]
    """

    def step(problem: Problem, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not problem.fixed_H:
            H = update_H(problem, W, H)
        if not problem.fixed_W.all():
            W = update_W(problem, W, H)
        return W, H

    return step
