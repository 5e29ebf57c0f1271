"""What a document's steps have made, and what can be downloaded of it."""

import os
import shlex
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sepkit import Recording, Separation, Transcription
from sepkit.audio import VIDEO
from sepkit.studio.jobs import Progress
from sepkit.studio.steps import Recipe, as_argument

# {"files": uploads, "lane": the one in view, "steps": [...], "solver": name, "format": extension}
Document = dict[str, Any]
Command = list[str]

new_number = count(1).__next__  # never the same twice, as the page keeps pictures by number


@dataclass(frozen=True)
class Input:
    recording: Recording
    number: int = field(default_factory=new_number)


@dataclass(frozen=True)
class Split:
    """A recipe's separation."""

    recipe: Recipe
    result: Separation
    number: int
    commands: list[Command]  # the last lacks its output, and which sources to mix

    @property
    def gains(self) -> dict[str, float | None]:
        return {name: self.recipe.gains.get(name, 0) for name in self.result.components}

    @property
    def is_changed(self) -> bool:
        return any(gain != 0 for gain in self.gains.values())

    def export(self, path: Path, progress: Progress) -> None:
        removed, gains = self._mix()
        self.result.export(path, remove=removed, gains=gains, progress=progress)

    def exporting(self, name: str) -> list[Command]:
        """The commands that do as `export` does."""
        (removed, gains), (*earlier, last) = self._mix(), self.commands
        words = [word for source in removed for word in ("--remove", str(source))]
        words += [word for own, gain in gains.items() for word in ("--gain", f"{own}={gain:g}")]
        return [*earlier, [*last, *(words or ["--mix"]), "-o", as_argument(name)]]

    def _mix(self) -> tuple[list[str], dict[str, float]]:
        """A source goes by its number where its name would take namesakes too, or be misread."""
        namesakes = self.result.settings.get("namesakes", {})
        spelt = {
            str(number) if name in namesakes or "=" in name else name: gain
            for number, (name, gain) in enumerate(self.gains.items(), 1)
        }
        removed = [source for source, gain in spelt.items() if gain is None]
        return removed, {source: gain for source, gain in spelt.items() if gain}


class Notes(NamedTuple):
    result: Transcription
    number: int
    commands: list[Command]


class Bleed(NamedTuple):
    written: list[Any]  # as `debleed_files` gives them
    folder: Path
    commands: list[Command]


class Download(NamedTuple):
    label: str
    name: str
    commands: list[Command]
    write: Callable[[Path, Progress], object]
    obstacle: str = ""  # why it is off


@dataclass(frozen=True, eq=False)
class State:
    document: Document
    names: list[str]  # of its files
    originals: list[Input]
    base: Input  # the lane in view, without its bleed
    bleed: Bleed | None
    splits: list[Split]
    notes: Notes | None
    number: int = field(default_factory=new_number)

    @property
    def original(self) -> Input:
        return self.originals[self.document["lane"]]

    @property
    def stems(self) -> Split | None:
        """The last split, if its sources are the user's to mix."""
        return self.splits[-1] if self.splits and not self.splits[-1].recipe.is_cleaning else None

    @property
    def sound(self) -> str:
        """Differs whenever the tracks do that the page plays. It mixes stems itself."""
        last = self.splits[-1] if self.splits else self.base
        mixed = self.splits[-1].gains.values() if self.splits and not self.stems else []
        return "_".join(map(str, [self.original.number, last.number, *filter(None, mixed)]))

    def downloads(self) -> dict[str, Download]:
        """The one that the last task promises comes first."""
        found = dict(self._downloads())
        tasks = [step["task"] for step in self.document["steps"] if step["is_on"]]
        is_promised = {"mix": bool(self.splits) and self.splits[-1].is_changed}
        is_promised |= {"notes": tasks[-1:] == ["notes"], "stems": bool(self.stems)}
        order = [kind for kind in ("notes", "mix", "stems") if is_promised[kind] and kind in found]
        return {kind: found[kind] for kind in [*order, *found]}

    def _downloads(self) -> Iterator[tuple[str, Download]]:
        title, format = Path(self.names[self.document["lane"]]).stem, self.document["format"]
        if self.splits:
            last, name = self.splits[-1], f"{title}-edited.{format}"
            label, obstacle = _promise(last)
            yield "mix", Download(label, name, last.exporting(name), last.export, obstacle)
        if stems := self.stems:
            format, (*earlier, last_command) = "wav" if format in VIDEO else format, stems.commands
            commands = [*earlier, [*last_command, "--format", format, "-o", "stems"]]
            label = f"Download the {len(stems.gains)} stems (ZIP)"
            write = partial(_save_stems, stems.result, format)
            yield "stems", Download(label, f"{title}-stems.zip", commands, write)
        if bleed := self.bleed:
            is_all = all(
                own["task"] == "bleed" or not own["is_on"] for own in self.document["steps"]
            )
            label = (
                f"Download every microphone, with {'the' if is_all else 'only the'} bleed out (ZIP)"
            )
            yield (
                "bleed",
                Download(
                    label, "debled.zip", bleed.commands, lambda path, _: _pack(bleed.folder, path)
                ),
            )
        if notes := self.notes:
            name, (*earlier, last_command) = f"{title}.mid", notes.commands
            commands = [*earlier, [*last_command, "-o", as_argument(name)]]
            yield (
                "notes",
                Download(
                    "Download the notes (MIDI)",
                    name,
                    commands,
                    lambda path, _: notes.result.save(path),
                ),
            )

    def to_json(self) -> dict[str, Any]:
        recording, last = self.original.recording, self.splits[-1] if self.splits else None
        lanes = [
            {"name": Path(name).name, "seconds": own.recording.seconds}
            for name, own in zip(self.names, self.originals, strict=True)
        ]
        for lane, own in zip(lanes, self.bleed.written if self.bleed else [], strict=False):
            lane |= {"offset": own.offset_seconds, "summary": own.summary}
        return {
            "number": self.number,
            "document": self.document,
            "file": self.original.number,
            "sound": self.sound,
            **{key: getattr(recording, key) for key in ("sr", "channels", "seconds")},
            "lanes": lanes,
            "is_edited": bool(last or self.bleed),
            "stems": self.stems and self.stems.recipe.step["id"],
            "notes": self.notes and self.notes.number,
            "found": {
                own.recipe.step["id"]: {
                    "summary": own.result.settings.get("summary"),
                    "names": [] if own.recipe.is_cleaning else list(own.gains),
                }
                for own in self.splits
            },
            "downloads": [
                {"kind": kind, "label": own.label, "obstacle": own.obstacle}
                | {"command": " &&\n".join(map(shlex.join, own.commands))}
                for kind, own in self.downloads().items()
            ],
        }


def _promise(split: Split) -> tuple[str, str]:
    """What the button for its mix says, and why it is off, if it is."""
    kept = [name for name, gain in split.gains.items() if gain is not None]
    removed = [name for name in split.gains if name not in kept]
    if split.recipe.is_cleaning:
        return "Download the cleaned recording", ""
    if not kept:
        return "Download the mix", "Every stem is muted. Unmute one to download a mix."
    if not split.is_changed:
        return "Download the mix", "To download a mix, mute a stem or change its level."
    if not removed:
        return "Download the mix", ""
    if len(removed) <= len(kept):
        return f"Download without {', '.join(removed)}", ""
    return f"Download only {', '.join(kept)}", ""


def _save_stems(result: Separation, format: str, path: Path, progress: Progress) -> None:
    folder = path.with_suffix("")
    result.save(folder, format=format, progress=progress)
    progress("packing the stems", 1)
    _pack(folder, path)
    shutil.rmtree(folder)


def _pack(folder: Path, path: Path) -> None:
    shutil.make_archive(os.fspath(path.with_suffix("")), "zip", folder)
