"""The errors that sepkit raises on purpose. Each message is one line: the cause, then the fix."""

from collections.abc import Iterator
from contextlib import contextmanager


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


@contextmanager
def blaming(plugin: str, hint: str = "") -> Iterator[None]:
    """Turn whatever a plugin raises into a `PluginError` that names it."""
    try:
        yield
    except (SepkitError, SepkitWarning, MemoryError):  # a program may make notes errors
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{plugin} failed: {cause(error)}{hint}") from error
