"""Which files a batch takes, and which folder or file each result gets."""

import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from sepkit.audio.inputs import Upload, audio_files, identity_of, is_audio_name, name_of
from sepkit.results.export import STANDARD_STREAM
from sepkit.results.manifest import MANIFEST, owner_of, read_manifest
from sepkit.results.names import folded, needs_portable_names, safe_name
from sepkit.results.staging import finish_moving
from sepkit.utils.errors import InputError, OutputError, SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.files import writing_to

Taken = dict[str, str]  # by folded name, the identity of the input that has it

_ASK_FOR_A_MIX = "add `keep`, `remove` or `mix=True`"
_LIKE_AN_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{1,3}", re.IGNORECASE)
_LONGEST_SUFFIX = 40  # bytes, of what tells two inputs of one name apart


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


def _is_a_stream(output: Any) -> bool:
    return hasattr(output, "write") or os.fspath(output) == STANDARD_STREAM


def names_one_file(output: Any) -> bool:
    """Whether a mix's output is the file itself, and not a folder for it."""
    if _is_a_stream(output):
        return True
    if os.path.isdir(output) or os.fspath(output).endswith(("/", os.sep)):
        return False
    return bool(_LIKE_AN_EXTENSION.fullmatch(Path(output).suffix))


def names_an_audio_file(output: str) -> bool:
    return is_audio_name(Path(output).name) and names_one_file(output)


def check_meant_as_a_folder(output: Any) -> None:
    if _is_a_stream(output):
        raise SettingsError(f"standard output takes one file; {_ASK_FOR_A_MIX}")
    if is_audio_name(Path(output).name) and not os.path.isdir(output):
        note(f"{output} will be a folder of stems; for one file, {_ASK_FOR_A_MIX}")


def note_if_named_like_a_file(folder: Any) -> None:
    """For a mix's output that is a folder, as an earlier call for stems may have made it."""
    if is_audio_name(os.fspath(folder)) and os.path.isdir(folder):
        note(f"{folder} is a folder, so the mix goes inside it; for one file, use another name")


def place_by_folder(
    tracks: list[Track],
    output: Path,
    tree: bool,
    place: Callable[[list[Path | Upload], Path], list[Path]],
) -> list[Path]:
    """Tracks that share an output folder are placed together, so that their names differ."""
    by_folder: dict[Path, list[Path | Upload]] = {}
    for track in tracks:
        by_folder.setdefault(output / (track.subfolder if tree else ""), []).append(track.input)
    targets: dict[Path | Upload, Path] = {}
    for folder, inputs in by_folder.items():
        with writing_to(folder):
            targets |= zip(inputs, place(inputs, folder), strict=True)
    return [targets[track.input] for track in tracks]


def place_files(inputs: list[Path | Upload], output: Path, formats: list[str]) -> list[Path]:
    """A name for each mix, that no other in the batch has."""
    taken: dict[str, Taken] = {format: {} for format in formats}
    files, portable = [], needs_portable_names(output)
    for input, format in zip(inputs, formats, strict=True):
        name = _free_name(input, taken[format], portable)
        taken[format][folded(name)] = identity_of(input)
        files.append(output / f"{name}.{format}")
    return files


def place_folders(inputs: list[Path | Upload], output: Path) -> list[Path]:
    """The folder that holds each input's earlier result, or else the first free name."""
    taken, places = _results_in(output)
    folders, portable = [], needs_portable_names(output)
    for input in inputs:
        identity = identity_of(input)
        if identity not in places:
            name = _free_name(input, taken, portable)
            places[identity] = output / name
            if os.path.isfile(input):  # one that is missing will fail, and needs no name
                taken[folded(name)] = identity
        folders.append(places[identity])
    return folders


def _results_in(output: Path) -> tuple[Taken, dict[str, Path]]:
    """The names that are in use, and by an input's identity the result that it may replace."""
    taken: Taken = {}
    earlier: dict[str, Path] = {}
    for folder in sorted(output.iterdir()) if output.is_dir() else []:
        if folder.name.startswith("."):  # no result is hidden, but a killed run's litter is
            continue
        with suppress(OSError, OutputError):  # that track's trouble, which shows when it is saved
            finish_moving(folder)
        if os.path.isdir(folder) and not os.path.lexists(folder / MANIFEST):
            continue
        try:
            manifest = read_manifest(folder)
        except InputError:  # a file, or a result of no known input
            taken[folded(folder.name)] = ""
            continue
        identity, is_remix = owner_of(manifest)
        taken[folded(folder.name)] = identity
        if not is_remix and _is_named_after(Path(identity), folder.name, manifest):
            earlier.setdefault(identity, folder)
    return taken, earlier


def _is_named_after(path: Path, name: str, manifest: dict[str, Any]) -> bool:
    """Whether `_free_name` gives this name. A result that the user renamed or copied is theirs."""
    stem = Path(str(manifest["input"].get("name"))).stem
    bases = [re.escape(safe_name(stem, portable=portable)) for portable in (False, True)]
    suffixes = [
        re.escape(safe_name(text, _LONGEST_SUFFIX)) for text in (path.suffix[1:], path.parent.name)
    ]
    return bool(re.fullmatch(rf"({'|'.join(bases)})(-({'|'.join(suffixes)}|\d+))?", name))


def _free_name(input: Path | Upload, taken: Taken, portable: bool) -> str:
    """`mix`; or `mix-mp3` or `mix-live`, by what tells it from the first `mix`; or a number."""
    base = safe_name(Path(name_of(input)).stem, portable=portable)
    if folded(base) not in taken:
        return base
    own, rival = Path(identity_of(input)), Path(taken[folded(base)])
    difference = own.suffix[1:] if own.parent == rival.parent else own.parent.name
    telling = [safe_name(difference, _LONGEST_SUFFIX)] if difference and rival.is_absolute() else []
    names = (f"{base}-{suffix}" for suffix in chain(telling, count(2)))
    return next(name for name in names if folded(name) not in taken)
