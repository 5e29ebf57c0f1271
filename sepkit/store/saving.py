"""Writing a separation to its folder."""

import csv
import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from sepkit import limits
from sepkit.audio.formats import SOUND, Quality
from sepkit.audio.writing import try_writing
from sepkit.errors import InputError, OutputError
from sepkit.options import as_plain
from sepkit.stems.files import StemFiles, Target
from sepkit.storage import save_arrays, writing_to
from sepkit.store import manifest as schema
from sepkit.store.contents import Contents
from sepkit.store.manifest import FACTORS, MANIFEST, NOTES
from sepkit.store.names import check_template, file_names
from sepkit.store.staging import finish_moving, staging
from sepkit.text import as_cell
from sepkit.version import __version__

_LOSSY_PEAK = 0.71  # decoders overshoot, and stems that clip there would no longer add up


def save(contents: Contents, folder: Path, quality: Quality, filename: str) -> dict[str, Any]:
    """Returns the manifest that was written."""
    origin, result, axes = contents.origin, contents.factorization, contents.axes
    if "remix" in contents.settings and folder.resolve() == contents.folder:
        raise OutputError(f"{folder} holds the original of this remix; choose another folder")
    is_spatial = contents.settings.get("separated_by") == "position"
    format_version = 2 if result.lags > 1 or is_spatial else 1
    limits.check_choice("format for stems", quality.format, SOUND)
    check_template(filename)
    form, track = origin.in_quality(quality), Path(origin.name).stem
    try_writing(form, origin.tags)
    files = file_names(filename, track, contents.names, quality.format)
    manifest: dict[str, Any] = {
        "format": schema.FORMAT,
        "format_version": format_version,
        "versions": {"sepkit": __version__}
        | {name: version(name) for name in ("numpy", "scipy", "numba")},
        **origin.to_json(),
        "settings": contents.settings,
        "factorization": {
            name: getattr(result, name) for name in (*schema.CONSTANTS, "lags", "n_iter")
        }
        | {"frame_seconds": axes.frame_seconds, "exponent": axes.exponent},
    }
    tables = [] if contents.notes is None else [NOTES]
    everything, place = [*files, *tables, FACTORS, MANIFEST], Path(os.path.realpath(folder))
    owner = schema.owner_of(manifest)
    check_replaceable(folder, owner, everything)
    with writing_to(folder), staging(place, owner, everything) as paths:
        tags = [origin.tags.of_stem(track, name) for name in contents.names]
        stem_files = StemFiles(contents.stems, list(map(Target, paths, tags)), "stems", _LOSSY_PEAK)
        form, gain, energies = stem_files.write(form, quality)
        manifest["output"] = {"format": form.format, "encoding": form.encoding}
        manifest["gain"] = gain
        shares = (energies / (energies.sum() or 1)).tolist()
        manifest["sources"] = list(map(schema.source_entry, contents.sources, files, shares))
        arrays = {"W": result.W, "H": result.H, "objective": result.objective}
        if contents.notes is not None:
            manifest["notes"], arrays["notes"] = NOTES, contents.notes
            _write_notes(paths[len(files)], contents.notes)
        save_arrays(
            paths[-2],
            schema.FACTORS_FORMAT,
            format_version,
            arrays | {"frequencies": axes.frequencies},
        )
        paths[-1].write_text(json.dumps(manifest, indent=2, default=as_plain) + "\n")
        check_replaceable(folder, owner, everything)  # the work took a while
    return manifest


def _write_notes(path: Path, notes: np.ndarray) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file)
        table.writerow(notes.dtype.names or ())
        for part, pitch, onset, offset in notes.tolist():
            table.writerow([as_cell(part), pitch, f"{onset:.3f}", f"{offset:.3f}"])


def check_replaceable(folder: Path, owner: object, files: list[str]) -> None:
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
        ways = [folder / parent for parent in Path(name).parents[:-1]]
        blocked = [way for way in ways if way.is_symlink() or way.is_file()]
        if blocked or (name not in outdated and os.path.lexists(folder / name)):
            raise OutputError(
                f"{blocked[0] if blocked else folder / name} is not from an earlier run on this"
                " input; move it, or choose another folder"
            )
