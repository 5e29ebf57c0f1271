"""Noticing that sepkit's files changed under a running process, as they do in an upgrade."""

import os
from collections.abc import Iterable, Iterator

_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def _stamp(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _source_files(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder) if os.path.isdir(folder) else ():
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.path
        elif entry.name != "__pycache__":
            yield from _source_files(entry.path)


# The package imports this module first, so no other can be older than its stamp.
_AT_IMPORT = {path: _stamp(path) for path in _source_files(_PACKAGE)}


def are_as_imported(paths: Iterable[os.PathLike[str]]) -> bool:
    """Tell whether those of the files that are sepkit's hold the code that this process runs."""
    own = [path for path in map(os.fspath, paths) if path.startswith(_PACKAGE + os.sep)]
    return all(_AT_IMPORT.get(path) == _stamp(path) for path in own)
