"""Reading a separation back from its folder."""

from pathlib import Path
from typing import Any

from sepkit.audio.decode.open import require_file
from sepkit.audio.tag_reading import read_tags
from sepkit.nmf.factorization import Factorization
from sepkit.results import manifest as schema
from sepkit.results.contents import Contents
from sepkit.results.manifest import Source
from sepkit.results.origin import Origin
from sepkit.results.staging import finish_moving
from sepkit.results.stem_reading import open_stems
from sepkit.stems.traits import Axes
from sepkit.utils.errors import InputError
from sepkit.utils.files import read_arrays, writing_to

_ARRAYS = ("W", "H", "objective", "frequencies")


def load_contents(folder: Path) -> Contents:
    with writing_to(folder):
        finish_moving(folder)
    manifest = schema.read_manifest(folder)
    path = folder / schema.FACTORS
    arrays = read_arrays(path, schema.FACTORS_FORMAT, schema.NEWEST, _ARRAYS, optional=["notes"])
    notes = arrays.pop("notes", None)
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
        notes=notes,
        folder=folder.resolve(),
    )


def _cover(folder: Path, manifest: dict[str, Any]) -> bytes | None:
    """The manifest says only whether there is one. Every stem holds it."""
    if not manifest.get("tags", {}).get("cover"):
        return None
    first_stem = require_file(folder / manifest["sources"][0]["file"])
    return read_tags(first_stem, sr=1).cover  # the rate matters only to markers
