"""`sepkit.separate`: audio, front-end, guide, factorizer, masks."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.reading import Audio, is_path, open_audio
from sepkit.audio.recording import Recording
from sepkit.errors import SettingsError
from sepkit.frontends import Frontend
from sepkit.guides import Task
from sepkit.guides.traits import Axes, describe
from sepkit.nmf.factorizer import Factorizer
from sepkit.options import Option
from sepkit.separation.activations import factorize_recording
from sepkit.separation.manifest import Origin, Source, stamp_of
from sepkit.separation.result import Separation
from sepkit.separation.settings import Settings
from sepkit.separation.stems import Masked
from sepkit.spectrogram import Spectrogram
from sepkit.threads import pieces, using_threads


def separate(
    audio: Audio,
    sr: int | None = None,
    *,
    n_components: int | str | None = None,
    solver: str | Factorizer = Settings.solver,
    seed: int = 0,
    examples: Mapping[str, Any] | None = None,
    rest: bool = False,
    score: str | os.PathLike[str] | None = None,
    stems: str | None = None,
    n_sources: int | None = None,
    beta: float | None = None,
    sparsity: float | None = None,
    alpha: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    options: Mapping[str, Option] | None = None,
    frontend: str | type[Frontend] | None = None,
    n_fft: int | None = None,
    hop_length: int | None = None,
    window: str | None = None,
    mask_power: float | None = None,
    start: float = 0.0,
    duration: float | None = None,
    n_threads: int | None = None,
) -> Separation:
    """Split audio into sources that add up to it.

    Give at most one of `examples`, `score`, `stems` and `n_sources`; with none, each component is a
    source. A setting left as None takes the value that suits that choice.

    Parameters
    ----------
    audio : a path, or floats shaped (samples,) or (channels, samples) with their `sr`
    n_components : 8 by default, or "auto"; with `examples` or `stems`, the number for each source
    examples : {name: example}
        An example is a file or folder, "PATH@FROM-TO", "@FROM-TO" of the input, an array at the
        input's rate, (array, sr), or a `Dictionary` or its file.
    rest : add a source for what no example explains; a single example always gets one
    score : a MIDI file, aligned or not; gives one source for each part, in track order
    stems : "vocals", "four" or "harmonic"
    n_sources : cluster the components into this many sources
    solver, seed, beta, sparsity, alpha, max_iter, tol, options, n_threads : as in `factorize`
    frontend, n_fft, hop_length, window : how V is made; by default the window is a fixed duration
    mask_power : 1 shares each bin by magnitude, 2 by power; more is harder
    start, duration : the passage to separate, in seconds

    Examples
    --------
    >>> t = np.arange(16000) / 8000
    >>> audio = np.sin(2 * np.pi * np.where(t < 1, 220, 330) * t)
    >>> result = separate(audio, 8000, n_components=2)
    >>> list(result.sources), bool(np.allclose(sum(result.sources.values()), audio))
    (['01', '02'], True)
    """
    keywords = {name: value for name, value in locals().items() if name not in ("audio", "sr")}
    settings = Settings(**keywords)
    recording = open_audio(audio, sr, start=start, duration=duration)
    if sr is not None and sr != recording.sr:
        raise SettingsError(f"{audio} is at {recording.sr} Hz, not {sr}; leave sr out for a file")
    return separate_recording(audio, recording, settings)


def separate_recording(audio: Audio, recording: Recording, settings: Settings) -> Separation:
    guide, frontend = settings.guide, settings.make_frontend(recording.sr)
    spectrogram = Spectrogram(recording, frontend, guide.defaults.context)
    task, axes = Task(spectrogram, settings.fit, audio), Axes.of(spectrogram)
    with using_threads(settings.n_threads):
        plan = guide.plan(task)
        result = factorize_recording(spectrogram, plan, settings.fit)
        result, sources = guide.assign(task, plan, result)
    return Separation(
        factorization=result,
        settings=_record(settings, spectrogram),
        _origin=_origin(audio, recording),
        _sources=[Source(name, own, describe(result, own, axes)) for name, own in sources.items()],
        _axes=axes,
        _stems=Masked(
            spectrogram, result, list(sources.values()), settings.power, settings.n_threads
        ),
    )


def _record(settings: Settings, spectrogram: Spectrogram) -> dict[str, Any]:
    fit, frontend = settings.fit, spectrogram.frontend
    return {
        **settings.guide.record(),
        "solver": fit.solver.name,
        "options": fit.solver.read_options(fit.options),
        **{
            name: getattr(fit, name)
            for name in ("beta", "sparsity", "alpha", "max_iter", "tol", "seed")
        },
        "frontend": frontend.name,
        **{name: getattr(frontend, name) for name in ("n_fft", "hop_length", "window")},
        "context": list(spectrogram.context),
        "mask_power": settings.power,
        "start": settings.start,
        "duration": settings.duration,
    }


def _origin(audio: Any, recording: Recording) -> Origin:
    if is_path(audio):
        path = Path(audio)
        name, identity, stamp = path.name, os.path.realpath(path), stamp_of(path)
    else:
        digest = hashlib.sha256()
        for piece in pieces(recording.n_samples, 2**18):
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
    )
