"""Reading a separation back from its folder."""

from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.decoders import require_file
from sepkit.audio.output_layouts import stored_order
from sepkit.audio.reading import open_written
from sepkit.audio.recording import sample_dtype
from sepkit.audio.tag_reading import read_tags
from sepkit.errors import InputError
from sepkit.nmf.factorization import Factorization
from sepkit.sounds.traits import Axes
from sepkit.stems.base import Mixed, Reader, Stems, Stored
from sepkit.storage import open_file_room, read_arrays, writing_to
from sepkit.store import manifest as schema
from sepkit.store.contents import Contents
from sepkit.store.manifest import Source
from sepkit.store.origin import Origin
from sepkit.store.staging import finish_moving


def load_contents(folder: Path) -> Contents:
    with writing_to(folder):
        finish_moving(folder)
    manifest = schema.read_manifest(folder)
    names = ("W", "H", "objective", "frequencies")
    arrays = read_arrays(
        folder / schema.FACTORS, schema.FACTORS_FORMAT, schema.NEWEST, names, ["notes"]
    )
    notes = arrays.pop("notes", None)
    try:
        origin, fit = (
            Origin.from_json(manifest, _cover(folder, manifest)),
            manifest["factorization"],
        )
        axes = Axes(arrays.pop("frequencies"), float(fit["frame_seconds"]), float(fit["exponent"]))
        constants = {name: fit[name] for name in schema.CONSTANTS}
        result = Factorization(**arrays, **constants, lags=int(fit.get("lags", 1)))
        sources = [
            Source(str(entry["name"]), entry["components"], schema.traits_of(entry))
            for entry in manifest["sources"]
        ]
        for source in sources:
            axes.profiles(result, source.components)  # fails unless the two files belong together
        stems = _open_stems(folder, manifest, origin)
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
        notes=notes,
        folder=folder.resolve(),
    )


def _cover(folder: Path, manifest: dict[str, Any]) -> bytes | None:
    if not manifest.get("tags", {}).get("cover"):
        return None
    return read_tags(require_file(folder / manifest["sources"][0]["file"]), 1).cover


def _open_stems(folder: Path, manifest: dict[str, Any], origin: Origin) -> Stems:
    """A gain that kept the files from clipping is undone."""
    count = len(manifest["sources"])
    if open_file_room(count) < count:
        raise InputError(
            f"{folder} has {count} stems, more than this process may have open;"
            f" raise the limit, as with ulimit -n {2 * count + 64}"
        )
    shape = (count, origin.channels, origin.n_samples)
    readers = [open_written(folder / e["file"], origin.sr, *shape[1:]) for e in manifest["sources"]]
    if manifest["output"]["format"] == "ogg" and "speakers" not in manifest:
        # Such a result has its channels in the input's order, not in Vorbis's.
        readers = [_reordered(read, stored_order("ogg", origin.channels)) for read in readers]
    stems = Stored(readers, shape, sample_dtype(origin.encoding))
    return stems if manifest["gain"] == 1 else Mixed(stems, np.eye(count) * (1 / manifest["gain"]))


def _reordered(read: Reader, order: list[int]) -> Reader:
    return lambda start, stop: read(start, stop)[order]
