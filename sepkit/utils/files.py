"""Files that are written whole or not at all, and versioned `.npz` files without pickles."""

import errno
import os
import secrets
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.utils.errors import InputError, OutputError

UNFINISHED = ".part"  # the suffix of a file that is still being written
_SPARE_FILES = 16  # for libraries that are yet to load, and working data
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
NOT_ARRAYS = (ValueError, KeyError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise OutputError("the program that reads the output closed it early") from None
    except OSError as error:
        raise OutputError(f"cannot write to {path}: {why_unwritable(path, error)}") from None


def why_unwritable(path: Path, error: OSError) -> str:
    """Give the cause and the fix. A full disk is named by where it is mounted."""
    place = Path(os.path.realpath(path))
    elsewhere = "set TMPDIR to another place" if _is_temporary(place) else "choose another place"
    if error.errno not in _NO_ROOM:
        return f"{error.strerror or error}; {elsewhere} that is writable and has room"
    disk = next(filter(os.path.ismount, (place, *place.parents)), place.anchor)
    return f"the disk at {disk} is full ({error.strerror}); free some space, or {elsewhere}"


def _is_temporary(place: Path) -> bool:
    """Tell whether this is the temporary folder, or lies in a folder of sepkit's there."""
    home = Path(os.path.realpath(temporary_folder()))
    ours = (folder for folder in (place, *place.parents) if folder.name.startswith("sepkit-"))
    return place == home or any(folder.parent == home for folder in ours)


def temporary_folder() -> Path:
    """Return the folder for temporary files, even when it is too full to be used."""
    try:
        return Path(tempfile.gettempdir())
    except FileNotFoundError:
        return Path(os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp")


@contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Name a file that cannot be moved or replaced, as on Windows while a player has it open."""
    try:
        yield
    except PermissionError:
        raise OutputError(
            f"cannot replace {path}, as it is open in another program or protected; close it"
            " there, or choose another place"
        ) from None


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written, before the work and without creating anything."""
    with writing_to(folder):
        try_creating(folder)


def try_creating(folder: Path, mark: str = "") -> None:
    """Create a file and remove it. On Windows, `tempfile` would retry a refusal for hours."""
    path = nearest_existing(folder) / f".sepkit-{mark}{secrets.token_hex(4)}{UNFINISHED}"
    path.touch(exist_ok=False)
    path.unlink()


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))


def open_file_room(wanted: int) -> int:
    """Return how many of the `wanted` files can be open at once, raising the limit if it may."""
    if sys.platform == "win32":
        return wanted
    import resource

    in_use = _SPARE_FILES + (len(os.listdir("/dev/fd")) if os.path.isdir("/dev/fd") else 0)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < in_use + wanted:
        raised = in_use + wanted if hard < 0 else min(in_use + wanted, hard)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            soft = raised
        return max(soft - in_use, 1)
    return wanted


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file takes the place of `path` once it is whole."""
    temporary = path.parent / f".sepkit-{secrets.token_hex(4)}{UNFINISHED}"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with unless_in_use(path):
                temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def save_arrays(path: Path, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez(file, format=kind, format_version=version, **arrays)


def read_arrays(
    path: Path, kind: str, version: int, names: Iterable[str], optional: Iterable[str] = ()
) -> dict[str, Any]:
    """Read the named arrays, and any of the optional ones. `version` is the newest to accept."""
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            if str(stored["format"]) != kind:
                raise KeyError(kind)
            check_version(path, stored["format_version"].tolist(), version)
            present = [name for name in optional if name in stored.files]
            return {name: stored[name] for name in [*names, *present]}
    except InputError:
        raise
    except NOT_ARRAYS:
        raise InputError(f"{path} is damaged, or is not a {kind} file; make it again") from None


def check_replaceable(path: Path, kind: str, version: int) -> None:
    """Refuse to replace anything but an `.npz` file of the same kind."""
    check_writable(path.parent)
    try:
        if os.path.exists(path) and (path.is_dir() or path.stat().st_size):
            read_arrays(path, kind, version, [])
    except InputError:
        name = kind.removeprefix("sepkit-")
        raise OutputError(f"{path} exists and is not a {name}; choose another name") from None


def check_version(path: Path, found: object, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise InputError(
            f"{path} has format version {found!r}, and this sepkit reads up to {newest};"
            " upgrade sepkit"
        )
