"""Writing a separation to its folder."""

import csv
import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio import SOUND
from sepkit.audio.encode.writer import try_writing
from sepkit.audio.formats import Quality
from sepkit.results import manifest as schema
from sepkit.results.contents import Contents
from sepkit.results.edits import CHECKSUMS, checksum
from sepkit.results.export import check_is_no_input, files_named_in
from sepkit.results.manifest import FACTORS, MANIFEST, Owner
from sepkit.results.names import check_template, file_names
from sepkit.results.staging import finish_moving, staging
from sepkit.results.stem_files import StemFiles, Target
from sepkit.utils import limits
from sepkit.utils.errors import InputError, OutputError
from sepkit.utils.feedback import note
from sepkit.utils.files import save_arrays, writing_to
from sepkit.utils.options import as_plain
from sepkit.utils.text import as_cell
from sepkit.utils.version import __version__

_LOSSY_PEAK = 0.71  # decoders overshoot, and stems that clip there would no longer add up
_LIBRARIES = ("numpy", "scipy", "numba")  # whose versions can change a result


def save(
    contents: Contents, folder: Path, quality: Quality, filename: str, announce: bool = True
) -> dict[str, Any]:
    """Write the result and return its manifest. `announce` notes that an earlier one went."""
    if "remix" in contents.settings and folder.resolve() == contents.folder:
        raise OutputError(f"{folder} holds the original of this remix; choose another folder")
    limits.check_choice("format for stems", quality.format, SOUND)
    check_template(filename)
    origin, track = contents.origin, Path(contents.origin.name).stem
    form = origin.in_quality(quality)
    try_writing(form, origin.tags)

    manifest = _manifest_before_writing(contents)
    owner = schema.owner_of(manifest)
    stem_files = file_names(filename, track, contents.names, quality.format)
    other_files = [*map(schema.table_file, contents.tables), FACTORS]
    files = [*stem_files, *other_files, MANIFEST]
    check_folder(folder, owner, files)
    for name in schema.files_of(folder):  # these go, and one may be a track or an example
        check_is_no_input(folder / name, list(files_named_in(contents.settings)))
    is_replacing = schema.owner_in(folder) is not None
    with writing_to(folder), staging(Path(os.path.realpath(folder)), owner, files) as staged:
        targets = [
            Target(staged[file], origin.tags.of_stem(track, name))
            for file, name in zip(stem_files, contents.names, strict=True)
        ]
        stems = StemFiles(contents.stems, targets, "stems", _LOSSY_PEAK, CHECKSUMS)
        written = stems.write(form, quality)
        shares = (written.energies / (written.energies.sum() or 1)).tolist()
        manifest["output"] = {"format": written.form.format, "encoding": written.form.encoding}
        manifest["gain"] = written.gain
        manifest["sources"] = list(map(schema.source_entry, contents.sources, stem_files, shares))
        for name, table in contents.tables.items():
            manifest[name] = schema.table_file(name)
            _write_table(staged[manifest[name]], table)
        _write_factors(staged[FACTORS], contents, manifest["format_version"])
        manifest[CHECKSUMS] = dict(zip(stem_files, written.checksums, strict=True))
        manifest[CHECKSUMS] |= {name: checksum(staged[name]) for name in other_files}
        staged[MANIFEST].write_text(json.dumps(manifest, indent=2, default=as_plain) + "\n")
        check_folder(folder, owner, files)  # again, as the work took a while
    if is_replacing and announce:
        note_replaced(folder)
    return manifest


def note_replaced(folder: Path) -> None:
    note(f"replaced the earlier result in {folder}")


def _manifest_before_writing(contents: Contents) -> dict[str, Any]:
    result, axes = contents.factorization, contents.axes
    fit = {name: getattr(result, name) for name in (*schema.CONSTANTS, "lags", "n_iter")}
    version_for_lags = 2 if result.lags > 1 else 1  # the oldest, so that older releases open it
    return {
        "format": schema.FORMAT,
        "format_version": max(contents.format_version, version_for_lags),
        "versions": {"sepkit": __version__} | {name: version(name) for name in _LIBRARIES},
        **contents.origin.to_json(),
        "settings": contents.settings,
        "factorization": fit | {"frame_seconds": axes.frame_seconds, "exponent": axes.exponent},
    }


def _write_factors(path: Path, contents: Contents, format_version: int) -> None:
    result = contents.factorization
    arrays = {"W": result.W, "H": result.H, "objective": result.objective}
    arrays |= contents.tables
    arrays["frequencies"] = contents.axes.frequencies
    save_arrays(path, schema.FACTORS_FORMAT, format_version, arrays)


def _write_table(path: Path, records: np.ndarray) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file)
        table.writerow(records.dtype.names or ())
        table.writerows(map(_cell, record) for record in records.tolist())


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_cell(value)
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def check_folder(folder: Path, owner: Owner, files: list[str]) -> None:
    """Only what an earlier run on the same input wrote may be replaced."""
    with writing_to(folder):
        finish_moving(folder)
    if os.path.exists(folder / MANIFEST):
        try:
            earlier = schema.read_manifest(folder)
        except InputError as error:
            raise OutputError(f"{folder} is in use ({error}); choose another folder") from None
        if schema.owner_of(earlier) != owner:
            raise OutputError(f"{folder} holds another separation; choose another folder")
    outdated = schema.files_of(folder)
    for name in files:
        subfolders = [folder / parent for parent in Path(name).parents[:-1]]
        in_the_way = [path for path in subfolders if path.is_symlink() or path.is_file()]
        if name not in outdated and os.path.lexists(folder / name):
            in_the_way.append(folder / name)
        if in_the_way:
            raise OutputError(
                f"{in_the_way[0]} is not from an earlier run on this input; move it, or choose"
                " another folder"
            )
