"""`separation.json`: what was separated, how, and what each source is."""

import json
import os
from dataclasses import asdict, dataclass, fields
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sepkit.stems.traits import Traits
from sepkit.utils.errors import InputError
from sepkit.utils.files import check_version

MANIFEST = "separation.json"
FACTORS = "factors.npz"
REPORT = "report.html"
FORMAT = "sepkit-separation"
FACTORS_FORMAT = "sepkit-factors"
NEWEST = 2  # the version of both formats
CONSTANTS = ("solver", "beta", "alpha", "epsilon", "kappa", "converged")  # of a Factorization

_REPORT_MARK = b'<meta name="generator" content="sepkit">'
_REPORT_HEAD = 500  # bytes, within which the mark stands


class Owner(NamedTuple):
    """Only a result with the same owner may replace another, so no remix replaces its source."""

    identity: str  # of the input
    is_remix: bool


@dataclass(frozen=True)
class Source:
    name: str
    components: list[int]  # columns of W, from 0
    traits: Traits


def table_file(name: str) -> str:
    return f"{name}.csv"


def tables_in(manifest: dict[str, Any]) -> list[str]:
    """The names of its tables. Each is a key that holds the name of that table's file."""
    return [key for key in manifest if key.isidentifier() and manifest[key] == table_file(key)]


def source_entry(source: Source, file: str, energy_share: float) -> dict[str, Any]:
    return {
        "name": source.name,
        "file": file,
        "energy_share": round(energy_share, 6),
        **asdict(source.traits),
        "components": source.components,
    }


def traits_of(entry: dict[str, Any]) -> Traits:
    return Traits(**{own.name: entry[own.name] for own in fields(Traits) if own.name in entry})


def read_manifest(folder: Path, path: Path | None = None) -> dict[str, Any]:
    """Checked as far as replacing the result relies on it. `path` is for one that was renamed."""
    path = path or folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())  # bytes, so that json detects the encoding
        if manifest["format"] != FORMAT:
            raise KeyError(FORMAT)
        check_version(path, manifest["format_version"], NEWEST)
        owner_of(manifest)  # fails unless it names one
        if not manifest["sources"]:
            raise ValueError("no sources")
        for entry in manifest["sources"]:
            file = PurePosixPath(entry["file"].replace("\\", "/"))
            if file.is_absolute() or ".." in file.parts or not file.parts:
                raise ValueError(file)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} has no {MANIFEST}; give a track's folder, as written by sepkit separate"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged(path) from None
    return manifest


def is_report(path: Path) -> bool:
    """Whether sepkit wrote this page, and may therefore replace it."""
    if not path.is_file():
        return False
    with path.open("rb") as page:
        return _REPORT_MARK in page.read(_REPORT_HEAD)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or was not written by sepkit; separate the input again")


def owner_of(manifest: dict[str, Any]) -> Owner:
    return Owner(str(manifest["input"]["identity"]), "remix" in manifest["settings"])


def owner_in(folder: Path) -> Owner | None:
    try:
        return owner_of(read_manifest(folder))
    except InputError:
        return None


def files_of(folder: Path, manifest_path: Path | None = None) -> list[str]:
    """What sepkit wrote in this folder, with the manifest last. It never writes a link."""
    try:
        stored = read_manifest(folder, manifest_path)
    except InputError:
        return []
    names = [entry["file"] for entry in stored["sources"]]
    names += map(table_file, tables_in(stored))
    names += [REPORT] if is_report(folder / REPORT) else []
    home = Path(os.path.realpath(folder))
    return [
        name
        for name in [*names, FACTORS, MANIFEST]
        if (home / name).is_file() and Path(os.path.realpath(home / name)) == home / name
    ]
