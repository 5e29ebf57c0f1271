"""Compiling with numba: cached where a cache can be written, and never without a word."""

import logging
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from sepkit.utils.jit_cache import CacheEntry, variant_of

_log = logging.getLogger("sepkit")
_compiled: dict[tuple[Callable[..., Any], str], Any] = {}
_lock = threading.Lock()

if hasattr(os, "register_at_fork"):
    # A child forked in mid-compile would inherit numba's own lock, held for ever.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _Announcer(event.Listener):
    has_spoken = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self.function and not _Announcer.has_spoken:
            _Announcer.has_spoken = True
            _log.warning("compiling kernels for this processor; each is compiled only once")

    def on_end(self, ended: Any) -> None:
        """A listener must have this method; the end needs no word."""


def compiled(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    """`function` as machine code that runs without the GIL.

    The cache follows the sources in the function's folder, and any that its module imports from.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    variant = variant_of(signature, options)
    with _lock:
        if (function, variant) not in _compiled:
            try:
                entry = CacheEntry(function, variant)
                entry.discard_unless_sound()
                code = _load(entry, signature, options)
                if code is None:
                    code = _compile(entry.function, signature, cache=True, **options)
                    entry.seal()
            except (RuntimeError, OSError):  # nowhere to keep a cache
                code = _compile(function, signature, **options)
            _compiled[function, variant] = code
        return _compiled[function, variant]


def _load(entry: CacheEntry, signature: str, options: dict[str, Any]) -> Any:
    code = numba.njit(**options)(entry.function)
    if (cached := entry.load(signature, code.targetctx)) is None:
        return None
    code.add_overload(cached)
    code.disable_compile()
    return code


def _compile(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    with event.install_listener("numba:compile", _Announcer(function)):
        return numba.njit(signature, **options)(function)
