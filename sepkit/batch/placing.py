"""Which files a batch takes, and which folder or file each result gets."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sepkit.audio.finding import audio_files, is_audio_name
from sepkit.audio.uploads import Upload, identity_of, name_of
from sepkit.errors import InputError, SettingsError
from sepkit.feedback import note
from sepkit.store.exporting import STANDARD_STREAM
from sepkit.store.manifest import MANIFEST, owner_of, read_manifest
from sepkit.store.names import folded, needs_portable_names, safe_name
from sepkit.store.staging import finish_moving

_LIKE_AN_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{1,3}", re.IGNORECASE)


class Track(NamedTuple):
    input: Path | Upload
    subfolder: Path = Path()  # below the folder in which it was found


def expand(inputs: Iterable[Any], output: Path | None) -> tuple[list[Track], list[Path]]:
    """Each file once, and the folders that held none. Results are never taken as inputs."""
    tracks: dict[str, Track] = {}
    empty = []
    for given in inputs:
        if given == STANDARD_STREAM:
            found = [] if given in tracks else [Track(_standard_input())]
        elif os.path.isdir(given):
            paths = audio_files(Path(given), leave_out=output, marker=MANIFEST)
            found = [Track(path, path.parent.relative_to(given)) for path in paths]
            empty += [] if found else [Path(given)]
        else:
            found = [Track(Path(given))]
        for track in found:
            key = given if isinstance(track.input, Upload) else identity_of(track.input)
            tracks.setdefault(key, track)
    return list(tracks.values()), empty


def _standard_input() -> Upload:
    if sys.stdin is None or sys.stdin.isatty():
        raise SettingsError("- reads audio from standard input; pipe a file in, or name one")
    return Upload(sys.stdin.buffer, "stdin")


def names_one_file(output: Any) -> bool:
    """Whether a mix's output is the file itself, and not a folder for it."""
    if hasattr(output, "write") or os.fspath(output) == STANDARD_STREAM:
        return True
    if os.path.isdir(output) or os.fspath(output).endswith(("/", os.sep)):
        return False
    return bool(_LIKE_AN_EXTENSION.fullmatch(Path(output).suffix))


def check_meant_as_a_folder(output: Any) -> None:
    if hasattr(output, "write") or os.fspath(output) == STANDARD_STREAM:
        raise SettingsError("standard output takes one file; add --keep, --remove or --mix")
    if is_audio_name(Path(output).name) and not os.path.isdir(output):
        note(f"{output} will be a folder of stems; for one file, add --keep, --remove or --mix")


def place_files(inputs: list[Path | Upload], output: Path, formats: list[str]) -> list[Path]:
    """A name for each mix, that no other in the batch has."""
    taken: dict[str, dict[str, str]] = {format: {} for format in formats}
    files, is_strict = [], needs_portable_names(output)
    for source, format in zip(inputs, formats, strict=True):
        names = _names(source, taken[format], is_strict)
        name = next(name for name in names if folded(name) not in taken[format])
        taken[format][folded(name)] = identity_of(source)
        files.append(output / f"{name}.{format}")
    return files


def place_folders(files: list[Path | Upload], output: Path) -> list[Path]:
    """The folder that holds each file's earlier result, or else the first free name."""
    earlier: dict[str, Path] = {}
    taken: dict[str, str] = {}  # by folded name, the input that has it
    for folder in sorted(output.iterdir()) if output.is_dir() else []:
        if folder.name.startswith("."):  # no result is hidden, but a killed run's litter is
            continue
        with suppress(OSError):  # it is that track's trouble, and shows when it is saved
            finish_moving(folder)
        if os.path.isdir(folder) and not os.path.lexists(folder / MANIFEST):
            continue
        try:
            identity, is_remix = owner_of(read_manifest(folder))
        except InputError:
            identity, is_remix = "", True
        taken[folded(folder.name)] = identity
        if not is_remix and _is_named_after(Path(identity), folder.name, read_manifest(folder)):
            earlier.setdefault(identity, folder)

    folders, is_strict = [], needs_portable_names(output)
    for path in files:
        identity = identity_of(path)
        if identity not in earlier:
            names = _names(path, taken, is_strict)
            name = next(name for name in names if folded(name) not in taken)
            earlier[identity] = output / name
            if os.path.isfile(path):
                taken[folded(name)] = identity
        folders.append(earlier[identity])
    return folders


def _is_named_after(path: Path, name: str, manifest: dict[str, Any]) -> bool:
    """Whether `_names` gives this name. A result that the user renamed or copied is theirs."""
    stem = Path(str(manifest["input"].get("name"))).stem
    marks = "|".join(re.escape(safe_name(mark, 40)) for mark in (path.suffix[1:], path.parent.name))
    bases = "|".join(re.escape(safe_name(stem, portable=strict)) for strict in (False, True))
    return bool(re.fullmatch(rf"({bases})(-({marks}|\d+))?", name))


def _names(path: Path | Upload, taken: dict[str, str], is_strict: bool) -> Iterator[str]:
    """`mix`; then `mix-mp3` or `mix-live`, by what tells it from the first `mix`; then numbers."""
    yield (name := safe_name(Path(name_of(path)).stem, portable=is_strict))
    own, rival = Path(identity_of(path)), Path(taken[folded(name)])
    mark = own.suffix[1:] if own.parent == rival.parent else own.parent.name
    if mark and rival.is_absolute():
        yield f"{name}-{safe_name(mark, 40)}"
    yield from (f"{name}-{number}" for number in count(2))
