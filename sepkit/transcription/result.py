"""`Transcription`: what `sepkit.transcribe` gives."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.nmf.factorization import Factorization
from sepkit.transcription.files import BPM, write_csv, write_midi
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELDS = [("part", "U7"), ("pitch", int), ("onset", float), ("offset", float), ("velocity", int)]
_FORMATS = {".mid": "mid", ".midi": "mid", ".csv": "csv"}
_BPM_RANGE = (10, 1000)


@dataclass(frozen=True, repr=False, eq=False)
class Transcription:
    """The notes or drum hits of a recording. Get one from `sepkit.transcribe`.

    Attributes
    ----------
    notes : np.recarray
        Records of `part`, `pitch` (a MIDI key), `onset` and `offset` in seconds, and `velocity`
        from 1 to 127, by onset. For drums, `part` is the piece and `pitch` its General MIDI key.
    factorization : Factorization
        The templates and activations from which the notes were read.
    pitches : np.ndarray
        The MIDI pitch of each row of H, with its tuning; NaN for a drum or a noise.
    tuning_hz : float
        The frequency of the A above middle C. It is 440 for drums.

    Examples
    --------
    >>> import sepkit
    >>> t = np.arange(16000) / 8000
    >>> tone = sum(np.sin(2 * np.pi * 221 * n * t) / n for n in (1, 2, 3))
    >>> round(sepkit.transcribe(tone, 8000).tuning_hz)
    442
    """

    notes: np.recarray
    factorization: Factorization
    pitches: np.ndarray
    tuning_hz: float
    _recording: Recording = field(kw_only=True)
    _is_drums: bool = field(kw_only=True)

    def save(self, path: str | os.PathLike[str], *, bpm: float | None = None) -> Path:
        """Write the notes, in place of any file of that name.

        Parameters
        ----------
        path : path
            Ends in .mid, or in .csv for the columns onset, offset, and Hz or the drum's name.
        bpm : float, optional
            The tempo that a MIDI file states, 120 by default. It moves the grid, and no note.

        Returns
        -------
        pathlib.Path
            The file.
        """
        path = Path(path)
        format = checked_format(path, bpm)
        if format == "csv" and bpm is not None:
            note("a CSV file has no tempo, so `bpm` did nothing; write a .mid file for that")
        with replacing(path) as temporary:
            if format == "csv":
                write_csv(temporary, self.notes, self._is_drums, self.tuning_hz)
            else:
                write_midi(temporary, self.notes, self._is_drums, bpm or BPM)
        return path

    def plot(self) -> "Figure":
        """Draw the notes over the spectrogram.

        Returns
        -------
        matplotlib.figure.Figure
            A piano roll.
        """
        from sepkit.transcription.piano_roll import plot_notes

        return plot_notes(self._recording, self.notes, self._is_drums)

    def __repr__(self) -> str:
        kind = "hits" if self._is_drums else "notes"
        return f"Transcription({len(self.notes)} {kind} in {self._recording.seconds:.1f} s)"


def checked_format(path: Path, bpm: float | None) -> str:
    if bpm is not None:
        limits.check_number("bpm", bpm, *_BPM_RANGE)
    if path.suffix.lower() not in _FORMATS:
        raise SettingsError(f"notes cannot be written to {path}; end its name in .mid or .csv")
    return _FORMATS[path.suffix.lower()]
