"""Reading back what a guide found on frames of its own, at the times of other frames."""

import numpy as np

from sepkit.audio.spool import Spool

_ROWS_AT_ONCE = 1024  # scattered places must not bring a whole recording's rows into memory


def nearest_rows(spool: Spool, places: np.ndarray) -> np.ndarray:
    """(places, spool.width), for ascending places counted in rows. Any outside take an end row."""
    rows = np.rint(places).astype(int).clip(0, spool.n_rows - 1)
    runs = np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_AT_ONCE)) + 1)
    return np.vstack([spool.read(run[0], run[-1] + 1)[run - run[0]] for run in runs])
