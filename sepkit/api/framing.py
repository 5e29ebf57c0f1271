"""A front-end at a recording's rate, from the user's choices and a guide's defaults."""

from sepkit.api.registry import find_frontend
from sepkit.frontends.base import Frontend, fft_size, ignored_methods
from sepkit.frontends.windows import analysis_window
from sepkit.guides.base import Defaults
from sepkit.utils import limits
from sepkit.utils.errors import blaming
from sepkit.utils.feedback import note

_ANY_RATE, _ANY_LENGTH = 44_100, 4  # for checks whose outcome does not depend on them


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
