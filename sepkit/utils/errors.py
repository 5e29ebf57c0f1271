"""The errors that sepkit raises on purpose. Each message is one line: the cause, then the fix."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

_TRACEBACK = "SEPKIT_TRACEBACK"


class SepkitError(Exception):
    """Every error that sepkit raises on purpose is one of these.

    Its message is one line: the cause, then the fix. One about a wrong setting or an unusable input
    is also a `ValueError`.

    Examples
    --------
    >>> import sepkit
    >>> try:
    ...     sepkit.factorize([[-1.0]], 1)
    ... except sepkit.SepkitError as error:
    ...     print(error)
    V must be finite and non-negative, but V[0, 0] is -1
    """


class SettingsError(SepkitError, ValueError):
    """The call is wrong, whatever the input."""


class InputError(SepkitError, ValueError):
    """This file, array or matrix cannot be used."""


class OutputError(SepkitError):
    """The result cannot be written."""


class PluginError(SepkitError):
    """A plugin broke its contract."""


class Cancelled(SepkitError):
    """The progress callback asked for the work to stop. Nothing was written.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> try:
    ...     sepkit.separate(np.sin(np.arange(8000.0)), 8000, progress=lambda stage, share: True)
    ... except sepkit.Cancelled:
    ...     print("stopped")
    stopped
    """


class SepkitWarning(UserWarning):
    """The work went on, but there is something to know about its result.

    Examples
    --------
    >>> import warnings, sepkit
    >>> with warnings.catch_warnings(action="ignore", category=sepkit.SepkitWarning):
    ...     sepkit.plugin.note("this is not shown")
    """


def cause(error: BaseException) -> str:
    """Describe someone else's exception in one line."""
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def traceable_cause(error: BaseException, hint: str = "") -> str:
    """Describe a fault in someone's code in one line, and say how to see where it lies."""
    how = "" if _wants_traceback() else f"; set {_TRACEBACK}=1 to see where"
    return f"{cause(error)}{hint}{how}"


def traceback_of(error: BaseException) -> str:
    """Give the traceback of the first fault as text, which can leave a worker as frames cannot."""
    while isinstance(error, SepkitError) and error.__cause__:
        error = error.__cause__
    return "".join(traceback.format_exception(error)) if error.__traceback__ else ""


def show_traceback(text: str) -> None:
    """Print it if the user asked. Whoever turns an error into a line of text calls this."""
    if _wants_traceback():
        print(text, end="", file=sys.stderr, flush=True)


def _wants_traceback() -> bool:
    return os.environ.get(_TRACEBACK, "") not in ("", "0")


@contextmanager
def blaming(plugin: str, hint: str = "") -> Iterator[None]:
    """Turn whatever a plugin raises into a `PluginError` that names it."""
    try:
        yield
    except (SepkitError, SepkitWarning, MemoryError):  # a program may make notes errors
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{plugin} failed: {traceable_cause(error, hint)}") from error
