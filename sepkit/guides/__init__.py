"""What tells sources apart. Each guide gives a start, what stays fixed, and who owns what."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sepkit.frontends.base import WINDOW_SECONDS
from sepkit.guides.dictionary import Dictionary
from sepkit.nmf.result import Factorization
from sepkit.nmf.settings import FitSettings
from sepkit.spectrogram import Spectrogram

Sources = dict[str, list[int]]  # each source's columns of W


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What a guide works best with, wherever the user has not chosen."""

    frontend: str = "stft"
    window: str = "hann"
    window_seconds: float = WINDOW_SECONDS
    learned_at: Dictionary | None = None  # whose framing a run should match
    context: tuple[int, ...] = (0,)
    beta: float = 1.0
    sparsity: float = 0.003  # more would merge sounds that often come together
    init: str = "random"
    max_iter: int = 300
    tol: float = 1e-4
    mask_power: float = 2.0


@dataclass(frozen=True)
class Task:
    spectrogram: Spectrogram
    fit: FitSettings
    audio: Any  # the whole input, of which the spectrogram may show only a passage


@dataclass(frozen=True, kw_only=True)
class Plan:
    n_components: int
    sources: Sources = field(default_factory=dict)
    W: np.ndarray | None = None
    fixed: list[int] = field(default_factory=list)  # columns of W
    # The start of H, given some frames and their columns of V.
    activations: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


class Guide(ABC):
    defaults = Defaults()

    @abstractmethod
    def plan(self, task: Task) -> Plan: ...

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The guide's own settings, for `separation.json`."""

    def assign(
        self, task: Task, plan: Plan, result: Factorization
    ) -> tuple[Factorization, Sources]:
        """Which components make which source. A guide may also put them in a new order."""
        return result, plan.sources


def consecutive(names: Iterable[str], sizes: Iterable[int]) -> Sources:
    """Sources whose columns lie side by side."""
    spans = pairwise(accumulate(sizes, initial=0))
    return {name: list(range(*span)) for name, span in zip(names, spans, strict=True)}
