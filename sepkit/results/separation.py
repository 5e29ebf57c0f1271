"""`sepkit.Separation`: a result, as a program or a notebook uses it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from sepkit.audio.formats import Quality
from sepkit.guides.sources import REST
from sepkit.nmf.factorization import Factorization
from sepkit.results.contents import Contents
from sepkit.results.export import as_lossless_as_the_input, as_target, export, format_for
from sepkit.results.load import load_contents
from sepkit.results.manifest import Source
from sepkit.results.names import FILENAME
from sepkit.results.save import save
from sepkit.stems.base import Mixed, in_memory
from sepkit.stems.mix import Mix, Names, amplitude, listed, source_index
from sepkit.stems.traits import describe
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import OnProgress, reporting_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def regrouped(
    contents: Contents, groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float]
) -> Contents:
    old = contents.sources
    if not groups:  # a gain goes to each namesake that has none of its own
        namesakes = contents.settings.get("namesakes", {})
        shared = {own: gain for name, gain in gains.items() for own in namesakes.get(name, ())}
        gains = {name: gain for name, gain in shared.items() if name in contents.names} | {**gains}
    members, weights = _mixing_weights(contents.names, groups, gains)
    sources = []
    for name, indices in members.items():
        components = sorted(k for i in indices for k in old[i].components)
        traits = describe(contents.factorization, components, contents.axes)
        sources.append(Source(name, components, traits))
    remix = {
        "groups": {name: [old[i].name for i in indices] for name, indices in members.items()},
        "gains_db": dict(gains),
    }
    settings = contents.settings | {"remix": [*contents.settings.get("remix", []), remix]}
    stems = Mixed(contents.stems, weights)
    return replace(contents, settings=settings, sources=sources, stems=stems)


def _mixing_weights(
    names: list[str], groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float]
) -> tuple[dict[str, list[int]], np.ndarray]:
    """Each group's members as indices, and a (groups, sources) matrix.

    With no groups at all, each source stays on its own, so that gains can be given alone.
    """
    members = {name: _indices(names, name, group) for name, group in groups.items()}
    members = members or {name: [i] for i, name in enumerate(names)}
    taken = [i for group in members.values() for i in group]
    if twice := next((names[i] for i in taken if taken.count(i) > 1), None):
        raise SettingsError(f"source {twice} is listed twice; put each source in one group")
    if left := [i for i in range(len(names)) if i not in taken]:
        members[REST] = members.get(REST, []) + left
    gains = _by_group(list(members), gains) if groups else _by_source(names, gains)
    weights = np.zeros((len(members), len(names)))
    for row, (name, group) in zip(weights, members.items(), strict=True):
        row[group] = amplitude(name, gains.get(name, 0))
    return members, weights


def _by_group(groups: list[str], gains: Mapping[str, float]) -> dict[str, float]:
    for name in gains:
        if not str(name).isdecimal():
            limits.check_choice("group", name, groups)
    return _by_source(groups, gains)


def _by_source(names: list[str], gains: Mapping[str, float]) -> dict[str, float]:
    named = {names[source_index(names, source)]: gain for source, gain in gains.items()}
    if len(named) < len(gains):
        raise SettingsError("one source has two gains, by its name and its number; give one")
    return named


def _indices(names: list[str], name: str, group: Iterable[int | str]) -> list[int]:
    members = listed(group)
    if not isinstance(name, str) or not name or not members:
        raise SettingsError("every group needs a name and at least one source, as in piano=1,4,5")
    return [source_index(names, member) for member in members]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Separation:
    """The sources of a recording, as `separate` and `load` give them.

    Audio is made on request: `sources` holds all of it in memory, and `save` only a few blocks.

    Attributes
    ----------
    factorization : Factorization
        W and H.
    settings : dict
        The settings that were used, with their defaults filled in, and what the guide found.

    Examples
    --------
    >>> import sepkit
    >>> t = np.arange(16000) / 8000
    >>> audio = np.sin(2 * np.pi * np.where(t < 1, 220, 330) * t)
    >>> result = sepkit.separate(audio, 8000, n_components=2)
    >>> result.regroup({"low": [1]})
    Separation(['low', 'rest'], 2.0 s at 8000 Hz)
    """

    factorization: Factorization
    settings: dict[str, Any]
    _contents: Contents

    @property
    def sr(self) -> int:
        """The sample rate."""
        return self._contents.origin.sr

    @cached_property
    def sources(self) -> dict[str, np.ndarray]:
        """Each source's samples, shaped like the input. They add up to it."""
        origin = self._contents.origin
        samples = self._contents.stems.gather(0, origin.n_samples)
        shaped = samples[:, 0] if origin.is_flat else samples
        return dict(zip(self._contents.names, shaped, strict=True))

    @property
    def components(self) -> dict[str, list[int]]:
        """Each source's columns of W."""
        return {source.name: list(source.components) for source in self._contents.sources}

    @property
    def frequencies(self) -> np.ndarray:
        """The rows of W, in Hz. With lags or examples, W stacks several layers of these rows."""
        return self._contents.axes.frequencies

    @property
    def times(self) -> np.ndarray:
        """The columns of H, in seconds."""
        return self._contents.times

    @property
    def notes(self) -> np.recarray | None:
        """A score's notes as played: records of `part`, `pitch`, `onset` and `offset`."""
        notes = self._contents.tables.get("notes")
        return None if notes is None else notes.copy().view(np.recarray)

    @property
    def pitches(self) -> np.ndarray | None:
        """By score, the MIDI pitch of each row of H, with its tuning; NaN for a drum or a noise."""
        return None if self.notes is None else np.array(self.settings["pitches"], float)

    def read(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Make a range of each source's samples.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last. Beyond either end, a source is silent.

        Returns
        -------
        dict of str to np.ndarray
            Each source, shaped (channels, stop - start).
        """
        stems = self._contents.stems
        samples = np.zeros((*stems.shape[:2], max(stop - start, 0)), stems.dtype)
        first, last = max(start, 0), min(stop, stems.shape[2])
        if first < last:
            samples[..., first - start : last - start] = stems.gather(first, last)
        return dict(zip(self._contents.names, samples, strict=True))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str = "wav",
        bit_depth: int | None = None,
        bitrate: int | None = None,
        filename: str = FILENAME,
        progress: OnProgress | None = None,
    ) -> Path:
        """Write an audio file for each source, `separation.json` and `factors.npz`, all or none.

        Parameters
        ----------
        folder : path
            Where they go. Only an earlier result of the same input is replaced. A file of it that
            was edited is kept under another name, with a warning.
        format : {"wav", "flac", "mp3", "ogg", "m4a", "opus"}
            The format of the stems.
        bit_depth : {16, 24, 32}, optional
            Of a lossless format; 32 is float. The input's by default.
        bitrate : int, optional
            Of a lossy format, in kbit/s.
        filename : str
            A template of {track}, {stem} and {ext}.
        progress : callable, optional
            As in `separate`.

        Returns
        -------
        Path
            The folder.
        """
        with reporting_to(progress):
            quality = Quality(format, bit_depth, bitrate)
            save(self._contents, Path(folder), quality, filename, announce=False)
        return Path(folder)

    def export(
        self,
        path: str | os.PathLike[str] | BinaryIO,
        *,
        keep: Names = None,
        remove: Names = None,
        gains: Mapping[str, float] | None = None,
        format: str | None = None,
        bit_depth: int | None = None,
        bitrate: int | None = None,
        overwrite: bool = False,
        progress: OnProgress | None = None,
    ) -> Path | None:
        """Write the sum of some sources as one file, with the input's tags, whole or not at all.

        Parameters
        ----------
        path : path or binary file
            Its extension gives the format; mp4, mov, mkv and webm keep the input's picture.
        keep, remove : str, int or list of them, optional
            Sources by name, or by number from 1. All are kept by default.
        gains : dict of str to float, optional
            In dB, by source.
        format : str, optional
            The format for an open file, which otherwise gets WAV.
        bit_depth, bitrate : int, optional
            As in `save`.
        overwrite : bool
            Replace an existing file. An input is never replaced.
        progress : callable, optional
            As in `separate`.

        Returns
        -------
        Path or None
            The file's path, or None for an open file.
        """
        target, mix = as_target(path), Mix.of(keep, remove, gains)
        quality = Quality(format_for(target, format), bit_depth, bitrate)
        quality = as_lossless_as_the_input(self._contents, quality)
        with reporting_to(progress):
            export(self._contents, target, mix, quality, overwrite)
        return target if isinstance(target, Path) else None

    def regroup(
        self, groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float] | None = None
    ) -> "Separation":
        """Join sources into groups. Any that are left out go to `rest`.

        Parameters
        ----------
        groups : dict of str to list
            Each new name and its members: sources' names, or their numbers counted from 1.
        gains : dict of str to float, optional
            In dB, by a group's name or its number from 1. With no groups, by a source's.

        Returns
        -------
        Separation
            A new one, whose sources are sums of these.
        """
        return separation_of(regrouped(self._contents, groups, gains or {}))

    def plot(self) -> "Figure":
        """Draw the spectrogram, each source's template and activation, and the convergence.

        Returns
        -------
        matplotlib.figure.Figure
            One figure with all of them.
        """
        from sepkit.results.report.plots import plot_separation

        return plot_separation(self._contents)

    def _repr_html_(self) -> str:
        from sepkit.results.report.page import source_table

        return source_table(self._contents)

    def __repr__(self) -> str:
        seconds, names = self._contents.origin.n_samples / self.sr, self._contents.names
        shown = names if len(names) <= 8 else f"{len(names)} sources"
        return f"Separation({shown}, {seconds:.1f} s at {self.sr} Hz)"

    def __getstate__(self) -> dict[str, Any]:
        """Open files cannot go to another process, so the samples do."""
        stems = in_memory([np.atleast_2d(samples) for samples in self.sources.values()])
        origin = replace(self._contents.origin, upload=None)
        return vars(self) | {"_contents": replace(self._contents, stems=stems, origin=origin)}


def separation_of(contents: Contents) -> Separation:
    return Separation(
        factorization=contents.factorization, settings=contents.settings, _contents=contents
    )


def load(folder: str | os.PathLike[str]) -> Separation:
    """Open a saved separation. A gain that kept its files from clipping is undone.

    Parameters
    ----------
    folder : path
        The folder that holds its `separation.json`.

    Returns
    -------
    Separation
        Its audio is read from the stems' files, on request.

    Examples
    --------
    >>> import sepkit
    >>> t = np.arange(16000) / 8000
    >>> audio = np.sin(2 * np.pi * np.where(t < 1, 220, 330) * t)
    >>> load(sepkit.separate(audio, 8000, n_components=2).save("stems"))
    Separation(['01', '02'], 2.0 s at 8000 Hz)
    """
    return separation_of(load_contents(Path(folder)))
