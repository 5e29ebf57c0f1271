"""The three hooks that a plugin can implement."""

from collections.abc import Iterable

import pluggy

from sepkit.frontends import Frontend
from sepkit.guides.base import Guide
from sepkit.nmf.factorizer import Factorizer

hookspec = pluggy.HookspecMarker("sepkit")
hookimpl = pluggy.HookimplMarker("sepkit")


@hookspec
def sepkit_factorizers() -> Iterable[Factorizer]:  # type: ignore[empty-body]
    """Offer solvers, for `--solver NAME`."""


@hookspec
def sepkit_frontends() -> Iterable[type[Frontend]]:  # type: ignore[empty-body]
    """Offer front-ends, for `--frontend NAME`."""


@hookspec
def sepkit_guides() -> Iterable[type[Guide]]:  # type: ignore[empty-body]
    """Offer guides, for `--guide NAME`."""
