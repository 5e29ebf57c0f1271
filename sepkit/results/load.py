"""Reading a separation back from its folder."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.decode.open import require_file
from sepkit.audio.layouts import stored_order
from sepkit.audio.reader import open_written
from sepkit.audio.recording import sample_dtype
from sepkit.audio.spool import Spool
from sepkit.audio.tags import read_tags
from sepkit.nmf.factorization import Factorization
from sepkit.results import manifest as schema
from sepkit.results.contents import Contents, Origin
from sepkit.results.manifest import Source
from sepkit.results.staging import finish_moving
from sepkit.stems.base import Mixed, Reader, Stems, Stored
from sepkit.stems.traits import Axes
from sepkit.utils.errors import InputError
from sepkit.utils.files import open_file_room, read_arrays, writing_to
from sepkit.utils.threads import pieces

_READ_IN_PLACE = ("wav", "flac")  # the others are decoded whole when they are opened
_BLOCK = 2**17  # samples

_ARRAYS = ("W", "H", "objective", "frequencies")


def open_stems(folder: Path, manifest: dict[str, Any], origin: Origin) -> Stems:
    """A gain that kept the files from clipping is undone."""
    paths = [folder / entry["file"] for entry in manifest["sources"]]
    count, format = len(paths), manifest["output"]["format"]
    room = open_file_room(count)
    n_kept_open = count if room == count else room // 2  # the other half is for writing a remix
    readers = [_opened(path, origin) for path in paths[:n_kept_open]]
    if others := paths[n_kept_open:]:
        readers += (_reopening if format in _READ_IN_PLACE else _sharing_a_file)(others, origin)
    if format == "ogg" and "speakers" not in manifest:
        # Such a result has its channels in the input's order, not in Vorbis's.
        readers = [_reordered(read, stored_order("ogg", origin.channels)) for read in readers]
    shape = (count, origin.channels, origin.n_samples)
    stems = Stored(readers, shape, sample_dtype(origin.encoding))
    return stems if manifest["gain"] == 1 else Mixed(stems, np.eye(count) * (1 / manifest["gain"]))


def _opened(path: Path, origin: Origin) -> Reader:
    """The file is open for as long as its reader is kept."""
    return open_written(path, origin.sr, origin.channels, origin.n_samples)


def _reopening(paths: list[Path], origin: Origin) -> list[Reader]:
    """Readers that open their file anew for each range."""

    def read(path: Path, start: int, stop: int) -> np.ndarray:
        return _opened(path, origin)(start, stop)

    for path in paths:
        _opened(path, origin)  # so that a missing or changed one is refused now
    return [partial(read, path.absolute()) for path in paths]


def _sharing_a_file(paths: list[Path], origin: Origin) -> list[Reader]:
    """Readers of one temporary file, in which the decoded stems lie end to end."""
    spool = Spool(origin.channels, np.float32)
    for path in paths:
        decoded = _opened(path, origin)
        for piece in pieces(origin.n_samples, _BLOCK):
            spool.append(decoded(piece.start, piece.stop).T)

    def read(offset: int, start: int, stop: int) -> np.ndarray:
        return spool.read(offset + start, offset + stop).T

    return [partial(read, index * origin.n_samples) for index in range(len(paths))]


def _reordered(read: Reader, order: list[int]) -> Reader:
    return lambda start, stop: read(start, stop)[order]


def load_contents(folder: Path) -> Contents:
    with writing_to(folder):
        finish_moving(folder)
    manifest = schema.read_manifest(folder)
    path = folder / schema.FACTORS
    names = schema.tables_in(manifest)
    arrays = read_arrays(path, schema.FACTORS_FORMAT, schema.NEWEST, _ARRAYS, optional=names)
    tables = {name: arrays.pop(name) for name in names if name in arrays}
    try:
        origin = Origin.from_json(manifest, _cover(folder, manifest))
        fit = manifest["factorization"]
        axes = Axes(arrays.pop("frequencies"), float(fit["frame_seconds"]), float(fit["exponent"]))
        constants = {name: fit[name] for name in schema.CONSTANTS}
        lags = 1 if manifest["format_version"] == 1 else int(fit["lags"])
        result = Factorization(**arrays, **constants, lags=lags)
        sources = [
            Source(str(entry["name"]), entry["components"], schema.traits_of(entry))
            for entry in manifest["sources"]
        ]
        for source in sources:
            axes.profiles(result, source.components)  # fails unless the two files belong together
        stems = open_stems(folder, manifest, origin)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, ZeroDivisionError, AttributeError):
        raise schema.damaged(folder / schema.MANIFEST) from None
    return Contents(
        origin=origin,
        settings=manifest["settings"],
        factorization=result,
        axes=axes,
        sources=sources,
        stems=stems,
        tables=tables,
        format_version=manifest["format_version"],
        folder=folder.resolve(),
    )


def _cover(folder: Path, manifest: dict[str, Any]) -> bytes | None:
    """The manifest says only whether there is one. Every stem holds it."""
    if not manifest.get("tags", {}).get("cover"):
        return None
    first_stem = require_file(folder / manifest["sources"][0]["file"])
    return read_tags(first_stem, sr=1).cover  # the rate matters only to markers
