"""Replacing a result's folder in one step, so that a reader finds the old result or the new."""

import ctypes
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sepkit.storage import UNFINISHED


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder, on the same file system, in which to build what `publish` will move."""
    _recover(folder)
    home = folder.parent if _is_replaceable(folder) else folder
    home.mkdir(parents=True, exist_ok=True)
    for stale in [
        *home.glob(f"{_prefix(folder)}stage-*"),
        *folder.glob(f"{_prefix(folder)}stage-*"),
    ]:
        # Renamed first: if its run is still alive, that run fails rather than publish a part.
        with suppress(OSError):
            shutil.rmtree(stale.rename(stale.with_name(f"{stale.name}-stale")), ignore_errors=True)
    stage = home / f"{_prefix(folder)}stage-{secrets.token_hex(4)}"
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def publish(stage: Path, folder: Path, files: list[str], outdated: Collection[str]) -> None:
    """Put the staged `files` in the folder, drop the `outdated` ones, and keep everything else.

    The last file is the one that marks a result as finished.
    """
    for name in files:
        (stage / (name + UNFINISHED)).rename(stage / name)
    if not folder.exists():
        stage.rename(folder)
    elif stage.parent != folder:
        _carry_over(folder, stage, outdated)
        shutil.copymode(folder, stage)
        _exchange(stage, folder)
    else:  # a folder that cannot be swapped loses its mark first, and gets it back last
        for name in sorted(outdated, key=lambda name: name != files[-1]):
            (folder / name).unlink(missing_ok=True)
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(folder / name)


def recover_all(output: Path) -> None:
    for holder in output.glob(".sepkit-*-previous"):
        for previous in holder.iterdir():
            _recover(output / previous.name)


def _recover(folder: Path) -> None:
    """Undo a swap that was cut off between its two renames."""
    previous = _previous(folder)
    if previous.exists() and not folder.exists():
        previous.rename(folder)
    shutil.rmtree(previous.parent, ignore_errors=True)


def _prefix(path: Path) -> str:
    return f".sepkit-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}-"


def _previous(folder: Path) -> Path:
    return folder.parent / f"{_prefix(folder)}previous" / folder.name


def _is_replaceable(folder: Path) -> bool:
    """Not if a shell may be standing in it, or if it cannot be renamed."""
    return not folder.exists() or (
        not Path.cwd().is_relative_to(folder)
        and folder.stat().st_dev == folder.parent.stat().st_dev
        and os.access(folder.parent, os.W_OK)
    )


def _carry_over(source: Path, target: Path, outdated: Collection[str], prefix: str = "") -> None:
    """Link the user's own files into the stage, so that they are in the folder at every moment."""
    for entry in source.iterdir():
        name, copy = prefix + entry.name, target / entry.name
        if name in outdated:
            continue
        if entry.is_dir() and not entry.is_symlink():
            copy.mkdir(exist_ok=True)
            _carry_over(entry, copy, outdated, f"{name}/")
            shutil.copystat(entry, copy)
            if any(old.startswith(f"{name}/") for old in outdated) and not any(copy.iterdir()):
                copy.rmdir()
            continue
        try:
            os.link(entry, copy, follow_symlinks=False)
        except FileExistsError:
            raise
        except (OSError, NotImplementedError):
            shutil.copy2(entry, copy, follow_symlinks=False)


def _exchange(stage: Path, folder: Path) -> None:
    if _exchange_atomically(stage, folder):
        return
    try:
        _previous(folder).parent.mkdir()
        folder.rename(_previous(folder))
        stage.rename(folder)
    finally:
        _recover(folder)


def _exchange_atomically(first: Path, second: Path) -> bool:
    """Linux and macOS can, on most local file systems."""
    if sys.platform == "win32":
        return False
    libc, a, b = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE and RENAME_SWAP alike
    if hasattr(libc, "renameat2"):
        return libc.renameat2(here, a, here, b, swap) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(a, b, swap) == 0
