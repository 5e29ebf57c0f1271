"""Everything that `separate` can be asked: its guide, solver and front-end, checked at once."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from sepkit.api.registry import BY_DEFAULT, BY_KEYWORD, find_factorizer, find_frontend, find_guide
from sepkit.audio.reader import check_passage
from sepkit.frontends.base import Frontend, fft_size, ignored_methods
from sepkit.frontends.stft import analysis_window
from sepkit.guides.base import (
    FRAMING_SETTINGS,
    SETTINGS,
    Defaults,
    Guide,
    check_settings_named,
    options_of,
)
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.stems.masks import check_mask_power
from sepkit.utils import limits
from sepkit.utils.errors import SepkitError, SettingsError, blaming
from sepkit.utils.feedback import note
from sepkit.utils.options import Option, as_plain, read_options

_ANY_RATE = 44_100  # for checks whose outcome does not depend on the rate
_ANY_LENGTH = 4  # likewise, of a window


def _keyword_of(kind: type[Guide]) -> str:
    """A built-in guide is chosen by its first option."""
    return next(iter(options_of(kind)))


# With none of these, the user has said nothing of the sources.
CHOOSING_KEYWORDS = {"guide", _keyword_of(BY_DEFAULT), *map(_keyword_of, BY_KEYWORD)}


def choose_guide(guide: str | Guide | type[Guide] | None, given: Mapping[str, Option]) -> Guide:
    """`given` holds the guide's options, among them any keyword that chooses a built-in guide."""
    if isinstance(guide, Guide):
        if given:
            raise SettingsError(f"a guide object has its options already; leave out {min(given)}")
        find_guide(type(guide))  # refuses one that has no name
        return guide
    kind = _by_keyword(given) if guide is None else find_guide(guide)
    _refuse_other_guides_options(kind, given)
    options = read_options(f"guide {kind.name}", options_of(kind), given)
    with blaming(f"guide {kind.name}"):
        try:
            return kind(**{name: options[name] for name in given})
        except SepkitError:
            raise
        except ValueError as error:
            raise SettingsError(f"guide {kind.name}: {error}") from error


def _by_keyword(given: Mapping[str, Option]) -> type[Guide]:
    by_keyword = {_keyword_of(kind): kind for kind in BY_KEYWORD}
    chosen = [keyword for keyword in by_keyword if keyword in given]
    if len(chosen) > 1:
        raise SettingsError(f"`{'` and `'.join(chosen)}` each decide the sources; give only one")
    return by_keyword[chosen[0]] if chosen else BY_DEFAULT


def _refuse_other_guides_options(kind: type[Guide], given: Mapping[str, Option]) -> None:
    for name in given:
        if name in options_of(kind):
            continue
        if name == "n_components":
            raise SettingsError(
                f"the guide {kind.name} decides its components; leave `n_components` out"
            )
        if others := [other.name for other in BY_KEYWORD if name in options_of(other)]:
            raise SettingsError(
                f"`{name}` goes with the guide {' or '.join(others)}, not {kind.name}; leave it out"
            )


def make_frontend(
    sr: int,
    defaults: Defaults,
    frontend: str | type[Frontend] | None,
    n_fft: int | None,
    hop_length: int | None,
    window: str | None,
) -> Frontend:
    if defaults.framing:  # frames must last as long as those that the templates were learned on
        learned_sr, learned_n_fft, learned_hop = defaults.framing
        if n_fft is None:
            n_fft = learned_n_fft if learned_sr == sr else fft_size(sr, learned_n_fft / learned_sr)
        if hop_length is None:
            hop_length = max(round(learned_hop * n_fft / learned_n_fft), 1)
    elif n_fft is None:
        n_fft = fft_size(sr, defaults.window_seconds)
    kind = find_frontend(frontend or defaults.frontend)
    with blaming(f"front-end {kind.name}"):
        built = kind(sr, n_fft=n_fft, hop_length=hop_length, window=window or defaults.window)
        len(built.frequencies)  # a plugin's fault here shows now, and under its name
    return built


def check_framing(
    defaults: Defaults,
    frontend: str | type[Frontend] | None,
    n_fft: int | None,
    hop_length: int | None,
    window: str | None,
) -> None:
    """As much as can be checked before the sample rate, which sets the default n_fft, is known."""
    kind = find_frontend(frontend or defaults.frontend)
    if ignored := ignored_methods(kind):
        note(f"front-end {kind.name} has its own {' and '.join(ignored)}, which sepkit ignores")
    analysis_window(window or defaults.window, _ANY_LENGTH)
    if n_fft is not None:
        make_frontend(_ANY_RATE, defaults, frontend, n_fft, hop_length, window)
    elif hop_length is not None:
        limits.check_integer("hop_length", hop_length, 1, limits.N_FFT)


def context_for(defaults: Defaults, lags: int) -> tuple[int, ...]:
    """Lags replace stacked frames, as both would span the same movement."""
    return defaults.context if lags == 1 else (0,)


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
    mode: str | None = _for_the_guide()
    marks: Mapping[str, Any] | str | os.PathLike[str] | None = _for_the_guide()
    strength: float | Mapping[str, float] | None = _for_the_guide()
    tracks: Mapping[str, Any] | None = _for_the_guide()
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
        """Give the user's value of a setting, or else the guide's."""
        value = self._if_used(name)
        return getattr(self.chosen_guide.defaults, name) if value is None else value

    @property
    def given_settings(self) -> list[str]:
        """The settings of the model that the user changed."""
        return [name for name in SETTINGS if getattr(self, name) not in (_default_of(name), {})]

    def _if_used(self, name: str) -> Any:
        """A setting that the guide does not use keeps its default, and so cannot act."""
        return getattr(self, name) if name in self.chosen_guide.used_settings else _default_of(name)

    @cached_property
    def chosen_guide(self) -> Guide:
        keywords = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata}
        for flag in ("rest", "staves"):  # one that is off counts as not given
            keywords[flag] = True if keywords[flag] else None
        given = {name: value for name, value in keywords.items() if value is not None}
        guide = choose_guide(self.guide, given | dict(self.guide_options or {}))
        check_settings_named(guide.name, guide.used_settings)
        return guide

    @cached_property
    def fit_settings(self) -> FitSettings:
        defaults, solver = self.chosen_guide.defaults, find_factorizer(self._if_used("solver"))
        beta, alpha = self._if_used("beta"), self._if_used("alpha")
        return FitSettings(
            solver=solver,
            beta=solver.nearest_beta(defaults.beta) if beta is None else beta,
            lags=self.chosen("lags"),
            # An alpha takes the place of the guide's sparsity, but clashes with the user's.
            sparsity=self.chosen("sparsity") if alpha is None else self._if_used("sparsity"),
            alpha=alpha,
            init=defaults.init,
            max_iter=self.chosen("max_iter"),
            tol=self.chosen("tol"),
            seed=self._if_used("seed"),
            options=self._if_used("options") or {},
        )

    def frontend_at(self, sr: int) -> Frontend:
        return make_frontend(sr, self.chosen_guide.defaults, *self._framing)

    @property
    def _framing(self) -> list[Any]:
        return [self._if_used(name) for name in ("frontend", *FRAMING_SETTINGS)]


def _default_of(name: str) -> Any:
    return getattr(Request, name)
