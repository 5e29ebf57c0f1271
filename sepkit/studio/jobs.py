"""One piece of work at a time, in the background, with its progress, notes and error."""

import os
import re
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sepkit import Cancelled, SepkitError, SepkitWarning
from sepkit.studio.messages import with_controls

Progress = Callable[[str, float], bool]


class RunningJob:
    def __init__(self, work: Callable[[Progress], object], scratch: Path) -> None:
        self.stage, self.share, self.is_cancelled = "starting", 0.0, False
        self.notes: list[str] = []
        self.error: str | None = None
        self._scratch = scratch
        self.thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self.thread.start()

    def to_json(self) -> dict[str, Any]:
        facts = ("stage", "share", "notes", "error", "is_cancelled")
        return {"is_running": self.thread.is_alive()} | {key: getattr(self, key) for key in facts}

    def _progress(self, stage: str, share: float) -> bool:
        self.stage, self.share = stage, share
        return self.is_cancelled

    def _run(self, work: Callable[[Progress], object]) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SepkitWarning)
            try:
                work(self._progress)
            except Cancelled:
                return
            except SepkitError as error:
                _show_if_asked(error)
                self.error = self._plain(error)
            except MemoryError:
                self.error = "ran out of memory; use a shorter recording"
            except Exception as error:  # the work so far must stay
                _show_if_asked(error)
                self.error = self._plain(f"failed unexpectedly with {error!r}")
        notes = (self._plain(one.message) for one in caught if one.category is SepkitWarning)
        self.notes = list(dict.fromkeys(notes))

    def _plain(self, message: object) -> str:
        """An upload is known by its name, and not by the numbered folder that it waits in."""
        folder = re.escape(f"{self._scratch}{os.sep}") + r"\w+" + re.escape(os.sep)
        return with_controls(re.sub(folder, "", str(message)))


def _show_if_asked(error: Exception) -> None:
    if os.environ.get("SEPKIT_TRACEBACK", "") not in ("", "0"):
        traceback.print_exception(error)
