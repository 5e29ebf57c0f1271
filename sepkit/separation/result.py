"""The result of a separation, and reading one back from its folder."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepkit.audio.output_layouts import stored_order
from sepkit.audio.reading import open_written
from sepkit.audio.recording import sample_dtype
from sepkit.errors import InputError, OutputError
from sepkit.guides.traits import Axes, describe
from sepkit.nmf.result import Factorization
from sepkit.separation import manifest as schema
from sepkit.separation import saving
from sepkit.separation.groups import mixing_weights
from sepkit.separation.manifest import Origin, Source
from sepkit.separation.names import FILENAME
from sepkit.separation.staging import finish_moving
from sepkit.separation.stems import Mixed, Stems, Stored
from sepkit.storage import open_file_room, read_arrays, writing_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Separation:
    """Made by `sepkit.separate` and `sepkit.load`.

    `factorization` holds W and H, and `settings` what they were found with. Audio is made on
    request: `sources` holds all of it in memory, and `save` never more than a few blocks.
    """

    factorization: Factorization
    settings: dict[str, Any]
    _origin: Origin
    _sources: list[Source]
    _axes: Axes
    _stems: Stems
    _made_from: frozenset[Path] = field(
        default_factory=frozenset
    )  # folders, which stay as they are

    @property
    def sr(self) -> int:
        return self._origin.sr

    @cached_property
    def sources(self) -> dict[str, np.ndarray]:
        """Each source's samples, shaped like the input. They add up to it."""
        samples = self._stems.gather(0, self._origin.n_samples)
        return dict(
            zip(self._names, samples[:, 0] if self._origin.is_flat else samples, strict=True)
        )

    @property
    def components(self) -> dict[str, list[int]]:
        """Each source's columns of W."""
        return {source.name: list(source.components) for source in self._sources}

    @property
    def frequencies(self) -> np.ndarray:
        """The rows of W, in Hz. Separating by example stacks five layers of these rows."""
        return self._axes.frequencies

    @property
    def times(self) -> np.ndarray:
        """The columns of H, in seconds."""
        return np.arange(self.factorization.H.shape[1]) * self._axes.frame_seconds

    @property
    def _names(self) -> list[str]:
        return [source.name for source in self._sources]

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str = "wav",
        bit_depth: int | None = None,
        filename: str = FILENAME,
    ) -> Path:
        """Write an audio file for each source, `separation.json` and `factors.npz`, all or none."""
        if "remix" in self.settings and Path(folder).resolve() in self._made_from:
            raise OutputError(f"{folder} holds the original of this remix; choose another folder")
        saving.save(self, Path(folder), format, bit_depth, filename)
        return Path(folder)

    def regroup(
        self, groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float] | None = None
    ) -> "Separation":
        """A new separation whose sources are sums of these. Any left out go to `rest`.

        A member is a source's name, or its number counted from 1 as the files are. `gains` are in
        dB, by group.
        """
        names, members, weights = mixing_weights(self._names, groups, gains or {})
        sources = []
        for name, indices in zip(names, members, strict=True):
            components = sorted(k for i in indices for k in self._sources[i].components)
            sources.append(
                Source(name, components, describe(self.factorization, components, self._axes))
            )
        remix = {
            "groups": {n: [self._names[i] for i in m] for n, m in zip(names, members, strict=True)},
            "gains_db": dict(gains or {}),
        }
        return replace(
            self,
            settings=self.settings | {"remix": [*self.settings.get("remix", []), remix]},
            _sources=sources,
            _stems=Mixed(self._stems, weights),
        )

    def plot(self) -> "Figure":
        """The spectrogram, each source's template and activation, and the convergence curve."""
        from sepkit.report.plots import plot_separation

        return plot_separation(self)

    def _repr_html_(self) -> str:
        from sepkit.report.notebook import source_table

        return source_table(self)

    def __repr__(self) -> str:
        seconds = self._origin.n_samples / self.sr
        return f"Separation({self._names}, {seconds:.1f} s at {self.sr} Hz)"

    def __getstate__(self) -> dict[str, Any]:
        """Open files cannot go to another process, so the samples do."""
        readers = [_Slices(np.atleast_2d(samples)) for samples in self.sources.values()]
        return vars(self) | {"_stems": Stored(readers, self._stems.shape, self._stems.dtype)}


@dataclass
class _Slices:
    samples: np.ndarray

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.samples[:, start:stop]


def load(folder: str | os.PathLike[str]) -> Separation:
    """Open a saved separation. A gain that kept its files from clipping is undone."""
    folder = Path(folder)
    with writing_to(folder):
        finish_moving(folder)
    manifest = schema.read_manifest(folder)
    if open_file_room(count := len(manifest["sources"])) < count:
        raise InputError(
            f"{folder} has {count} stems, more than this process may have open;"
            f" raise the limit, as with ulimit -n {2 * count + 64}"
        )
    names = ("W", "H", "objective", "frequencies")
    arrays = read_arrays(
        folder / schema.FACTORS, saving.FACTORS_FORMAT, schema.FORMAT_VERSION, names
    )
    try:
        origin, fit, entries = (
            Origin(**manifest["input"], speakers=tuple(manifest.get("speakers") or ()) or None),
            manifest["factorization"],
            manifest["sources"],
        )
        axes = Axes(arrays.pop("frequencies"), float(fit["frame_seconds"]), float(fit["exponent"]))
        result = Factorization(**arrays, **{name: fit[name] for name in saving.CONSTANTS})
        sources = [Source(str(e["name"]), e["components"], schema.traits_of(e)) for e in entries]
        for source in sources:
            axes.profiles(result, source.components)  # fails unless the two files belong together
        shape = (len(sources), origin.channels, origin.n_samples)
        readers = [open_written(folder / e["file"], origin.sr, *shape[1:]) for e in entries]
        if manifest["output"]["format"] == "ogg" and "speakers" not in manifest:
            # Such a result has its channels in the input's order, not in Vorbis's.
            order = stored_order("ogg", origin.channels)
            readers = [lambda a, b, read=read: read(a, b)[order] for read in readers]  # type: ignore[misc]
        stems: Stems = Stored(readers, shape, sample_dtype(origin.encoding))
        if manifest["gain"] != 1:
            stems = Mixed(stems, np.eye(len(sources)) * (1 / manifest["gain"]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, ZeroDivisionError):
        raise schema.damaged(folder / schema.MANIFEST) from None
    return Separation(
        factorization=result,
        settings=manifest["settings"],
        _origin=origin,
        _sources=sources,
        _axes=axes,
        _stems=stems,
        _made_from=frozenset([folder.resolve()]),
    )
