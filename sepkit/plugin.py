"""Everything that a plugin imports. `docs/plugins.md` is the tutorial."""

from sepkit.api.hooks import hookimpl
from sepkit.frontends import Frontend
from sepkit.guides.base import Defaults, Guide, Split
from sepkit.guides.task import Task
from sepkit.nmf.factorizer import Factorizer, alternate, multiplicative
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
