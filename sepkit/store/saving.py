"""Writing a separation to its folder."""

import json
import os
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.writing import BIT_DEPTHS, FileFormat, Writer, check_format, check_holds
from sepkit.errors import InputError, OutputError
from sepkit.feedback import note, progress
from sepkit.options import as_plain
from sepkit.stems.base import Stems
from sepkit.storage import open_file_room, save_arrays, writing_to
from sepkit.store import manifest as schema
from sepkit.store.contents import Contents
from sepkit.store.manifest import FACTORS, MANIFEST
from sepkit.store.names import check_template, file_names
from sepkit.store.staging import finish_moving, staging
from sepkit.threads import parallel_map, pieces, using_threads
from sepkit.version import __version__


def save(
    contents: Contents, folder: Path, format: str, bit_depth: int | None, filename: str
) -> dict[str, Any]:
    """Returns the manifest that was written."""
    origin, result, axes = contents.origin, contents.factorization, contents.axes
    if "remix" in contents.settings and folder.resolve() == contents.folder:
        raise OutputError(f"{folder} holds the original of this remix; choose another folder")
    format_version = 1 if result.lags == 1 else 2
    check_format(format, bit_depth)
    check_template(filename)
    check_holds(format, origin.sr, origin.channels, origin.speakers)
    files = file_names(filename, Path(origin.name).stem, contents.names, format)
    manifest: dict[str, Any] = {
        "format": schema.FORMAT,
        "format_version": format_version,
        "versions": {"sepkit": __version__}
        | {name: version(name) for name in ("numpy", "scipy", "numba")},
        "input": {key: value for key, value in asdict(origin).items() if key != "speakers"},
        "speakers": origin.speakers,
        "settings": contents.settings,
        "factorization": {
            name: getattr(result, name) for name in (*schema.CONSTANTS, "lags", "n_iter")
        }
        | {"frame_seconds": axes.frame_seconds, "exponent": axes.exponent},
    }
    everything, place = [*files, FACTORS, MANIFEST], Path(os.path.realpath(folder))
    owner = schema.owner_of(manifest)
    check_replaceable(folder, owner, everything)
    with writing_to(folder), staging(place, owner, everything) as paths:
        file_format, gain, energies = _write_unclipped(
            contents.stems, paths[:-2], _file_format(origin, format, bit_depth), bit_depth
        )
        manifest["output"] = {"format": format, "encoding": file_format.encoding}
        manifest["gain"] = gain
        shares = (energies / (energies.sum() or 1)).tolist()
        manifest["sources"] = list(map(schema.source_entry, contents.sources, files, shares))
        arrays = {"W": result.W, "H": result.H, "objective": result.objective}
        save_arrays(
            paths[-2],
            schema.FACTORS_FORMAT,
            format_version,
            arrays | {"frequencies": axes.frequencies},
        )
        paths[-1].write_text(json.dumps(manifest, indent=2, default=as_plain) + "\n")
        check_replaceable(folder, owner, everything)  # the work took a while
    return manifest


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


def _file_format(origin: schema.Origin, format: str, bit_depth: int | None) -> FileFormat:
    encoding = BIT_DEPTHS[bit_depth] if bit_depth else origin.encoding
    if format == "flac" and encoding not in ("16", "24"):
        note("FLAC holds at most 24 bits, so the stems have that depth")
        encoding = "24"
    encoding = "lossy" if format in ("mp3", "ogg") else encoding
    return FileFormat(format, encoding, origin.sr, origin.channels, origin.speakers)


def _write_unclipped(
    stems: Stems, paths: list[Path], file_format: FileFormat, bit_depth: int | None
) -> tuple[FileFormat, float, np.ndarray]:
    """Peaks are known only once the audio is made, so the rare clip costs a second attempt."""
    if (energies := _write(stems, paths, file_format, 1.0)) is not None:
        return file_format, 1.0, energies
    if file_format.format == "wav" and bit_depth is None:
        note(f"a stem would clip at {file_format.bits} bits, so all are written as 32-bit float")
        file_format, gain = replace(file_format, encoding="float"), 1.0
    else:
        peak = max(max(peaks) for peaks in stems.map(_peak))
        gain = 0.999 * file_format.ceiling / peak
        note(f"a stem would clip, so all are turned down by {-20 * np.log10(gain):.1f} dB")
    return file_format, gain, np.asarray(_write(stems, paths, file_format, gain))


def _peak(block: np.ndarray) -> float:
    return float(max(block.max(), -block.min()))


def _write(
    stems: Stems, paths: list[Path], file_format: FileFormat, gain: float
) -> np.ndarray | None:
    """The energy of each stem, or None as soon as one clips."""
    energies = []
    for group in pieces(len(paths), open_file_room(len(paths))):
        if (found := _write_group(stems, group, paths[group], file_format, gain)) is None:
            return None
        energies.append(found)
    return np.concatenate(energies)


def _write_group(
    stems: Stems, group: slice, paths: list[Path], file_format: FileFormat, gain: float
) -> np.ndarray | None:
    def encode(block: np.ndarray) -> tuple[list[np.ndarray], np.ndarray] | None:
        block = block[group] if gain == 1 else block[group] * gain
        if _peak(block) > file_format.ceiling:
            return None
        energies = np.vecdot(block, block).sum(axis=1, dtype=np.float64)
        return [file_format.encode(source) for source in block], energies

    energies, n_done = np.zeros(len(paths)), 0
    with ExitStack() as stack:
        writers = [stack.enter_context(Writer(p, file_format, stems.shape[2])) for p in paths]
        for results in stems.map(encode):
            if len(blocks := [result for result in results if result]) < len(results):
                return None
            by_source = zip(*(frames for frames, _ in blocks), strict=True)
            with using_threads(stems.n_threads):
                parallel_map(lambda job: job[0].write(job[1]), zip(writers, by_source, strict=True))
            energies += sum(energy for _, energy in blocks)
            n_done += len(blocks) * stems.block
            progress("writing stems", n_done / stems.shape[2])
    return energies
