"""One track of a batch, from its file to its folder. It runs in any process, and never raises."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sepkit.audio.decoders import decode, require_file
from sepkit.audio.recording import Recording, check_layout
from sepkit.audio.writing import check_holds
from sepkit.errors import InputError, SepkitError, cause
from sepkit.feedback import listening, progress
from sepkit.report.page import write_report
from sepkit.separation.pipeline import separate_recording
from sepkit.separation.request import Request
from sepkit.storage import check_writable
from sepkit.store.manifest import FACTORS, REPORT, is_report, read_manifest, stamp_of
from sepkit.store.saving import save


@dataclass(frozen=True)
class Outcome:
    """What became of one input."""

    input: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path | None = None
    sources: list[dict[str, Any]] = field(default_factory=list)  # as in separation.json
    notes: list[str] = field(default_factory=list)
    error: SepkitError | None = None

    def __repr__(self) -> str:
        return f"Outcome({str(self.input)!r}, {self.status}: {self.error or self.folder})"


@dataclass(frozen=True)
class Job:
    input: Path
    folder: Path
    request: Request
    format: str
    bit_depth: int | None
    filename: str
    report: bool
    skip_existing: bool

    def failed(self, error: SepkitError, notes: list[str] | None = None) -> Outcome:
        if str(self.input) not in str(error):
            error = type(error)(f"{self.input}: {error}")
        return Outcome(self.input, "failed", notes=notes or [], error=error.with_traceback(None))

    def finished_earlier(self) -> Outcome | None:
        """If the folder holds a whole result, and the input has not changed."""
        if not self.skip_existing:
            return None
        try:
            manifest = read_manifest(self.folder)
            files = [FACTORS, *(entry["file"] for entry in manifest["sources"])]
            is_whole = all((self.folder / name).is_file() for name in files)
            is_current = manifest["input"]["stamp"] == stamp_of(self.input)
        except (InputError, OSError, KeyError):
            return None
        if not (is_whole and is_current):
            return None
        return Outcome(self.input, "skipped", self.folder, manifest["sources"])

    def lacks_page(self) -> bool:
        return self.report and not is_report(self.folder / REPORT)


def run(job: Job) -> Outcome:
    notes: list[str] = []
    try:
        with listening(on_note=notes.append):
            outcome = job.finished_earlier()
            outcome = outcome or Outcome(job.input, "done", job.folder, _separate(job)["sources"])
            if job.lacks_page():
                write_report(job.folder)
    except SepkitError as error:
        return job.failed(error, notes)
    except MemoryError:
        return job.failed(InputError("ran out of memory; use fewer jobs or components"), notes)
    except Exception as error:  # one track must not stop the others
        return job.failed(SepkitError(f"failed unexpectedly with {cause(error)}"), notes)
    return replace(outcome, notes=list(dict.fromkeys(notes)))


def _separate(job: Job) -> dict[str, Any]:
    request = job.request
    progress("reading", 0)
    with decode(require_file(job.input)) as stream:
        # All that the header can rule out is refused before the samples are read.
        check_layout(str(job.input), stream)
        check_holds(job.format, stream.sr, stream.channels, stream.speakers)
        request.frontend_at(stream.sr)
        check_writable(job.folder)
        recording = Recording(str(job.input), stream, request.start, request.duration)
    contents = separate_recording(job.input, recording, request)
    return save(contents, job.folder, job.format, job.bit_depth, job.filename)
