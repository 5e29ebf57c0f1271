"""Which files a batch takes, and which folder each result gets."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from sepkit.audio.finding import audio_files
from sepkit.errors import InputError
from sepkit.store.manifest import MANIFEST, owner_of, read_manifest
from sepkit.store.names import folded, needs_portable_names, safe_name
from sepkit.store.staging import finish_moving


def expand(inputs: Iterable[Path], output: Path) -> tuple[list[Path], list[Path]]:
    """Each file once, and the folders that held none. Results are never taken as inputs."""
    files: dict[str, Path] = {}
    empty = []
    for given in inputs:
        found = [given]
        if os.path.isdir(given):
            found = audio_files(given, leave_out=output, marker=MANIFEST)
            empty += [] if found else [given]
        for path in found:
            files.setdefault(os.path.realpath(path), path)
    return list(files.values()), empty


def place(files: list[Path], output: Path) -> list[Path]:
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
        identity = os.path.realpath(path)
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


def _names(path: Path, taken: dict[str, str], is_strict: bool) -> Iterator[str]:
    """`mix`; then `mix-mp3` or `mix-live`, by what tells it from the first `mix`; then numbers."""
    yield (name := safe_name(path.stem, portable=is_strict))
    own, rival = Path(os.path.realpath(path)), Path(taken[folded(name)])
    mark = own.suffix[1:] if own.parent == rival.parent else own.parent.name
    if mark and rival.is_absolute():
        yield f"{name}-{safe_name(mark, 40)}"
    yield from (f"{name}-{number}" for number in count(2))
