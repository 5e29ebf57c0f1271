"""Everything that `separate` can be asked, checked before any audio is read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sepkit import limits
from sepkit.audio.reading import check_passage
from sepkit.errors import PluginError, SepkitError, SettingsError, cause
from sepkit.frontends import Frontend
from sepkit.frontends.base import fft_size
from sepkit.frontends.windows import analysis_window
from sepkit.guides import Guide
from sepkit.guides.blind import Blind
from sepkit.guides.clustering import Clusters
from sepkit.guides.examples import Examples
from sepkit.guides.score import Score
from sepkit.guides.stems import Stems
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.options import Option
from sepkit.registry import find_factorizer, find_frontend
from sepkit.separation.masks import check_mask_power


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `sepkit.separate`. None stands for the guide's default."""

    n_components: int | str | None = None
    solver: str | Factorizer = "mm-log"
    seed: int = 0
    examples: Mapping[str, Any] | None = None
    rest: bool = False
    score: str | os.PathLike[str] | None = None
    stems: str | None = None
    n_sources: int | None = None
    beta: float | None = None
    sparsity: float | None = None
    alpha: float | None = None
    max_iter: int | None = None
    tol: float | None = None
    options: Mapping[str, Option] | None = None
    frontend: str | type[Frontend] | None = None
    n_fft: int | None = None
    hop_length: int | None = None
    window: str | None = None
    mask_power: float | None = None
    start: float = 0.0
    duration: float | None = None
    n_threads: int | None = None

    def __post_init__(self) -> None:
        check_passage(self.start, self.duration)
        if self.n_threads is not None:
            limits.check_integer("n_threads", self.n_threads, 1, limits.THREADS)
        check_mask_power(self.power)
        _ = self.fit
        check_framing(self.frontend or self.guide.defaults.frontend, *self.framing)

    @property
    def framing(self) -> tuple[int | None, int | None, str]:
        return self.n_fft, self.hop_length, self.window or self.guide.defaults.window

    @property
    def power(self) -> float:
        return self.guide.defaults.mask_power if self.mask_power is None else self.mask_power

    @cached_property
    def guide(self) -> Guide:
        given = [
            name
            for name in ("examples", "score", "stems", "n_sources")
            if getattr(self, name) is not None
        ]
        if len(given) > 1:
            raise SettingsError(f"{' and '.join(given)} each decide the sources; give only one")
        if self.rest and self.examples is None:
            raise SettingsError("rest is what the examples leave; give some, or leave it out")
        count = self.n_components
        if count is not None and count != "auto":
            most = limits.COMPONENTS if given else limits.SOURCES
            limits.check_integer("n_components (or 'auto')", count, 1, most)
            count = int(count)
        if self.n_sources is not None:
            return Clusters(self.n_sources, count)
        if not given:
            return Blind(count)
        if self.score is not None:
            if count is not None:
                raise SettingsError("a score's notes decide the components; leave n_components out")
            return Score(self.score)
        if isinstance(count, str):
            raise SettingsError(f"with {given[0]}, n_components cannot be 'auto'; leave it out")
        if self.examples is not None:
            return Examples(self.examples, self.rest, count)
        return Stems(str(self.stems), count)

    @cached_property
    def fit(self) -> FitSettings:
        defaults, solver = self.guide.defaults, find_factorizer(self.solver)
        is_weighted = self.sparsity is not None or self.alpha is not None
        return FitSettings(
            solver=solver,
            beta=solver.nearest_beta(defaults.beta) if self.beta is None else self.beta,
            sparsity=self.sparsity if is_weighted else defaults.sparsity,
            alpha=self.alpha,
            init=defaults.init,
            max_iter=defaults.max_iter if self.max_iter is None else self.max_iter,
            tol=defaults.tol if self.tol is None else self.tol,
            seed=self.seed,
            options=self.options or {},
        )

    def make_frontend(self, sr: int) -> Frontend:
        defaults = self.guide.defaults
        n_fft, hop_length, window = self.framing
        if n_fft is None:
            n_fft = fft_size(sr, defaults.window_seconds)
            if defaults.learned_at and defaults.learned_at.sr == sr:
                n_fft = defaults.learned_at.n_fft
        if hop_length is None and (learned := defaults.learned_at):
            hop_length = max(round(learned.hop_length * n_fft / learned.n_fft), 1)
        return build_frontend(self.frontend or defaults.frontend, sr, n_fft, hop_length, window)


def build_frontend(
    frontend: str | type[Frontend], sr: int, n_fft: int | None, hop_length: int | None, window: str
) -> Frontend:
    kind = find_frontend(frontend)
    try:
        built = kind(sr, n_fft=n_fft, hop_length=hop_length, window=window)
        len(built.frequencies)
    except SepkitError:
        raise
    except Exception as error:
        raise PluginError(f"front-end {kind.name} failed to start: {cause(error)}") from error
    return built


def check_framing(
    frontend: str | type[Frontend], n_fft: int | None, hop_length: int | None, window: str
) -> None:
    """As much as can be checked before the sample rate, which sets the default n_fft, is known."""
    find_frontend(frontend)
    analysis_window(window, 4)
    if n_fft is not None:
        build_frontend(frontend, 44_100, n_fft, hop_length, window)
    elif hop_length is not None:
        limits.check_integer("hop_length", hop_length, 1, limits.N_FFT)
