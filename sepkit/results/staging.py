"""Putting a result in its folder, so that a kill leaves a whole one and no other file is touched.

Nothing here deletes a tree. A file goes only if it is unfinished, or if a manifest lists it
and the user has not edited it.
"""

import ctypes
import hashlib
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sepkit.results.edits import edited_files, name_for_edit
from sepkit.results.manifest import MANIFEST, Owner, files_of, owner_in
from sepkit.utils.errors import OutputError
from sepkit.utils.feedback import note
from sepkit.utils.files import UNFINISHED, unless_in_use

_ANY_STAGE = ".sepkit-*-stage-*"
_READY = ".sepkit-ready"  # inside a result's folder: a whole result that is being moved in
_OUTDATED = ".outdated"  # inside that: the earlier result's files, until all of them are out
_AT_WORKING_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE and RENAME_SWAP alike


@contextmanager
def staging(folder: Path, owner: Owner, files: list[str]) -> Iterator[dict[str, Path]]:
    """A hidden path for each of `files`. If all goes well, they replace the earlier result."""
    # A stage beside the folder can take its place in one step. One inside it moves file by file.
    is_beside = not folder.exists() or _is_wholly_ours(folder)
    _discard_earlier_stages(folder, owner)
    stage = (folder.parent if is_beside else folder) / _new_stage_name(folder)
    paths = {name: stage / (name + UNFINISHED) for name in files}
    try:
        for path in paths.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        yield paths
        for name in reversed(files):  # the manifest first, as only it tells which files are ours
            paths[name].rename(stage / name)
        if not folder.exists():
            stage.rename(folder)
        elif not (is_beside and _is_wholly_ours(folder) and _exchange(stage, folder)):
            stage.rename(folder / _READY)
    finally:
        finish_moving(folder)
        _discard(stage)


def _stage_prefix(folder: Path) -> str:
    return f".sepkit-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12]}-stage-"


def _new_stage_name(folder: Path) -> str:
    return _stage_prefix(folder) + secrets.token_hex(4)


def _discard_earlier_stages(folder: Path, owner: Owner) -> None:
    """What killed runs left, for this folder or of this input."""
    for stage in [*folder.parent.glob(_ANY_STAGE), *folder.glob(_ANY_STAGE)]:
        if stage.name.startswith(_stage_prefix(folder)) or owner_in(stage) == owner:
            # Renamed first: if its run is still alive, that run fails rather than publish a part.
            with suppress(OSError):
                _discard(stage.rename(stage.with_name(_new_stage_name(folder))))


def finish_moving(folder: Path) -> None:
    """Move a ready result in, file by file. Whoever comes next resumes this after a kill."""
    ready = folder / _READY
    if ready.is_symlink() or not ready.is_dir():
        return
    waiting = files_of(ready)
    edits = _move_out(folder, waiting) if waiting else {}
    for name in waiting:
        if os.path.lexists(folder / name):
            raise FileExistsError(None, f"{name} is in the way of a result that waits in {ready}")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (ready / name).rename(folder / name)
    _discard(ready)
    for path, kept in edits.items():
        note(f"{path} was changed after sepkit wrote it, so it is kept as {kept.name}")


def _move_out(folder: Path, waiting: list[str]) -> dict[Path, Path]:
    """Clear the earlier result away, all or none, and return the new paths of its edited files."""
    ready = folder / _READY
    old_manifest = ready / (MANIFEST + UNFINISHED)  # kept until its files are gone
    edits: dict[Path, Path] = {}
    try:
        if (folder / MANIFEST).exists():  # from here on, the folder does not look finished
            _move(folder / MANIFEST, old_manifest)
        for name in edited_files(folder, old_manifest):
            kept = name_for_edit(folder / name, (folder / new for new in waiting))
            edits[folder / name] = _move(folder / name, kept)
        outdated = files_of(folder, old_manifest)
        for name in outdated:
            _move(folder / name, ready / _OUTDATED / (name + UNFINISHED))
    except (OSError, OutputError):
        _move_back(folder, edits, old_manifest)
        raise
    _delete(folder, outdated)  # only their subfolders are left
    old_manifest.unlink(missing_ok=True)
    return edits


def _move_back(folder: Path, edits: dict[Path, Path], old_manifest: Path) -> None:
    """Make the earlier result whole again, and give up the new one."""
    ready = folder / _READY
    for path, kept in edits.items():
        kept.rename(path)
    for path in list((ready / _OUTDATED).rglob(f"*{UNFINISHED}")):
        path.rename(folder / path.relative_to(ready / _OUTDATED).with_suffix(""))
    if old_manifest.exists():
        old_manifest.rename(folder / MANIFEST)
    _discard(ready.rename(folder / _new_stage_name(folder)))  # a part must never look ready


def _move(path: Path, target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    with unless_in_use(path):
        return path.rename(target)


def _is_wholly_ours(folder: Path) -> bool:
    """Whether it holds a result alone, and a new folder beside it would be just like it."""
    own = {path for name in files_of(folder) for path in (Path(name), *Path(name).parents)}
    if not own or any(path.relative_to(folder) not in own for path in folder.rglob("*")):
        return False
    is_movable = not os.path.ismount(folder) and os.access(folder.parent, os.W_OK)
    return is_movable and not Path.cwd().is_relative_to(folder)


def _exchange(stage: Path, folder: Path) -> bool:
    """Swap the two in one step. Linux and macOS can, on most local file systems."""
    rights = {(info.st_uid, info.st_gid, info.st_mode) for info in (stage.stat(), folder.stat())}
    if (
        sys.platform == "win32"
        or len(rights) > 1
        or edited_files(folder)
        or not _swap(stage, folder)
    ):
        return False
    if not (is_ours := _is_wholly_ours(stage)):  # someone saved a file at the last instant
        _swap(stage, folder)
    return is_ours


def _swap(first: Path, second: Path) -> bool:
    libc, a, b = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_WORKING_FOLDER, a, _AT_WORKING_FOLDER, b, _EXCHANGE) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(a, b, _EXCHANGE) == 0


def _discard(stage: Path) -> None:
    with suppress(OSError):
        unfinished = [str(path.relative_to(stage)) for path in stage.rglob(f"*{UNFINISHED}")]
        _delete(stage, unfinished + files_of(stage))
        for empty in [*sorted(stage.rglob("*"), reverse=True), stage]:
            empty.rmdir()


def _delete(folder: Path, names: list[str]) -> None:
    """These files, and the subfolders that held nothing else."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()
