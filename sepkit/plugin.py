"""Everything that a plugin imports. `docs/plugins.md` is the tutorial."""

from sepkit.frontends import Frontend
from sepkit.nmf.factorizer import Factorizer, alternate, multiplicative
from sepkit.nmf.penalties import L1, LOG, Penalty
from sepkit.nmf.problem import Problem
from sepkit.registry.hooks import hookimpl

__all__ = [
    "L1",
    "LOG",
    "Factorizer",
    "Frontend",
    "Penalty",
    "Problem",
    "alternate",
    "hookimpl",
    "multiplicative",
]
