"""From a recording to a result: front-end, guide, factorizer, stems."""

import hashlib
import json
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.api.request import Request, context_for
from sepkit.audio.inputs import Upload, as_upload, by_its_name, identity_of, name_of
from sepkit.audio.reader import Audio, at_rate, excerpt_of, is_path, open_audio
from sepkit.audio.recording import Recording
from sepkit.audio.tags import Tags, of_passage, read_tags
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import (
    SETTINGS,
    Guide,
    Split,
    StoredSplit,
    Task,
    check_settings_named,
    wiener_masks_of,
)
from sepkit.nmf.factorization import Factorization
from sepkit.results.contents import Contents, Origin, stamp_of
from sepkit.results.manifest import Source
from sepkit.stems.base import Rendered, Stems
from sepkit.stems.masks import Masked, shares
from sepkit.stems.traits import Axes, describe
from sepkit.utils import limits
from sepkit.utils.errors import PluginError, blaming
from sepkit.utils.feedback import listening, note
from sepkit.utils.options import as_plain
from sepkit.utils.threads import pieces, using_threads

_ROUNDING = 1e-3  # of the recording's peak

_DIGEST_BLOCK = 2**18


def checked_split(guide: Guide, task: Task) -> Split:
    with blaming(f"guide {guide.name}"):
        split = guide.split(task)
        fault = _first_fault(split, guide, task.spectrogram)
    if fault:
        raise PluginError(f"guide {guide.name} {fault}")
    return split


def _first_fault(split: Split, guide: Guide, spectrogram: Spectrogram) -> str | None:
    if not isinstance(split, Split) or not isinstance(split.factorization, Factorization):
        return "must return Split(factorization, sources) from split"
    W, H = split.factorization.W, split.factorization.H
    shape = (len(W) // split.factorization.lags, H.shape[1])
    if shape != (wanted := (spectrogram.n_rows, spectrogram.n_frames)):
        return f"gave a model of the shape {shape}, where V has {wanted}; use task.factorize"
    names = list(split.sources)
    if not 1 <= len(names) <= limits.SOURCES or not all(isinstance(n, str) and n for n in names):
        return f"must give from 1 to {limits.SOURCES} sources, each named by text"
    if guide.source_names is not None and names != list(guide.source_names):
        return f"gave the sources {names}, but its source_names are {list(guide.source_names)}"
    for name, columns in split.sources.items():
        if not all(isinstance(k, Integral) and 0 <= int(k) < len(H) for k in columns):
            return f"must give {name} columns of W, as whole numbers from 0 to {len(H) - 1}"
    if not (split.masks or split.samples or any(map(len, split.sources.values()))):
        return "gave no source any columns of W, and neither masks nor samples"
    if split.masks and split.samples:
        return "gave both masks and samples; give at most one"
    return None


def stems_of(split: Split, name: str, task: Task) -> Stems:
    """Make the stems of the guide `name`. Its masks or samples are checked on each use."""
    spectrogram = task.spectrogram
    recording, count = spectrogram.recording, len(split.sources)

    def masks(frames: np.ndarray) -> np.ndarray:
        who, plane = f"masks of guide {name}", (spectrogram.n_bins, len(frames))
        with blaming(who):
            answer = split.masks and split.masks(frames)
        shapes = [(count, *plane), (count, recording.channels, *plane)]
        weights = _checked(who, answer, shapes, may_be_negative=False)
        weights = weights.astype(np.result_type(weights, np.float32))
        return shares(weights, 1).astype(np.float32)

    def samples(start: int, stop: int) -> np.ndarray | None:
        who = f"samples of guide {name}"
        with blaming(who):
            answer = split.samples and split.samples(int(start), int(stop))
        if answer is None:
            return None
        shapes = [(count, recording.channels, stop - start)]
        values = _checked(who, answer, shapes, may_be_negative=True)
        missing = values.sum(axis=0) - recording.read(start, stop)
        if np.abs(missing).max() > _ROUNDING * recording.peak:
            raise PluginError(f"the {who} do not add up to the recording")
        return values

    if split.samples:
        return Rendered(recording, samples, count)
    chosen = masks if split.masks else wiener_masks_of(task, split)
    return Masked(spectrogram, chosen, count)


def _checked(
    who: str, answer: object, shapes: Sequence[tuple[int, ...]], may_be_negative: bool
) -> np.ndarray:
    values = np.asarray(answer)
    if values.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise PluginError(f"{who} gave the shape {values.shape}, not {wanted}")
    is_real = values.dtype.kind in "bfiu"
    least = -(limits.PEAK**2) if may_be_negative else 0
    if not (is_real and least <= values.min() <= values.max() < np.inf):  # false of NaN too
        kinds = "NaN, infinite, complex" + ("" if may_be_negative else " or negative")
        raise PluginError(f"{who} gave {kinds} values; guard its divisions")
    return values


def open_passage(audio: Any, sr: int | None, request: Request) -> tuple[Audio, Recording]:
    """The user's audio in a form that can be read again, and the passage that is asked for."""
    if not isinstance(audio, Recording):
        source = as_upload(audio)
        return source, at_rate(open_audio(source, sr, **request.passage), sr)
    source, recording = as_upload(audio.source), audio
    if any(request.passage.values()):  # it holds the whole of one stream
        recording = open_audio(source, recording.sr, **request.passage)
    return source, at_rate(recording, sr)


def make_task(audio: Any, recording: Recording, request: Request) -> Task:
    settings = request.fit_settings
    context = context_for(request.chosen_guide.defaults, settings.lags)

    def passage(start: float, duration: float | None) -> Recording:
        first = round(start * recording.sr) - round(request.start * recording.sr)
        if duration and 0 <= first < first + duration * recording.sr <= recording.n_samples:
            return excerpt_of(recording, first, max(round(duration * recording.sr), 1))
        with listening(on_note=lambda _: None):  # the input's faults have been noted once
            wanted: dict[str, Any] = request.passage | {"start": start, "duration": duration}
            return open_audio(audio, recording.sr, **wanted)

    spectrogram = Spectrogram(recording, request.frontend_at(recording.sr), context)
    return Task(spectrogram, settings, request.chosen("mask_power"), request.start, passage)


def separate_recording(audio: Audio, recording: Recording, request: Request) -> Contents:
    guide, task = request.chosen_guide, make_task(audio, recording, request)
    with using_threads(request.n_threads):
        split = checked_split(guide, task)
    unused = _unused_settings(request, split)
    stems = stems_of(split, guide.name, task)
    stems.n_threads = request.n_threads
    result, axes = split.factorization, Axes.of(task.spectrogram)
    groups = {name: [int(k) for k in columns] for name, columns in split.sources.items()}
    return Contents(
        origin=origin_of(audio, recording, request.start, request.stream),
        settings=_record(request, task.spectrogram, split, unused),
        factorization=result,
        axes=axes,
        sources=[Source(name, own, describe(result, own, axes)) for name, own in groups.items()],
        stems=stems,
        tables=dict(split.tables) if isinstance(split, StoredSplit) else {},
        format_version=split.format_version if isinstance(split, StoredSplit) else 1,
    )


def _unused_settings(request: Request, split: Split) -> set[str]:
    """Find the settings that did not shape these stems, and note any that the user gave."""
    guide = request.chosen_guide
    used = guide.used_settings if split.used_settings is None else split.used_settings
    check_settings_named(guide.name, used)
    unused = set(SETTINGS) - (set(used) & set(guide.used_settings))
    if given := [name for name in request.given_settings if name in unused]:
        names = ", ".join(f"`{name}`" for name in given)
        note(f"the guide {guide.name} does not use {names} for these stems; leave that out")
    return unused


def _record(
    request: Request, spectrogram: Spectrogram, split: Split, unused: set[str]
) -> dict[str, Any]:
    """The settings as they were used, and as they will be read back from the manifest."""
    guide, fit, frontend = request.chosen_guide, request.fit_settings, spectrogram.frontend
    model = ("beta", "lags", "sparsity", "alpha", "max_iter", "tol", "seed")
    record = {
        "solver": fit.solver.name,
        "options": fit.solver.read_options(fit.options),
        **{name: getattr(fit, name) for name in model},
        "frontend": frontend.name,
        **{name: getattr(frontend, name) for name in ("n_fft", "hop_length", "window")},
        "context": spectrogram.context,
        "mask_power": request.chosen("mask_power"),
        **request.passage,
    }
    own = request.guide_record | dict(split.found)
    own = {f"guide_{key}" if key in {*record, "guide", "remix"} else key: own[key] for key in own}
    record = {name: value for name, value in record.items() if name not in unused}
    text = json.dumps({"guide": guide.name} | own | record, default=as_plain)
    return json.loads(text, parse_constant=lambda _: None)  # JSON has no NaN


def origin_of(
    audio: Any, recording: Recording, start: float = 0, stream: int | None = None
) -> Origin:
    upload, tags = audio if isinstance(audio, Upload) else None, Tags()
    if is_path(audio):
        name, identity = name_of(audio), identity_of(audio)
        stamp = None if upload else stamp_of(Path(audio))
        with by_its_name(audio):
            tags = read_tags(Path(audio), recording.sr, stream)
    else:
        digest = hashlib.sha256()
        for piece in pieces(recording.n_samples, _DIGEST_BLOCK):
            digest.update(recording.read(piece.start, piece.stop).data)
        name, identity, stamp = "audio", f"sha256:{digest.hexdigest()}", None
    return Origin(
        name=name,
        identity=identity,
        stamp=stamp,
        sr=recording.sr,
        channels=recording.channels,
        n_samples=recording.n_samples,
        encoding=recording.encoding,
        is_flat=recording.channels == 1 and (is_path(audio) or np.ndim(audio) == 1),
        speakers=recording.speakers,
        time_zero=recording.time_zero,
        tags=of_passage(tags, start, recording.seconds, recording.sr),
        upload=upload,
    )
