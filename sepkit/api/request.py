"""Everything that `separate` can be asked, checked before any audio is read."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from sepkit.api.choosing import choose_guide
from sepkit.api.framing import check_framing, make_frontend
from sepkit.api.registry import find_factorizer
from sepkit.audio.reader import check_passage
from sepkit.frontends import Frontend
from sepkit.guides.base import Guide, options_of
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.stems.masks import check_mask_power
from sepkit.utils import limits
from sepkit.utils.options import Option, as_plain


def _for_the_guide(default: Any = None) -> Any:
    """A keyword that stands for the guide's option of the same name."""
    return field(default=default, metadata={"for_the_guide": True})


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `sepkit.separate`, which explains them. None is the guide's default."""

    n_components: int | str | None = _for_the_guide()
    examples: Mapping[str, Any] | None = _for_the_guide()
    rest: bool = _for_the_guide(False)
    score: str | os.PathLike[str] | None = _for_the_guide()
    staves: bool = _for_the_guide(False)
    stems: str | None = _for_the_guide()
    n_sources: int | None = _for_the_guide()
    noise: Any = _for_the_guide()
    reduce: float | None = _for_the_guide()
    marks: Mapping[str, Any] | str | os.PathLike[str] | None = _for_the_guide()
    guide: str | Guide | type[Guide] | None = None
    guide_options: Mapping[str, Option] | None = None
    solver: str | Factorizer = "mm-log"
    options: Mapping[str, Option] | None = None
    seed: int = 0
    beta: float | None = None
    lags: int | None = None
    sparsity: float | None = None
    alpha: float | None = None
    max_iter: int | None = None
    tol: float | None = None
    frontend: str | type[Frontend] | None = None
    n_fft: int | None = None
    hop_length: int | None = None
    window: str | None = None
    mask_power: float | None = None
    start: float = 0.0
    duration: float | None = None
    stream: int | None = None
    n_threads: int | None = None

    def __post_init__(self) -> None:
        check_passage(**self.passage)
        if self.n_threads is not None:
            limits.check_integer("n_threads", self.n_threads, 1, limits.THREADS)
        check_mask_power(self.chosen("mask_power"))
        _ = self.fit_settings  # making them checks them
        check_framing(self.chosen_guide.defaults, *self._framing)

    @property
    def passage(self) -> dict[str, Any]:
        """The keywords of `open_audio`."""
        return {"start": self.start, "duration": self.duration, "stream": self.stream}

    @property
    def guide_record(self) -> dict[str, Any]:
        """The guide's options, as plain data."""
        guide = self.chosen_guide
        own = {name: getattr(guide, name, value) for name, value in options_of(type(guide)).items()}
        return json.loads(json.dumps(own, default=as_plain))

    def chosen(self, name: str) -> Any:
        """The user's value, or else the guide's."""
        value = getattr(self, name)
        return getattr(self.chosen_guide.defaults, name) if value is None else value

    @cached_property
    def chosen_guide(self) -> Guide:
        keywords = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata}
        for flag in ("rest", "staves"):  # one that is off counts as not given
            keywords[flag] = True if keywords[flag] else None
        given = {name: value for name, value in keywords.items() if value is not None}
        return choose_guide(self.guide, given | dict(self.guide_options or {}))

    @cached_property
    def fit_settings(self) -> FitSettings:
        defaults, solver = self.chosen_guide.defaults, find_factorizer(self.solver)
        return FitSettings(
            solver=solver,
            beta=solver.nearest_beta(defaults.beta) if self.beta is None else self.beta,
            lags=self.chosen("lags"),
            # An alpha takes the place of the guide's sparsity, but clashes with the user's.
            sparsity=self.chosen("sparsity") if self.alpha is None else self.sparsity,
            alpha=self.alpha,
            init=defaults.init,
            max_iter=self.chosen("max_iter"),
            tol=self.chosen("tol"),
            seed=self.seed,
            options=self.options or {},
        )

    def frontend_at(self, sr: int) -> Frontend:
        return make_frontend(sr, self.chosen_guide.defaults, *self._framing)

    @property
    def _framing(self) -> tuple[str | type[Frontend] | None, int | None, int | None, str | None]:
        return self.frontend, self.n_fft, self.hop_length, self.window
