"""Telling which of a result's files the user has changed since sepkit wrote them."""

import hashlib
import os
from collections.abc import Iterable
from itertools import chain, count
from pathlib import Path

from sepkit.results.manifest import FACTORS, MANIFEST, REPORT, files_of, read_manifest
from sepkit.results.names import folded
from sepkit.utils.threads import parallel_map

CHECKSUMS = "sha256"  # the manifest's key, and hashlib's name

_MOVING_SECONDS = 2  # a result's files are all renamed into place within this time


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, CHECKSUMS).hexdigest()


def edited_files(folder: Path, manifest_path: Path | None = None) -> list[str]:
    """List the stems, tables and factors that are no longer as they were written."""
    names = [name for name in files_of(folder, manifest_path) if name not in (MANIFEST, REPORT)]
    if not names:
        return []
    checksums = read_manifest(folder, manifest_path).get(CHECKSUMS)
    if isinstance(checksums, dict):
        found = parallel_map(checksum, [folder / name for name in names])
        return [name for name, own in zip(names, found, strict=True) if own != checksums.get(name)]
    # Older releases stored no checksums, but wrote the factors after all stems and tables.
    last = folder / FACTORS if FACTORS in names else manifest_path or folder / MANIFEST
    return [name for name in names if _changed_after((folder / name).stat(), last.stat())]


def _changed_after(file: os.stat_result, last: os.stat_result) -> bool:
    """A tag editor may put the modification time back, but cannot do so with the inode's."""
    return file.st_mtime_ns > last.st_mtime_ns or file.st_ctime > last.st_ctime + _MOVING_SECONDS


def name_for_edit(path: Path, reserved: Iterable[Path]) -> Path:
    """Find a free name beside it: `01-edited.wav`, then `01-edited-2.wav`."""
    taken = {folded(str(other)) for other in chain(reserved, path.parent.iterdir())}
    endings = chain(["edited"], (f"edited-{number}" for number in count(2)))
    names = (path.with_stem(f"{path.stem}-{ending}") for ending in endings)
    return next(name for name in names if folded(str(name)) not in taken)
