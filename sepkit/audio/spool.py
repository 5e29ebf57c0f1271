"""An array that grows row by row, and moves to a temporary file when it gets large."""

import tempfile
import threading
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from sepkit.utils.errors import OutputError
from sepkit.utils.files import temporary_folder, why_unwritable

_ROWS_AT_ONCE = 1024  # scattered places must not bring a whole recording's rows into memory

_KEPT_IN_MEMORY = 2**24  # bytes


class Spool:
    def __init__(self, width: int, dtype: Any) -> None:
        self.width, self.dtype, self.n_rows = width, np.dtype(dtype), 0
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def append(self, rows: np.ndarray) -> None:
        """All appending comes before any reading."""
        try:
            self._file.write(np.ascontiguousarray(rows, self.dtype).data.cast("B"))
            self._file.flush()
        except OSError as error:
            folder = temporary_folder()
            reason = why_unwritable(folder, error)
            raise OutputError(f"cannot keep working data in {folder}: {reason}") from None
        self.n_rows += len(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        size = self.width * self.dtype.itemsize
        with self._lock:
            self._file.seek(start * size)
            data = self._file.read((stop - start) * size)
        return np.frombuffer(data, self.dtype).reshape(-1, self.width)

    def nearest_rows(self, places: np.ndarray) -> np.ndarray:
        """(places, width), for ascending places counted in rows. Any outside take an end row."""
        rows = np.rint(places).astype(int).clip(0, self.n_rows - 1)
        runs = np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_AT_ONCE)) + 1)
        return np.vstack([self.read(run[0], run[-1] + 1)[run - run[0]] for run in runs])


def _discard(file: Any) -> None:
    with suppress(OSError):  # a full disk refuses the last flush, which nobody needs
        file.close()
