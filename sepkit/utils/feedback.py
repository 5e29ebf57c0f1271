"""Notes and progress, from wherever the work is done to whoever is listening."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

from sepkit.utils.errors import Cancelled, SepkitWarning

OnNote = Callable[[str], None]
OnProgress = Callable[[str, float], object]  # a true result cancels

_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]+))?`")

_on_note: ContextVar[OnNote | None] = ContextVar("on_note", default=None)
_on_progress: ContextVar[OnProgress | None] = ContextVar("on_progress", default=None)


def note(message: str) -> None:
    """Tell the user something about the result, and go on with the work.

    In Python a note is a `SepkitWarning`. The command line prints it.

    Parameters
    ----------
    message : str
        One line: what happened, and what to do about it.

    Examples
    --------
    >>> import warnings, sepkit
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     sepkit.plugin.note("the left channel is silent")
    >>> print(caught[0].message)
    the left channel is silent
    """
    if listener := _on_note.get():
        listener(message)
    else:
        warnings.warn(message, SepkitWarning, stacklevel=_levels_to_the_caller())


def _levels_to_the_caller() -> int:
    """Count the frames from `note` up to the user's own line, which tells them the most."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("sepkit."):
        level, frame = level + 1, frame.f_back
    return level


def respelled(message: str, spell: Callable[[str, str | None], str | None]) -> str:
    """Put a message's arguments into the words of the command line or the studio.

    Messages name an argument as Python does, between backticks: `seed`, or `noise="@0-2"`.
    `spell` gets the name and any value, and gives None for a name that it does not know.
    """

    def replacement(match: re.Match[str]) -> str:
        value = None if match[2] in (None, "True") else match[2].strip("'\"")
        return spell(match[1], value) or match[0]

    return _ARGUMENT.sub(replacement, message)


def progress(stage: str, share_done: float) -> None:
    if (listener := _on_progress.get()) and listener(stage, min(float(share_done), 1.0)):
        raise Cancelled(f"cancelled while {stage}")


@contextmanager
def passing_on(rewrite: Callable[[str], str]) -> Iterator[None]:
    """Rewrite the notes from within, and pass them to the present listener."""
    outside = copy_context()
    with listening(on_note=lambda message: outside.copy().run(note, rewrite(message))):
        yield


@contextmanager
def reporting_to(callback: OnProgress | None) -> Iterator[None]:
    """Send progress to a user's callback, whose own exception comes out as it is."""
    raised: list[Exception] = []

    def guarded(stage: str, share_done: float) -> object:
        try:
            return callback and callback(stage, share_done)
        except Exception as error:
            raised.append(error)
            return True

    try:
        with listening(on_progress=guarded if callback else None):
            yield
    except Cancelled:
        if raised:
            raise raised[0] from None
        raise


@contextmanager
def listening(
    on_note: OnNote | None = None, on_progress: OnProgress | None = None
) -> Iterator[None]:
    """Receive this thread's notes and progress. A listener left out stays as it was."""
    note_token = _on_note.set(on_note or _on_note.get())
    progress_token = _on_progress.set(on_progress or _on_progress.get())
    try:
        yield
    finally:
        _on_note.reset(note_token)
        _on_progress.reset(progress_token)
