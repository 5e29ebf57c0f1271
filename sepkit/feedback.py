"""Notes and progress, from wherever the work is done to whoever is listening."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sepkit.errors import SepkitWarning

OnNote = Callable[[str], None]
OnProgress = Callable[[str, float], None]

_on_note: ContextVar[OnNote | None] = ContextVar("on_note", default=None)
_on_progress: ContextVar[OnProgress | None] = ContextVar("on_progress", default=None)


def note(message: str) -> None:
    """Tell the user a one-line `message`: a `SepkitWarning`, unless someone listens."""
    if listener := _on_note.get():
        listener(message)
    else:
        warnings.warn(message, SepkitWarning, stacklevel=2)


def progress(stage: str, share_done: float) -> None:
    if listener := _on_progress.get():
        listener(stage, share_done)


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
