"""`separate`, `denoise` and `open_recording`: the Python doors onto the pipeline."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec

import numpy as np

from sepkit.api.pipeline import separate_recording
from sepkit.api.request import Request
from sepkit.audio.inputs import as_upload
from sepkit.audio.reader import Audio, at_rate, open_audio
from sepkit.audio.recording import Recording
from sepkit.guides.noise.guide import AUTO, CLEAN, REDUCE
from sepkit.results.separation import Separation, separation_of
from sepkit.utils.feedback import OnProgress, reporting_to

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class _Call(Request):
    """The arguments of `separate`."""

    audio: Audio | Recording
    sr: int | None = None
    progress: OnProgress | None = field(default=None, kw_only=True)


def _called_as(
    call: Callable[Arguments, _Call],
) -> Callable[[Callable[[_Call], Separation]], Callable[Arguments, Separation]]:
    """Gives a function the arguments of a dataclass, so that each is declared once."""

    def decorate(function: Callable[[_Call], Separation]) -> Callable[Arguments, Separation]:
        signature = inspect.signature(call).replace(return_annotation=Separation)

        @functools.wraps(function)
        def door(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Separation:
            signature.bind(*arguments, **keywords)  # so that a mistake is told in plain terms
            return function(call(*arguments, **keywords))

        door.__signature__ = signature  # type: ignore[attr-defined]
        return door

    return decorate


@_called_as(_Call)
def separate(call: _Call) -> Separation:
    """Split audio into sources that add up to it.

    Give at most one of `examples`, `score`, `stems`, `n_sources`, `noise`, `marks` and `guide`;
    with none, each component is a source. A setting left as None takes the value that suits it.

    Parameters
    ----------
    audio : a path, file object, bytes or `Recording`; or (samples,) or (channels, samples) at `sr`
    n_components : 8 by default, or "auto"; with `examples` or `stems`, the number for each source
    examples : {name: example}
        An example is a file or folder, "PATH@FROM-TO", "@FROM-TO" of the input, an array at the
        input's rate, (array, sr), or a `Dictionary` or its file.
    rest : add a source for what no example or part explains; a single one always gets it
    score : a MIDI or MusicXML file, in any key or tempo; gives one source for each part, in order
    staves : a source for each staff of a MusicXML part, such as a piano's two
    stems : "vocals", "four" or "harmonic"
    n_sources : this many sources, by position if the channels tell, and else by timbre
    noise, reduce : as in `sepkit.denoise`, or "auto"; gives the sources `clean` and `noise`
    marks : {name: [(start, stop) or (start, stop, low, high)]} in seconds and Hz, or a label file
        Each sound is taken out where it is marked, and nowhere else. The remainder is `rest`.
    guide, guide_options : an installed guide's name and its options, or a `sepkit.plugin.Guide`
    solver, options, seed, beta, lags, sparsity, alpha, max_iter, tol, n_threads : see `factorize`
    frontend, n_fft, hop_length, window : how V is made; by default the window is a fixed duration
    mask_power : 1 shares each bin by magnitude, 2 by power; more is harder
    start, duration : the passage to separate, in seconds
    stream : a file's audio stream, counted from 1
    progress : called with (stage, share done); a true result raises `sepkit.Cancelled`

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(16000) / 8000
    >>> audio = np.sin(2 * np.pi * np.where(t < 1, 220, 330) * t)
    >>> result = separate(audio, 8000, n_components=2)
    >>> list(result.sources), bool(np.allclose(sum(result.sources.values()), audio))
    (['01', '02'], True)
    """
    with reporting_to(call.progress):
        if isinstance(call.audio, Recording):
            audio, recording = as_upload(call.audio.source), call.audio
            if any(call.passage.values()):  # it holds the whole of the first stream
                recording = open_audio(audio, recording.sr, **call.passage)
        else:
            audio = as_upload(call.audio)
            recording = open_audio(audio, call.sr, **call.passage)
        return separation_of(separate_recording(audio, at_rate(recording, call.sr), call))


def open_recording(
    audio: Audio, sr: int | None = None, *, progress: OnProgress | None = None
) -> Recording:
    """Decode `audio` once, to read any part of it, or to separate it many times.

    A long recording waits in a temporary file. `sr` and `progress` are as in `sepkit.separate`.

    >>> import numpy as np
    >>> open_recording(np.ones(8000), 8000).read(7998, 8002)
    array([[1., 1., 0., 0.]])
    """
    source = as_upload(audio)
    with reporting_to(progress):
        recording = at_rate(open_audio(source, sr), sr)
    recording.source = source
    return recording


def denoise(
    audio: Audio,
    sr: int | None = None,
    *,
    noise: Any = None,
    reduce: float = REDUCE,
    progress: OnProgress | None = None,
) -> np.ndarray:
    """The recording with its steady noise turned down, shaped like the input.

    Parameters
    ----------
    audio, sr, progress : as in `sepkit.separate`
    noise : the noise alone, at its level in the recording; without it, the pauses serve
        A file, "PATH@FROM-TO", "@FROM-TO" of the input, an array at its rate, or (array, sr).
    reduce : how far the noise goes down at most, in dB

    Examples
    --------
    >>> hiss = np.random.default_rng(0).normal(0, 0.01, 32000)
    >>> tone = np.sin(np.arange(32000)) * (np.arange(32000) > 16000)
    >>> clean = denoise(tone + hiss, 8000, noise="@0-1")
    >>> bool(np.std(clean - tone) < 0.003)
    True
    """
    example = AUTO if noise is None else noise
    return separate(audio, sr, noise=example, reduce=reduce, progress=progress).sources[CLEAN]
