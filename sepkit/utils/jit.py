"""Compiling with numba, and keeping its cache true.

numba watches only a function's own file, ignores its options, and runs whatever it reads back.
It does name cache files after the function, so a copy whose name holds our key gets its own.
"""

import hashlib
import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba.core import codegen, event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from sepkit.utils.upgrades import are_as_imported

INT32 = ir.IntType(32)  # the type of a lane's index, in LLVM code
FUSE = ("contract",)  # the flag that lets a * b + c become one instruction

_DIGITS = 12  # paths must stay short on Windows
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)

_log = logging.getLogger("sepkit")
_compiled: dict[tuple[Callable[..., Any], str], Any] = {}
_lock = threading.Lock()


@cache
def _processor() -> list[str]:
    return [binding.get_host_cpu_name(), codegen.get_host_cpu_features()]


def variant_of(function: Callable[..., Any], signature: str, options: dict[str, Any]) -> str:
    """Make a key for what decides the machine code, besides the sources."""
    # The vector width is among these. It is found on import, so no source holds it.
    constants = {name: x for name, x in function.__globals__.items() if type(x) in (int, float)}
    settings = [getattr(numba.config, name, None) for name in _CODE_SETTINGS]
    versions = [sys.version, numba.__version__, llvmlite.__version__]
    text = json.dumps(
        [signature, options, constants, settings, versions, _processor()],
        sort_keys=True,
        default=lambda value: sorted(value) if isinstance(value, set) else repr(value),
    )
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


class _Cache(FunctionCache):
    def load_alone(self, signature: str, context: Any) -> Any:
        """Load as `load_overload` does, without its second spent importing the compiler."""
        with global_compiler_lock, suppress(AttributeError):  # if numba changes, it loads as usual
            rtsys.initialize(context)
            return self._load_overload(signature, context)


class CacheEntry:
    """An entry is the cache files of one variant of a function, and a checksum of them."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        source = Path(function.__code__.co_filename)
        files = _sources_of(function)
        sources = _checksum(files)[:_DIGITS]
        if not are_as_imported(files):
            raise RuntimeError("the old code in memory must not be kept under the new files' key")
        name = f"{function.__name__}.{sources}.{variant}"
        self.function = _renamed(function, name)
        self._cache = _Cache(self.function)
        self._folder = Path(self._cache.cache_path)
        self._any_sources = f"{source.stem}.{function.__name__}."
        self._these_sources = f"{self._any_sources}{sources}."
        self._prefix = f"{source.stem}.{name}"
        self._seal = self._folder / f"{self._prefix}.sha256"

    def discard_unless_sound(self) -> None:
        """Delete damaged machine code, which could crash or give wrong numbers."""
        if self._is_sound():
            return
        for path in self._folder.glob(f"{self._any_sources}*"):
            is_outdated = not path.name.startswith(self._these_sources)
            if is_outdated or path in self._files():
                path.unlink(missing_ok=True)

    def load(self, signature: str, context: Any) -> Any:
        """Return numba's record of the compiled function, or None if there is none."""
        return self._cache.load_alone(signature, context)

    def seal(self) -> None:
        with suppress(OSError):  # an entry with no seal is only compiled again
            if not self._is_sound():
                self._seal.write_text(_checksum(self._files()))

    def _is_sound(self) -> bool:
        try:
            return self._seal.read_bytes() == _checksum(self._files()).encode()
        except OSError:
            return False

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"{self._prefix}-*.nb[ic]"))


def _sources_of(function: Callable[..., Any]) -> set[Path]:
    """List the files in a function's folder, and those of its package that it imports from."""
    package = function.__module__.partition(".")[0]
    homes = {str(getattr(value, "__module__", "")) for value in function.__globals__.values()}
    own = [sys.modules[home] for home in homes if home.startswith(f"{package}.")]
    folder = Path(function.__code__.co_filename).parent
    return {*folder.glob("[!.]*.py"), *(Path(str(module.__file__)) for module in own)}


def _checksum(paths: Iterable[Path]) -> str:
    digests = [hashlib.sha256(path.read_bytes()).digest() for path in sorted(paths)]
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _renamed(function: Any, name: str) -> Any:
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = name
    return copy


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


@cache
def specialised(function: Callable[..., Any], **constants: int) -> Callable[..., Any]:
    """Copy a function with other values for these globals. Branches they rule out cost nothing."""
    return FunctionType(function.__code__, function.__globals__ | constants)


def compiled(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    """Compile `function`, or load it from the cache, as machine code that runs without the GIL.

    The cache follows the sources in the function's folder, and any that its module imports from.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    variant = variant_of(function, signature, options)
    with _lock:
        if (function, variant) not in _compiled:
            try:
                entry = CacheEntry(function, variant)
                entry.discard_unless_sound()
                code = _load(entry, signature, options)
                if code is None:
                    code = _compile(entry.function, signature, cache=True, **options)
                    entry.seal()
            except (RuntimeError, OSError):  # nowhere to keep a cache, or an upgrade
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


@cache
def _import_compiler() -> None:
    """Spare numba its check for SciPy's BLAS, which is half its start. sepkit requires SciPy."""
    with global_compiler_lock, suppress(AttributeError, ImportError):  # numba may change
        linalg: Any = import_module("numba.np.linalg")
        check, linalg.ensure_blas = linalg.ensure_blas, lambda: None
        try:
            import_module("numba.np.arraymath")
        finally:
            linalg.ensure_blas = check


def _compile(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    _import_compiler()
    with event.install_listener("numba:compile", _Announcer(function)):
        return numba.njit(signature, **options)(function)
