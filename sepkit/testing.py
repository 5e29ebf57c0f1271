"""Conformance checks for plugin authors. Each raises an `AssertionError` that says what to mend."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sepkit.api.pipeline import checked_split, make_task, stems_of
from sepkit.api.registry import find_factorizer, find_frontend
from sepkit.api.request import Request
from sepkit.audio.reader import open_audio
from sepkit.frontends.base import Frontend, ignored_methods
from sepkit.guides.base import Guide
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.fit import fit
from sepkit.nmf.problem import Problem
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import PluginError, SepkitError, cause
from sepkit.utils.feedback import listening
from sepkit.utils.options import Option

_BETAS = (1.0, -0.5, 0.0, 0.5, 1.5, 2.0, 3.0)  # every range that has its own formula
_F = 17  # features; the three sizes differ, so that a mistaken transpose shows
_N = 23  # samples
_K = 3  # components
_TOLERANCE = 1e-3  # of the recording's peak
_SECONDS = 3  # of each recording that a guide is given

__all__ = ["check_factorizer", "check_frontend", "check_guide"]


class ConformanceError(PluginError, AssertionError):
    """A plugin failed a check."""


def check_factorizer(
    factorizer: Factorizer | str, *, options: Mapping[str, Option] | None = None
) -> None:
    """Check a solver on small problems at many betas.

    It checks shapes, finite non-negative factors, untouched inputs, determinism, silence, fixed
    factors, progress, and descent if the solver claims it.

    Parameters
    ----------
    factorizer : sepkit.plugin.Factorizer or str
        The solver, or an installed one's name.
    options : mapping, optional
        The solver's own options.

    Raises
    ------
    AssertionError
        At the first fault. The message says what to mend.

    Examples
    --------
    >>> import sepkit
    >>> sepkit.testing.check_factorizer("mm-log")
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
                    _check_run(settings, V, start)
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


def _check_run(settings: FitSettings, V: np.ndarray, start: dict[str, Any]) -> None:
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
    if V.any() and not objective[1:].min() < objective[0] - rounding:
        raise PluginError(
            f"{name} never lowered the objective; its step must return better factors"
        )


class _Watched:
    """This wraps a solver's step, to catch faults that the core would quietly put right."""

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


def check_frontend(frontend: type[Frontend] | str) -> None:
    """Check a front-end on noise and silence, mono and stereo, at two sample rates.

    Parameters
    ----------
    frontend : type or str
        A subclass of `sepkit.plugin.Frontend`, or an installed one's name.

    Raises
    ------
    AssertionError
        At the first fault. The message says what to mend.

    Examples
    --------
    >>> import sepkit
    >>> sepkit.testing.check_frontend("mel")
    """
    kind = find_frontend(frontend)
    if ignored := ignored_methods(kind):
        raise ConformanceError(
            f"front-end {kind.name}: its own {' and '.join(ignored)} would be ignored, as sepkit"
            " transforms recordings in blocks by itself; shape V in features and to_bins alone"
        )
    rng = np.random.default_rng(0)
    for sr, channels in ((8000, 1), (44100, 2)):
        try:
            fault = _first_fault(kind(sr), rng.normal(0, 0.1, (channels, sr)).astype(np.float32))
        except Exception as error:
            raise ConformanceError(f"front-end {kind.name} raised {cause(error)}") from error
        if fault:
            raise ConformanceError(f"front-end {kind.name}: {fault} (at {sr} Hz)")


def _first_fault(frontend: Frontend, samples: np.ndarray) -> str | None:
    spectra = frontend.transform(samples)
    given = spectra.copy()
    V = frontend.features(given)
    if not np.array_equal(given, spectra):
        return "features modified its input; work on a copy"
    if np.shape(V) != (shape := (len(frontend.frequencies), spectra.shape[-1])):
        return (
            f"features must have the shape (len(frequencies), frames), {shape}, not {np.shape(V)}"
        )
    if np.iscomplexobj(V) or not (np.isfinite(V) & (V >= 0)).all():
        return "features must be real, finite and non-negative"
    if not np.array_equal(frontend.features(spectra), V):
        return "features is not deterministic; keep no state between calls"
    if not np.allclose(frontend.features(spectra[..., 3:7]), V[:, 3:7], rtol=1e-3):
        return "a frame's features depend on other frames, but recordings arrive in blocks"
    if not (frontend.features(0 * spectra) == 0).all():
        return "silence must give zero features"
    if not np.allclose(frontend.features(4 * spectra), 4**frontend.exponent * V, rtol=1e-3):
        return f"features must grow as the amplitude to the power exponent ({frontend.exponent:g})"
    if not frontend.features(np.array([spectra[0], -spectra[0]])).any():
        return "channels in opposite phase cancel; combine their magnitudes, not their spectra"
    model = V.copy()
    spread = frontend.to_bins(model)
    if not np.array_equal(model, V):
        return "to_bins modified its input; work on a copy"
    if np.shape(spread) != spectra.shape[1:] or not (np.isfinite(spread) & (spread >= 0)).all():
        return f"to_bins must give finite, non-negative (bins, frames), {spectra.shape[1:]}"
    return None


def check_guide(
    guide: Guide | type[Guide] | str, *, options: Mapping[str, Option] | None = None
) -> None:
    """Check a guide on small recordings.

    It checks the sources and the factorization, finite stems that add up and do not depend on the
    blocks that they are asked for in, determinism, silence, and very short input. The guide may
    refuse any recording but the first, a stereo one, with a `sepkit.SepkitError`.

    Parameters
    ----------
    guide : sepkit.plugin.Guide, type or str
        The guide, its class, or an installed one's name.
    options : mapping, optional
        The guide's own options.

    Raises
    ------
    AssertionError
        At the first fault. The message says what to mend.

    Examples
    --------
    >>> import sepkit
    >>> sepkit.testing.check_guide("stems", options={"stems": "vocals"})
    """
    request = Request(guide=guide, guide_options=options)
    for number, (situation, audio, sr) in enumerate(_recordings()):
        try:
            with listening(on_note=lambda _: None):
                first, second = (_stems(request, audio, sr) for _ in range(2))
            if not np.array_equal(first, second):
                raise PluginError(
                    f"guide {request.chosen_guide.name} is not deterministic; keep no state"
                    " between recordings, and seed any generator from task.settings.seed"
                )
        except SepkitError as error:
            if isinstance(error, PluginError) or number == 0:
                raise ConformanceError(f"{error} (with {situation})") from error


def _recordings() -> Iterator[tuple[str, np.ndarray, int]]:
    def music(sr: int) -> np.ndarray:
        t = np.arange(_SECONDS * sr) / sr
        low, high = np.sin(2 * np.pi * 220 * t) * (t < 2), np.sin(2 * np.pi * 587 * t) * (t > 1)
        hits = np.random.default_rng(0).normal(size=len(t)) * np.exp(-40 * (t % 0.4))
        return (np.array([[0.3, 0.1, 0.2], [0.1, 0.3, 0.2]]) @ [low, high, hits]).astype("f4")

    yield "stereo music", music(16_000), 16_000
    yield "mono at 44.1 kHz", music(44_100)[:1], 44_100
    yield "three channels, one silent", np.pad(music(8000), ((0, 1), (0, 0))), 8000
    yield "nothing but silence", np.zeros((2, _SECONDS * 8000), np.float32), 8000
    yield "a hundred samples", music(8000)[:, :100], 8000


def _stems(request: Request, audio: np.ndarray, sr: int) -> np.ndarray:
    guide, length = request.chosen_guide, audio.shape[1]
    task = make_task(audio, open_audio(audio, sr), request)
    split = checked_split(guide, task)
    stems = stems_of(split, guide.name, task)
    tolerance = _TOLERANCE * np.abs(audio).max()
    whole, cut = stems.read(0, length), length // 3
    in_parts = np.dstack([stems.read(0, cut), stems.read(cut, length)])
    if np.abs(in_parts - whole).max() > tolerance:
        raise PluginError(
            f"the stems of guide {guide.name} depend on the range that is asked for;"
            " compute a margin around it, as recordings are written in blocks"
        )
    return whole
