"""Everything that a plugin imports. `docs/plugins.md` is the tutorial."""

from sepkit.feedback import note
from sepkit.frontends import Frontend
from sepkit.guiding.guide import Defaults, Guide, Split
from sepkit.guiding.task import Task
from sepkit.nmf.factorizer import Factorizer, alternate, multiplicative
from sepkit.nmf.penalties import L1, LOG, Penalty
from sepkit.nmf.problem import Problem
from sepkit.registry.hooks import hookimpl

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
