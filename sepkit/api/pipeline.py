"""From a recording to a result: front-end, guide, factorizer, stems."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.api.framing import context_for
from sepkit.api.request import Request
from sepkit.api.splits import checked_split, stems_of
from sepkit.audio.reader import Audio, is_path, open_audio
from sepkit.audio.recording import Recording
from sepkit.audio.tag_reading import read_tags
from sepkit.audio.tags import Tags
from sepkit.audio.uploads import Upload, by_its_name, identity_of, name_of
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import NotatedSplit, Split
from sepkit.guides.task import Task
from sepkit.results.contents import Contents
from sepkit.results.manifest import Source
from sepkit.results.origin import Origin, stamp_of
from sepkit.stems.traits import Axes, describe
from sepkit.utils.feedback import listening
from sepkit.utils.options import as_plain
from sepkit.utils.threads import pieces, using_threads

_DIGEST_BLOCK = 2**18


def make_task(audio: Audio, recording: Recording, request: Request) -> Task:
    settings = request.fit_settings
    context = context_for(request.chosen_guide.defaults, settings.lags)

    def passage(start: float, duration: float | None) -> Recording:
        with listening(on_note=lambda _: None):  # the input's faults have been noted once
            wanted: dict[str, Any] = request.passage | {"start": start, "duration": duration}
            return open_audio(audio, recording.sr, **wanted)

    spectrogram = Spectrogram(recording, request.frontend_at(recording.sr), context)
    return Task(spectrogram, settings, request.chosen("mask_power"), request.start, passage)


def separate_recording(audio: Audio, recording: Recording, request: Request) -> Contents:
    guide, task = request.chosen_guide, make_task(audio, recording, request)
    with using_threads(request.n_threads):
        split = checked_split(guide, task)
    stems = stems_of(split, guide.name, task.spectrogram, task.mask_power)
    stems.n_threads = request.n_threads
    result, axes = split.factorization, Axes.of(task.spectrogram)
    groups = {name: [int(k) for k in columns] for name, columns in split.sources.items()}
    return Contents(
        origin=origin_of(audio, recording, request.start, request.stream),
        settings=_record(request, task.spectrogram, split),
        factorization=result,
        axes=axes,
        sources=[Source(name, own, describe(result, own, axes)) for name, own in groups.items()],
        stems=stems,
        notes=split.notes if isinstance(split, NotatedSplit) else None,
    )


def _record(request: Request, spectrogram: Spectrogram, split: Split) -> dict[str, Any]:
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
        tags=tags.of_passage(start, recording.seconds, recording.sr),
        upload=upload,
    )
