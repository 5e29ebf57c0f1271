"""Compiling with numba: cached where a cache can be written, and never without a word."""

import logging
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_log = logging.getLogger("sepkit")
_compiled: dict[tuple[Callable[..., Any], str], Any] = {}
_lock = threading.Lock()

if hasattr(os, "register_at_fork"):
    # A child forked in mid-compile would inherit numba's own lock, held for ever.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _Announcer(event.Listener):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self.function:
            _log.warning("compiling the NMF kernel for this processor; this happens once")

    def on_end(self, ended: Any) -> None:
        """A listener must have this method; the end needs no word."""


def compiled(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    """`function` as machine code that runs without the GIL."""
    options |= {"nogil": True, "error_model": "numpy"}
    with _lock:
        if (function, signature) not in _compiled:
            with event.install_listener("numba:compile", _Announcer(function)):
                try:
                    code = numba.njit(signature, cache=True, **options)(function)
                except (RuntimeError, OSError):  # nowhere to keep a cache
                    code = numba.njit(signature, **options)(function)
            _compiled[function, signature] = code
        return _compiled[function, signature]
