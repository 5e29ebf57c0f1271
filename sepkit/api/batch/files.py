"""`sepkit.separate_files`: many inputs, each to its own folder or file."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sepkit.api.batch.job import Outcome
from sepkit.api.batch.paths import (
    Track,
    check_meant_as_a_folder,
    expand,
    names_one_file,
    note_if_named_like_a_file,
    place_by_folder,
    place_files,
    place_folders,
)
from sepkit.api.batch.runners import checked_count, run_all
from sepkit.api.batch.separation import Delivery, SeparationJob, choose_quality
from sepkit.api.request import Request
from sepkit.audio.inputs import Upload
from sepkit.audio.likeness import format_like
from sepkit.guides.marks.labels import Labels, read_labels
from sepkit.guides.sources import REST
from sepkit.results.export import as_target
from sepkit.results.names import FILENAME
from sepkit.stems.mix import Mix, Names
from sepkit.utils.errors import SettingsError

PathLike = str | os.PathLike[str]


def separate_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike = "separated",
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    skip_existing: bool = False,
    tree: bool = False,
    format: str | None = None,
    bit_depth: int | None = None,
    bitrate: int | None = None,
    filename: str = FILENAME,
    report: bool = False,
    mix: bool = False,
    keep: Names = None,
    remove: Names = None,
    gains: Mapping[str, float] | None = None,
    overwrite: bool = False,
    callback: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """Separate files, and the audio files under folders. One failure does not stop the rest.

    Parameters
    ----------
    inputs : path or list of paths
        Files or folders. "-" is standard input.
    output : path
        Gets a folder for each track, or with `mix` a file. It may also be that one file, or "-".
    n_jobs : int
        Tracks at a time, each in its own process; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files.
    skip_existing : bool
        Leave tracks that have a finished result, whatever its settings.
    tree : bool
        Mirror the subfolders of the inputs in the output.
    format, filename : str, optional
        As in `Separation.save`. A mix's format may be "input".
    bit_depth, bitrate : int, optional
        As in `Separation.save`.
    report : bool
        Also write each track's listening page.
    mix : bool
        Write one file for each track, in place of its stems.
    keep, remove : str, int or list of them, optional
        As in `Separation.export`. They imply `mix`.
    gains : dict of str to float, optional
        As in `Separation.export`. They imply `mix`.
    overwrite : bool
        As in `Separation.export`.
    callback : callable, optional
        Gets each outcome as it comes, and the number of tracks.
    **settings
        The keywords of `separate`.

    Returns
    -------
    list of Outcome
        One for each track, in order, with its `input`, `status` ("done", "skipped" or "failed"),
        `folder` and `sources` or else `file`, `summary`, `notes`, `error` and its
        `traceback`.

    Examples
    --------
    >>> import numpy as np, soundfile
    >>> soundfile.write("tone.wav", 0.5 * np.sin(np.arange(8000)), 8000)
    >>> [outcome.status for outcome in separate_files(["tone.wav", "lost.wav"], n_components=2)]
    ['done', 'failed']
    """
    n_jobs = checked_count(n_jobs, scheduler)
    is_mix = mix or any(choice is not None for choice in (keep, remove, gains))
    one_file = as_target(output) if is_mix and names_one_file(output) else None
    if not is_mix:
        check_meant_as_a_folder(output)
    elif not one_file:
        note_if_named_like_a_file(output)
    delivery = Delivery(
        quality=choose_quality(format, bit_depth, bitrate, one_file),
        mix=Mix.of(keep, remove, gains) if is_mix else None,
        filename=filename,
        report=report,
        overwrite=overwrite,
        skip_existing=skip_existing,
    )
    if delivery.mix and isinstance(settings.get("marks"), str | os.PathLike):
        settings["marks"], by_name = _labels_that_count(Path(settings["marks"]), delivery.mix)
        delivery = replace(delivery, mix=by_name)
    request = Request(**settings)
    if delivery.mix and (names := request.chosen_guide.source_names):
        delivery.mix.weights(names)  # refuses a misspelt source before the work

    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    tracks, empty = expand(given, None if one_file else Path(output))
    if one_file and len(tracks) > 1:
        raise SettingsError(f"{len(tracks)} tracks cannot all go to one file; give a folder")
    targets = [one_file] * len(tracks) if one_file else _targets(tracks, delivery, output, tree)
    jobs = [
        SeparationJob(track.input, target, request, delivery)
        for track, target in zip(tracks, targets, strict=True)
    ]
    return run_all(jobs, empty, n_jobs, scheduler, callback)


def _labels_that_count(path: Path, mix: Mix) -> tuple[Labels, Mix]:
    """Leave out labels that the mix treats as it does the rest, such as chapters.

    The sources' numbers then change, so the mix comes back with names in their place.
    """
    labels = read_labels(path)
    names = [*labels, REST]
    *weights, of_rest = mix.weights(names)
    counted = {name for name, own in zip(labels, weights, strict=True) if own != of_rest}
    if not counted:
        return labels, mix
    mix = mix.by_name(names)
    listed = counted.union(mix.keep or [], mix.remove, mix.gains)
    marks = {name: labels[name] if name in counted else [] for name in labels if name in listed}
    return Labels(path, marks), mix


def _targets(tracks: list[Track], delivery: Delivery, output: PathLike, tree: bool) -> list[Path]:
    def places(inputs: list[Path | Upload], folder: Path) -> list[Path]:
        if not delivery.mix:
            return place_folders(inputs, folder)
        return place_files(inputs, folder, [format_like(own, delivery.quality) for own in inputs])

    return place_by_folder(tracks, Path(output), tree, places)
