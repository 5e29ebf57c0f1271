"""Transcribing files, each to its own MIDI or CSV file."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sepkit.api.batch.job import Job, Outcome
from sepkit.api.batch.paths import expand, names_one_file, place_by_folder, place_files
from sepkit.api.batch.runners import checked_count, run_all
from sepkit.api.transcribe import Transcriber
from sepkit.audio.inputs import Upload
from sepkit.results.export import check_target
from sepkit.transcription.result import Transcription, checked_format
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.files import replacing

_PICTURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class TranscriptionJob(Job):
    transcriber: Transcriber
    bpm: float | None
    plot: Path | None
    overwrite: bool
    skip_existing: bool

    def without_work(self) -> Outcome | None:
        return self.ended("skipped", []) if self.skip_existing and self._place.is_file() else None

    def work(self) -> Outcome:
        for path in filter(None, (self._place, self.plot)):
            check_target(path, [self.input], self.overwrite)
        result = self.transcriber.transcribe(self.input)
        result.save(self._place, bpm=self.bpm)
        if self.plot:
            _draw(result, self.plot)
        return Outcome(
            self.name, "done", file=self._place, summary=self.transcriber.summary(result)
        )


def transcribe_files(
    inputs: Iterable[str],
    output: str,
    *,
    format: str | None = None,
    bpm: float | None = None,
    plot: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    tree: bool = False,
    n_jobs: int = 1,
    callback: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """As `separate_files`, with the settings of `transcribe`."""
    n_jobs, transcriber = checked_count(n_jobs, None), Transcriber(**settings)
    limits.check_choice("format", format or "mid", ("mid", "csv"))
    one_file = Path(output) if names_one_file(output) else None
    chosen = checked_format(one_file or Path(f"notes.{format or 'mid'}"), bpm)
    if format not in (None, chosen):
        raise SettingsError(f"{output} is no {format} file; leave `format` out")
    picture = None if plot is None else Path(plot)
    if picture and picture.suffix.lower() not in _PICTURES:
        raise SettingsError(f"cannot draw to {plot}; end its name in {', '.join(_PICTURES)}")
    tracks, empty = expand(inputs, None if one_file else Path(output))
    if len(tracks) > 1 and (one_file or picture):
        cure = "give a folder" if one_file else "draw one at a time"
        raise SettingsError(f"{len(tracks)} tracks cannot all go to {one_file or picture}; {cure}")

    def places(inputs: list[Path | Upload], folder: Path) -> list[Path]:
        return [one_file] if one_file else place_files(inputs, folder, [chosen] * len(inputs))

    targets = place_by_folder(tracks, Path(output), tree, places)
    jobs = [
        TranscriptionJob(track.input, target, transcriber, bpm, picture, overwrite, skip_existing)
        for track, target in zip(tracks, targets, strict=True)
    ]
    return run_all(jobs, empty, n_jobs, None, callback)


def _draw(result: Transcription, path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")  # no window is wanted
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # from the file's name, in the title
        result.plot().savefig(temporary, format=path.suffix[1:].lower())
