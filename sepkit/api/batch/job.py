"""One track of a batch, from its file to its result. It runs in any process, and never raises."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self

from sepkit.audio.inputs import Upload
from sepkit.utils.errors import Cancelled, InputError, SepkitError, traceable_cause, traceback_of
from sepkit.utils.feedback import listening


@dataclass(frozen=True)
class Outcome:
    """What became of one input."""

    input: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path | None = None  # of its stems
    sources: list[dict[str, Any]] = field(default_factory=list)  # as in separation.json
    notes: list[str] = field(default_factory=list)
    error: SepkitError | None = None
    file: Path | None = None  # its mix, or its notes
    summary: str | None = None  # what the guide found
    kind: str | None = None  # of recording, if the user said nothing of its sources
    traceback: str = ""  # of its error

    def __repr__(self) -> str:
        detail = self.error or self.folder or self.file
        return f"Outcome({str(self.input)!r}, {self.status}: {detail})"


@dataclass(frozen=True)
class Job(ABC):
    input: Path | Upload
    target: Path | BinaryIO

    @abstractmethod
    def without_work(self) -> Outcome | None:
        """The outcome, if an earlier result is to stand."""

    @abstractmethod
    def work(self) -> Outcome:
        """Make the result."""

    @property
    def name(self) -> Path:
        """The input as the user knows it, which for a pipe is not its temporary file."""
        return Path(str(self.input))

    @property
    def is_piped(self) -> bool:
        return isinstance(self.input, Upload) or not isinstance(self.target, Path)

    def absolute(self) -> Self:
        """For a worker, which has its own working folder."""
        return replace(self, input=Path(self.input).absolute(), target=self._place.absolute())

    def ended(self, status: Literal["done", "skipped"], sources: list[dict[str, Any]]) -> Outcome:
        return Outcome(self.name, status, file=self._place)

    def failed(self, error: SepkitError, origin: BaseException | None = None) -> Outcome:
        where = traceback_of(origin or error)
        if str(self.input) not in str(error):
            error = type(error)(f"{self.input}: {error}")
        error = error.with_traceback(None)  # its frames would keep the track's audio in memory
        return Outcome(self.name, "failed", error=error, traceback=where)

    def run(self) -> Outcome:
        notes: list[str] = []
        try:
            with listening(on_note=notes.append):
                outcome = self.work()
        except Cancelled:
            raise
        except SepkitError as error:
            outcome = self.failed(error)
        except MemoryError:
            outcome = self.failed(InputError("ran out of memory; use fewer jobs or components"))
        except Exception as error:  # one track must not stop the others
            fault = SepkitError(f"failed unexpectedly with {traceable_cause(error)}")
            outcome = self.failed(fault, origin=error)
        return replace(outcome, notes=list(dict.fromkeys(notes)))

    @property
    def _place(self) -> Path:
        return self.target if isinstance(self.target, Path) else Path("-")
