"""The cues of a whole recording, found a stretch at a time and kept as bytes."""

import numpy as np

from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording
from sepkit.audio.spool import Spool
from sepkit.guides.instruments.cues import ROLES, role_shares
from sepkit.guides.instruments.hpss import FRAMES_A_SECOND, GRID, HERTZ, SR
from sepkit.guides.lookup import nearest_rows
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_FRAMES = 900  # about 20 s: long enough to tell whether anyone sings
_MARGIN_FRAMES = 48  # as far as the longest filter reaches
_STRETCHES_AT_ONCE = 2
_TOP = slice(*HERTZ.searchsorted((8000, 10_000)))  # above it lies the resampler's roll-off
_FULL = 255  # a share of 1, as a byte
_LEAST = np.float32(0.1)  # of a step, so that no role is ruled out


class StoredCues:
    def __init__(self, recording: Recording, hertz: np.ndarray) -> None:
        """They are kept at these frequencies. Any above the grid's range follow its top."""
        bandwidth, recording = recording.sr / 2, resampled(recording, SR)
        bins = np.rint(hertz / HERTZ[1]).astype(int).clip(0, _TOP.stop)
        self.spool = Spool(len(ROLES) * len(hertz), np.uint8)

        def analyse(frames: slice) -> np.ndarray:
            first = max(frames.start - _MARGIN_FRAMES, 0)
            stop = min((frames.stop + _MARGIN_FRAMES) * GRID.hop, recording.n_samples)
            found = role_shares(recording.read(first * GRID.hop, stop), bandwidth)
            found = found[:, frames.start - first : frames.stop - first]
            found[..., _TOP.stop] = found[..., _TOP].mean(axis=2)
            rows = np.hstack(list(found.take(bins, axis=2)))  # the roles side by side
            return np.rint(_FULL * rows).astype(np.uint8)

        n_frames = 1 + recording.n_samples // GRID.hop
        stretches = even_pieces(n_frames, -(-n_frames // _STRETCH_FRAMES))
        for rows in in_turns(analyse, stretches, _STRETCHES_AT_ONCE, "finding musical cues"):
            self.spool.append(rows)

    def at(self, seconds: np.ndarray) -> dict[str, np.ndarray]:
        """Each role's shares at these ascending times, as (times, frequencies)."""
        found = np.add(nearest_rows(self.spool, seconds * FRAMES_A_SECOND), _LEAST, order="C")
        found *= np.float32(1 / _FULL)
        return dict(zip(ROLES, np.hsplit(found, len(ROLES)), strict=True))
