"""The documents that the user has been through. Only what an edit changes is computed again."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import sepkit
from sepkit.audio import FORMATS, VIDEO
from sepkit.studio.jobs import Progress
from sepkit.studio.messages import writing_to
from sepkit.studio.state import Bleed, Command, Document, Input, Notes, Split, State, new_number
from sepkit.studio.steps import BLEED, DEFAULT_SOLVER, NOTES, Recipe, as_argument, recipes_for

Made = TypeVar("Made")

_UNDO_DEPTH = 1000
_SPARE = 6  # results that are kept beyond those in use, for undo and for other lanes
_NO_EDITS = ("lane", "format")  # of a document; a change in these is not for undo


class Workspace:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.uploads: list[Path] = []
        self.state: State | None = None
        self.download: Path | None = None
        self.history: list[Document] = []
        self.place = -1  # in the history
        self._downloaded: dict[int, list[Any]] = {}  # by upload, the steps that were in a download
        self._made: dict[str, Any] = {}  # by what it was made of; the last used comes last
        self._folders: dict[str, Path] = {}  # of those that have files
        self._n_used = 0

    @property
    def has_unsaved_work(self) -> bool:
        document = self.state.document if self.state else {"files": []}
        lanes = enumerate(document["files"])
        return any(
            _steps_of(document, n) not in ([], self._downloaded.get(own)) for n, own in lanes
        )

    def new_path(self, name: str) -> Path:
        """In a folder of its own, so that it keeps its name."""
        with writing_to(self.scratch):
            return Path(tempfile.mkdtemp(dir=self.scratch), name)

    def open(self, path: Path, progress: Progress) -> None:
        self.uploads.append(path)
        self.edit({"files": [len(self.uploads) - 1]}, progress)

    def edit(self, document: Document, progress: Progress) -> None:
        """If it fails or is cancelled, all stays as it was."""
        suffix = self.uploads[document["files"][0]].suffix[1:].lower()
        usual = {"lane": 0, "steps": [], "solver": DEFAULT_SOLVER}
        document = usual | {"format": suffix if suffix in FORMATS else "wav"} | document
        self._show(document, progress)
        present = self.history[self.place] if self.history else {}
        if any(present.get(key) != document[key] for key in document if key not in _NO_EDITS):
            self.history = self.history[: self.place + 1][-_UNDO_DEPTH:]
            self.history.append(document)
            self.place = len(self.history) - 1
        else:
            self.history[self.place] = document

    def move(self, by: int, progress: Progress) -> None:
        """Undo with -1, and redo with 1."""
        if 0 <= self.place + by < len(self.history):
            self._show(self.history[self.place + by], progress)
            self.place += by

    def prepare(self, kind: str, progress: Progress) -> None:
        """Write a download, which takes the place of the last once it is whole."""
        assert self.state
        download, document = self.state.downloads()[kind], self.state.document
        with self._whole(download.name) as path:
            download.write(path, progress)
        if self.download:
            shutil.rmtree(self.download.parent, ignore_errors=True)
        self.download = path
        for lane, upload in enumerate(document["files"]):
            steps = _steps_of(document, lane)
            is_all_in = len(steps) == 1 or kind not in (BLEED, NOTES)  # MIDI keeps no cleaning
            if is_all_in and (kind == BLEED or lane == document["lane"]):
                self._downloaded[upload] = steps

    def _show(self, document: Document, progress: Progress) -> None:
        self._n_used = 0
        self.state = self._state_of(document, progress)
        for key in list(self._made)[: -self._n_used - _SPARE]:
            del self._made[key]
            if key in self._folders:
                shutil.rmtree(self._folders.pop(key), ignore_errors=True)

    def _state_of(self, document: Document, progress: Progress) -> State:
        paths, lane = [self.uploads[upload] for upload in document["files"]], document["lane"]
        names = [path.name if self.scratch in path.parents else str(path) for path in paths]
        originals = [self._opened(path, progress) for path in paths]
        steps, solver = _steps_of(document, lane), str(document["solver"])
        with_solver = [] if solver == DEFAULT_SOLVER else ["--solver", solver]

        base, name, bleed = originals[lane], names[lane], None
        commands: list[Command] = []
        if any(step["task"] == BLEED for step in steps):
            commands = [
                ["sepkit", "debleed", *map(as_argument, names), *with_solver, "-o", "debled"]
            ]
            written = self._debled(paths, solver, progress)
            bleed = Bleed(written, written[0].file.parent, commands)
            own = next(own.file for own in written if own.input == paths[lane])
            base, name = self._opened(own, progress), f"debled/{own.name}"

        input, notes = base, None
        splits: list[Split] = []
        unmixed: Split | None = None
        for recipe in recipes_for([own for own in steps if own["task"] != BLEED], self.uploads):
            if unmixed:  # a step works on what those before it leave
                extension = "mkv" if paths[lane].suffix[1:].lower() in VIDEO else "wav"
                name = f"{paths[lane].stem}-{len(splits)}.{extension}"
                input, commands = self._mixed(unmixed, name, progress), unmixed.exporting(name)
            is_notes, unmixed = recipe.step["task"] == NOTES, None
            verb = "transcribe" if is_notes else "separate"
            done = [*commands, ["sepkit", verb, as_argument(name), *recipe.words, *with_solver]]
            result, number = self._result(verb, input, recipe, solver, progress)
            if is_notes:
                notes = Notes(result, number, done)
            else:
                splits.append(Split(recipe, result, number, done))
                unmixed = splits[-1] if splits[-1].is_changed else None
        return State(document, names, originals, base, bleed, splits, notes)

    def _opened(self, path: Path, progress: Progress) -> Input:
        return self._once(path, lambda: Input(sepkit.open_recording(path, progress=progress)))

    def _debled(self, paths: list[Path], solver: str, progress: Progress) -> list[Any]:
        def make(folder: Path) -> list[Any]:
            return sepkit.debleed_files(paths, folder, solver=solver, progress=progress)

        return self._once_with_files((paths, solver), "debled", make)

    def _mixed(self, split: Split, name: str, progress: Progress) -> Input:
        """Written as the shown command writes it, so that the next step hears the same."""

        def make(path: Path) -> Input:
            split.export(path, progress)
            return Input(sepkit.open_recording(path, progress=progress))

        return self._once_with_files((split.number, split.gains), name, make)

    def _result(
        self, verb: str, input: Input, recipe: Recipe, solver: str, progress: Progress
    ) -> tuple[Any, int]:
        def make() -> tuple[Any, int]:
            keywords = recipe.keywords | {"solver": solver, "progress": progress}
            return getattr(sepkit, verb)(input.recording, **keywords), new_number()

        return self._once((input.number, recipe.keywords, solver), make)

    def _once(self, made_of: object, make: Callable[[], Made]) -> Made:
        key = repr(made_of)
        self._made[key] = self._made.pop(key) if key in self._made else make()
        self._n_used += 1
        return self._made[key]

    def _once_with_files(self, made_of: object, name: str, make: Callable[[Path], Made]) -> Made:
        def in_its_folder() -> Made:
            with self._whole(name) as path:
                made = make(path)
            self._folders[repr(made_of)] = path.parent
            return made

        return self._once(made_of, in_its_folder)

    @contextmanager
    def _whole(self, name: str) -> Iterator[Path]:
        """Yield a new path, and leave nothing of it after a failure."""
        path = self.new_path(name)
        try:
            with writing_to(path):
                yield path
        except BaseException:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise


def _steps_of(document: Document, lane: int) -> list[Any]:
    """Those that are on. Bleed belongs to every lane."""
    steps = (step for step in document["steps"] if step["is_on"])
    return [step for step in steps if step["task"] == BLEED or step["lane"] == lane]
