"""The errors that sepkit raises on purpose. Each message is one line: the cause, then the fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class SepkitError(Exception):
    """The root of every error raised on purpose."""


class SettingsError(SepkitError, ValueError):
    """The call is wrong, whatever the input."""


class InputError(SepkitError, ValueError):
    """This file, array or matrix cannot be used."""


class OutputError(SepkitError):
    """The result cannot be written."""


class PluginError(SepkitError):
    """A plugin broke its contract."""


class Cancelled(SepkitError):
    """The progress callback asked for the work to stop. Nothing was written."""


class SepkitWarning(UserWarning):
    """The work went on, but there is something to know about its result."""


def cause(error: BaseException) -> str:
    """Someone else's exception, as one line."""
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


@contextmanager
def blaming(plugin: str, hint: str = "") -> Iterator[None]:
    """Around a call into a plugin, which may raise anything."""
    try:
        yield
    except (SepkitError, SepkitWarning, MemoryError):  # a program may make notes errors
        raise
    except Exception as error:
        raise PluginError(f"{plugin} failed: {cause(error)}{hint}") from error
