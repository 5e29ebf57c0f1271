"""Everything that a plugin imports. `docs/plugins.md` is the tutorial."""

from collections.abc import Iterable

import pluggy

from sepkit.frontends import Frontend
from sepkit.guides.base import Defaults, Guide, Split, Task
from sepkit.nmf.factorizer import Factorizer, alternate
from sepkit.nmf.kernels.elementwise import multiplicative
from sepkit.nmf.penalties import L1, LOG, Penalty
from sepkit.nmf.problem import Problem
from sepkit.utils.feedback import note

__all__ = [
    "L1",
    "LOG",
    "Defaults",
    "Factorizer",
    "Frontend",
    "Guide",
    "Penalty",
    "Problem",
    "Split",
    "Task",
    "alternate",
    "hookimpl",
    "multiplicative",
    "note",
]

_hookspec = pluggy.HookspecMarker("sepkit")
hookimpl = pluggy.HookimplMarker("sepkit")


@_hookspec
def sepkit_factorizers() -> Iterable[Factorizer]:  # type: ignore[empty-body]
    """Offer solvers, for `--solver NAME`."""


@_hookspec
def sepkit_frontends() -> Iterable[type[Frontend]]:  # type: ignore[empty-body]
    """Offer front-ends, for `--frontend NAME`."""


@_hookspec
def sepkit_guides() -> Iterable[type[Guide]]:  # type: ignore[empty-body]
    """Offer guides, for `--guide NAME`."""
