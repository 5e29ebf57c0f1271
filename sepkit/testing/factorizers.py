"""The conformance checks for a factorizer."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sepkit.api.registry import find_factorizer
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.fit import fit
from sepkit.nmf.problem import Problem
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import PluginError
from sepkit.utils.feedback import listening
from sepkit.utils.options import Option

_BETAS = (1.0, -0.5, 0.0, 0.5, 1.5, 2.0, 3.0)
_F, _N, _K = 17, 23, 3  # all different, so that a mistaken transpose shows


class ConformanceError(PluginError, AssertionError):
    """A plugin failed a check."""


def check_factorizer(
    factorizer: Factorizer | str, *, options: Mapping[str, Option] | None = None
) -> None:
    """Run a `factorizer` (or its name), with these `options`, on small problems at many betas.

    Checks shapes, finite non-negative factors, untouched inputs, determinism, silence, fixed
    factors, progress, and descent if the solver claims it.

    >>> check_factorizer("mm-log")
    """
    solver = find_factorizer(factorizer)
    betas = [solver.nearest_beta(max(beta, solver.stable_from)) for beta in _BETAS]
    for beta in dict.fromkeys(betas):
        settings = FitSettings(
            solver=replace(solver, step=_Watched(solver)),
            beta=beta,
            max_iter=15,
            tol=0,
            accelerate=False,
            options=options or {},
        )
        for situation, V, start in _situations():
            try:
                with listening(on_note=lambda _: None):
                    _check_run(settings, V, start, expect_progress=bool(V.any()))
            except PluginError as error:
                raise ConformanceError(f"{error} (with {situation}, at beta = {beta:g})") from error


def _situations() -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    V = rng.gamma(1, size=(_F, _K)) @ rng.gamma(0.5, size=(_K, _N)) + rng.uniform(0, 0.1, (_F, _N))
    W, H = rng.uniform(0.1, 1, (_F, _K)), rng.uniform(0.1, 1, (_K, _N))
    is_off = np.arange(_N) % _K == np.arange(_K)[:, None]  # one component in each frame
    yield "a float64 matrix", V, {}
    yield "a float32 matrix", V.astype(np.float32), {}
    yield "a single frame", V[:, :1], {}
    yield "silent frames and bins", np.pad(V, 2), {}
    yield "nothing but silence", np.zeros_like(V), {}
    yield "zeros in the start", V, {"W": W, "H": np.where(is_off, 0, H)}
    yield "all of W fixed", V, {"W": W, "fix_W": True}
    yield "one column of W fixed", V, {"W": W, "fix_W": [1]}
    yield "H fixed", V, {"H": H, "fix_H": True}


def _check_run(
    settings: FitSettings, V: np.ndarray, start: dict[str, Any], expect_progress: bool
) -> None:
    name = f"solver {settings.solver.name}"
    first, second = (fit(V, _K, settings, **start) for _ in range(2))
    if not (np.array_equal(first.W, second.W) and np.array_equal(first.H, second.H)):
        raise PluginError(
            f"{name} is not deterministic; keep no state between steps, and seed any generator"
        )
    objective = first.objective
    if not np.isfinite(objective).all():
        raise PluginError(f"{name} has an objective that is not finite; check its penalty's value")
    rounding = 1e3 * np.finfo(V.dtype).eps * max(np.abs(objective[1:]).max(), 1)
    rises = np.flatnonzero(np.diff(objective) > rounding)
    if settings.solver.descends and rises.size:
        hint = "; a step must not count on changing what is fixed" if start else ""
        raise PluginError(
            f"{name} claims descent, but step {rises[0] + 1} raised the objective;"
            f" mend the update, or set descends=False{hint}"
        )
    if expect_progress and not objective[1:].min() < objective[0] - rounding:
        raise PluginError(
            f"{name} never lowered the objective; its step must return better factors"
        )


class _Watched:
    """The solver's step, watched for faults that the core would quietly put right."""

    def __init__(self, solver: Factorizer) -> None:
        self.solver = solver

    def __call__(self, problem: Problem, W: np.ndarray, H: np.ndarray) -> Any:
        name, V = f"solver {self.solver.name}", problem.V.copy()
        start = W.copy()
        result = self.solver.step(problem, W, H)
        if not np.array_equal(V, problem.V):
            raise PluginError(f"{name} modified its input problem.V; work on a copy")
        is_pair = isinstance(result, tuple) and np.shape(result[0]) == start.shape
        if is_pair and problem.fixed_W.all() and not np.allclose(result[0], start, equal_nan=True):
            raise PluginError(
                f"{name} changed W although all its columns are fixed; skip that update when"
                " problem.fixed_W.all(), as sepkit.plugin.alternate does"
            )
        return result
