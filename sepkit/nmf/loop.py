"""The iterations around a factorizer's step: acceleration, and when to stop."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.initialization import Factors
from sepkit.nmf.kernels.elementwise import in_one_pass, suits_one_pass
from sepkit.nmf.problem import Problem
from sepkit.nmf.stepping import Constraints, take_step
from sepkit.utils.errors import PluginError, blaming

_WARM_UP = 3  # the first steps are too wild to show a trend
_LONG_RUN = 15  # a failure after fewer successes is due to the stride, not to the momentum
_SHORTER_STRIDE = 0.7
_TREND = (0.8, 2.0)  # fading is held back, as an entry that fades too far is slow to return
_SMALL_STEPS = 5  # an extrapolated step can gain almost nothing, so one small step proves little


class Point(NamedTuple):
    W: np.ndarray
    H: np.ndarray
    objective: float


def iterate(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, accelerate: bool
) -> Iterator[Point]:
    """The start, then one point for each iteration, without end. W must have unit columns.

    With `accelerate`, each success makes the next step bolder: a longer stride, and more momentum.
    A bold step that would raise the objective gives way to a plainer one.
    """
    run = _Run(problem, solver, W, H)
    while True:
        yield run.point
        if run.successes and run.try_bold_step():
            run.successes += 1
        else:
            run.take_plain_step()
            run.successes = 1 if accelerate else 0


class _Run:
    def __init__(self, problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> None:
        self.problem, self.solver = problem, solver
        self.constrain = Constraints(problem, W, H)
        self.point = self._scored(W, H)
        self.last_step = (W, H)  # as the solver gave it, before any momentum
        self.successes = 0.0  # bold steps in a row; a failure of the momentum halves them
        self.boldest = 1.0  # a limit, which falls whenever the stride fails

    def take_plain_step(self) -> None:
        self.last_step = self._step(boldness=0)
        self.point = self._scored(*self.last_step)

    def try_bold_step(self) -> bool:
        """With momentum, and failing that, without. Whether either descended."""
        # A bold step may overflow. A fault of the solver's own shows again in the plain step.
        with suppress(PluginError), np.errstate(all="ignore"):
            step = self._step(boldness=min(self.successes / _WARM_UP, self.boldest))
            trial = self._scored(*self._with_momentum(*step))
            if not self._descends(trial):
                if self.successes < _LONG_RUN:
                    self.boldest *= _SHORTER_STRIDE
                self.successes = (self.successes - 1) / 2
                trial = self._scored(*step)
            if self._descends(trial):
                self.point, self.last_step = trial, step
                return True
        return False

    def _descends(self, trial: Point) -> bool:
        return trial.objective <= self.point.objective  # never true of NaN

    def _step(self, boldness: float) -> Factors:
        self.problem.boldness = boldness
        return self.constrain(*take_step(self.problem, self.solver, self.point.W, self.point.H))

    def _with_momentum(self, W: np.ndarray, H: np.ndarray) -> Factors:
        theta = self.successes / (self.successes + _WARM_UP)
        last_W, last_H = self.last_step
        if not self.problem.fixed_W.all():
            W = _extrapolate(W, last_W, theta)
        return self.constrain(W, _extrapolate(H, last_H, theta))

    def _scored(self, W: np.ndarray, H: np.ndarray) -> Point:
        with blaming(f"the penalty of solver {self.solver.name}"):
            penalty = self.problem.penalty_value(W, H)
        return Point(W, H, self.problem.data_term.score(W, H) + penalty)


def _extrapolate(X: np.ndarray, previous: np.ndarray, theta: float) -> np.ndarray:
    """X r^theta, with r = X / previous, clipped: each entry goes on growing or fading.

    r^theta is replaced by (r + c) / (c r + 1), which is within 1.1% of it and much cheaper.
    """
    c = (1 - theta) / (1 + theta)
    tiny = float(np.finfo(X.dtype).tiny)  # some entries are held at zero
    if suits_one_pass((X, previous)):
        return in_one_pass("extrapolate", (X, previous), (c, tiny, *_TREND))
    r = (X / (previous + tiny)).clip(*_TREND)
    return X * (r + c) / (c * r + 1)


def has_settled(history: Sequence[float], tol: float, offset: float, n_steps: int) -> bool:
    """Whether each of the last steps changed `objective + offset` by at most `tol` of itself."""
    recent = np.array(history[-n_steps - 1 :])
    small = np.abs(np.diff(recent)) <= tol * np.abs(recent[1:] + offset)
    return tol > 0 and len(small) == n_steps and bool(small.all())


def steps_to_settle(stopping: str) -> int:
    return 1 if stopping == "paper" else _SMALL_STEPS
