"""What the user has opened and done. Each action adds a state, and undo takes one away."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import sepkit
from sepkit import Recording
from sepkit.audio import VIDEO
from sepkit.studio.jobs import Progress
from sepkit.studio.messages import writing_to
from sepkit.studio.tasks import Recipe, TaskRequest, recipe_for

Gains = Sequence[float | None]  # each source's gain in dB, or None where it is left out

_UNDO_DEPTH = 30
_new_number = count(1).__next__  # never the same twice, as the page keeps pictures by number


@dataclass(frozen=True)
class Input:
    recording: Recording
    shown: str  # in commands
    number: int = field(default_factory=_new_number, init=False)


@dataclass(frozen=True)
class State:
    original: Input
    input: Input  # of the task: the original, or what earlier tasks made of it
    earlier: tuple[dict[str, Any], ...] = ()  # those tasks, for the command
    recipe: Recipe | None = None
    result: sepkit.Separation | None = None
    number: int = field(default_factory=_new_number, init=False)

    @property
    def names(self) -> list[str]:
        return list(self.result.components) if self.result else []

    @property
    def step(self) -> dict[str, Any]:
        words = self.recipe.words if self.recipe else []
        return {"input": self.input.shown, "words": words, "names": self.names}

    def to_json(self) -> dict[str, Any]:
        recording = self.original.recording
        return {
            "number": self.number,
            "file": self.original.number,
            "name": Path(self.original.shown).name,
            **{key: getattr(recording, key) for key in ("sr", "channels", "seconds")},
            "earlier": self.earlier,
            "step": self.step,
            "request": self.recipe and self.recipe.request,
            "unwanted": self.recipe.unwanted if self.recipe else [],
            "summary": self.result and self.result.settings.get("summary"),
        }


class Workspace:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.states: list[State] = []
        self.uploads: list[Path] = []
        self.download: Path | None = None

    @property
    def state(self) -> State:
        if not self.states:
            raise sepkit.SepkitError("no recording is open; open one first")
        return self.states[-1]

    def new_path(self, name: str) -> Path:
        """In a folder of its own, so that it keeps its name."""
        with writing_to(self.scratch):
            return Path(tempfile.mkdtemp(dir=self.scratch), name)

    def open(self, path: Path, shown: str, progress: Progress) -> None:
        opened = Input(sepkit.open_recording(path, progress=progress), shown)
        self._add(State(opened, opened))

    def apply(self, request: TaskRequest, mix: Gains, progress: Progress) -> None:
        """The same task again takes the place of the last. Another works on what is playing."""
        recipe, state = recipe_for(request, self.uploads), self.state
        is_another = state.recipe and state.recipe.request["task"] != request["task"]
        if is_another and any(gain != 0 for gain in mix):
            state = self._kept(state, mix, progress)
        result = sepkit.separate(state.input.recording, progress=progress, **recipe.keywords)
        self._add(replace(state, recipe=recipe, result=result))

    def undo(self) -> None:
        if len(self.states) > 1:
            self.states.pop()

    def export(self, mix: Gains, format: str, progress: Progress) -> None:
        with self._new_download(f"{Path(self.state.original.shown).stem}-edited.{format}") as path:
            _export(self.state, mix, path, progress)

    def save_stems(self, format: str, progress: Progress) -> None:
        with self._new_download(f"{Path(self.state.original.shown).stem}-stems.zip") as path:
            folder = path.with_suffix("")
            _result_of(self.state).save(folder, format=format, progress=progress)
            progress("packing the stems", 1)
            shutil.make_archive(os.fspath(folder), "zip", folder)
            shutil.rmtree(folder)

    def _kept(self, state: State, mix: Gains, progress: Progress) -> State:
        """A state whose input is what is playing, written as the shown command would write it."""
        original = Path(state.original.shown)
        extension = "mkv" if original.suffix[1:].lower() in VIDEO else "wav"
        path = self.new_path(f"{original.stem}-{len(state.earlier) + 1}.{extension}")
        _export(state, mix, path, progress)
        made = Input(sepkit.open_recording(path, progress=progress), path.name)
        return State(state.original, made, (*state.earlier, state.step | {"mix": mix}))

    @contextmanager
    def _new_download(self, name: str) -> Iterator[Path]:
        """Yield a path, which takes the place of the last download once it is whole."""
        path = self.new_path(name)
        unwanted: Path | None = path
        try:
            with writing_to(path):
                yield path
            unwanted, self.download = self.download, path
        finally:
            if unwanted:
                shutil.rmtree(unwanted.parent, ignore_errors=True)

    def _add(self, state: State) -> None:
        self.states = [*self.states[-_UNDO_DEPTH:], state]


def _result_of(state: State) -> sepkit.Separation:
    if state.result is None:
        raise sepkit.SepkitError("nothing has been done yet; choose a task first")
    return state.result


def _export(state: State, mix: Gains, path: Path, progress: Progress) -> None:
    by_name = dict(zip(state.names, mix, strict=False))
    # A name alone would take its namesakes too, so mutes go by number and all get their own gain.
    removed = [number for number, gain in enumerate(by_name.values(), 1) if gain is None]
    gains = {name: gain for name, gain in by_name.items() if gain is not None and any(mix)}
    _result_of(state).export(path, remove=removed, gains=gains, progress=progress)
