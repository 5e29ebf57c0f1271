"""`separate`, `denoise` and `open_recording`: the Python doors onto the pipeline."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sepkit.api.pipeline import open_passage, separate_recording
from sepkit.api.request import Request
from sepkit.audio.inputs import as_upload
from sepkit.audio.reader import Audio, at_rate, open_audio
from sepkit.audio.recording import Recording
from sepkit.frontends import Frontend
from sepkit.guides.base import Guide
from sepkit.guides.noise.guide import AUTO, CLEAN, REDUCE
from sepkit.nmf.factorizer import Factorizer
from sepkit.results.separation import Separation, separation_of
from sepkit.utils.feedback import OnProgress, reporting_to
from sepkit.utils.options import Option


def separate(
    audio: Audio | Recording,
    sr: int | None = None,
    *,
    n_components: int | str | None = None,
    examples: Mapping[str, Any] | None = None,
    rest: bool = False,
    score: str | os.PathLike[str] | None = None,
    staves: bool = False,
    stems: str | None = None,
    n_sources: int | None = None,
    noise: Any = None,
    reduce: float | None = None,
    mode: str | None = None,
    marks: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    strength: float | Mapping[str, float] | None = None,
    tracks: Mapping[str, Any] | None = None,
    guide: str | Guide | type[Guide] | None = None,
    guide_options: Mapping[str, Option] | None = None,
    solver: str | Factorizer = "mm-log",
    options: Mapping[str, Option] | None = None,
    seed: int = 0,
    beta: float | None = None,
    lags: int | None = None,
    sparsity: float | None = None,
    alpha: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    frontend: str | type[Frontend] | None = None,
    n_fft: int | None = None,
    hop_length: int | None = None,
    window: str | None = None,
    mask_power: float | None = None,
    start: float = 0.0,
    duration: float | None = None,
    stream: int | None = None,
    n_threads: int | None = None,
    progress: OnProgress | None = None,
) -> Separation:
    """Split audio into sources that add up to it.

    Give at most one of `examples`, `score`, `stems`, `n_sources`, `noise`, `marks`, `tracks` and
    `guide`; with none, each component is a source. A setting left as None takes the value that
    suits the guide. One that the guide does not use gets a note, and is left out of the result's
    `settings`.

    Parameters
    ----------
    audio : path, file object, bytes, Recording or np.ndarray
        An array holds floats, shaped (samples,) or (channels, samples).
    sr : int, optional
        The sample rate of an array. A file has its own.
    n_components : int or "auto", optional
        How many components, 8 by default. With `examples` or `stems`, the number for each source.
    examples : dict of str to example, optional
        A sound for each source: a file or folder, "PATH@FROM-TO", "@FROM-TO" of the input, an
        array at the input's rate, (array, sr), or a `Dictionary` or its file.
    rest : bool
        Add a source for what no example or part explains. A single one always gets it.
    score : path, optional
        A MIDI or MusicXML file, in any key or tempo. Each part is a source, in order.
    staves : bool
        Give a source for each staff of a MusicXML part, such as a piano's two.
    stems : {"vocals", "four", "harmonic", "kit"}, optional
        Named stems, found from musical cues. "kit" splits a drum track into its five pieces.
    n_sources : int, optional
        This many sources, by position if the channels tell, and else by timbre.
    noise : example or "auto", optional
        As in `denoise`. The sources are `clean` and `noise`.
    reduce : float, optional
        With `noise`, as in `denoise`.
    mode : {"auto", "speech", "steady"}, optional
        Likewise.
    marks : dict of str to list of tuple, or path, optional
        For each sound, (start, stop) or (start, stop, low, high) in seconds and Hz; or a label
        file. Each is taken out where it is marked, and nowhere else. The remainder is `rest`.
    strength : float or dict of str to float, optional
        With `marks`, from 0 to 10, for all or by name. Under 1, the default, takes less.
    tracks : dict of str to audio, optional
        Recordings that are themselves in the mix: a file, an array at the input's rate, or
        (array, sr). Each is found and subtracted wherever it plays. The remainder is `rest`.
    guide : str or sepkit.plugin.Guide, optional
        An installed guide's name, or a guide itself.
    guide_options : dict, optional
        That guide's own options.
    solver : str or sepkit.plugin.Factorizer
        As in `factorize`.
    options : dict, optional
        The solver's own options.
    seed, lags, max_iter : int, optional
        As in `factorize`.
    beta, sparsity, alpha, tol : float, optional
        As in `factorize`.
    frontend : str or type of sepkit.plugin.Frontend, optional
        How V is made from the spectra.
    n_fft, hop_length : int, optional
        The window's length and step, in samples. By default the window is a fixed duration.
    window : str, optional
        The window's shape.
    mask_power : float, optional
        1 shares each bin by magnitude, and 2 by power. More is harder.
    start, duration : float, optional
        The passage to separate, in seconds.
    stream : int, optional
        A file's audio stream, counted from 1.
    n_threads : int, optional
        All cores by default. The result does not depend on it.
    progress : callable, optional
        Called with (stage, share done). A true result raises `Cancelled`.

    Returns
    -------
    Separation
        The sources, whose audio is made on request.

    See Also
    --------
    separate_files : Many files, each to its folder.

    Examples
    --------
    >>> t = np.arange(16000) / 8000
    >>> audio = np.sin(2 * np.pi * np.where(t < 1, 220, 330) * t)
    >>> result = separate(audio, 8000, n_components=2)
    >>> list(result.sources), bool(np.allclose(sum(result.sources.values()), audio))
    (['01', '02'], True)
    """
    arguments = locals()
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    with reporting_to(progress):
        return separation_of(separate_recording(*open_passage(audio, sr, request), request))


def denoise(
    audio: Audio,
    sr: int | None = None,
    *,
    noise: Any = None,
    reduce: float = REDUCE,
    mode: str = AUTO,
    progress: OnProgress | None = None,
) -> np.ndarray:
    """Turn a recording's noise down.

    Parameters
    ----------
    audio : path, file object, bytes or np.ndarray
        As in `separate`.
    sr : int, optional
        The sample rate of an array.
    noise : example, optional
        The noise alone, at its level in the recording: a file, "PATH@FROM-TO", "@FROM-TO" of the
        input, an array at its rate, or (array, sr). Without it, the recording itself serves.
    reduce : float
        How far the noise goes down at most, in dB.
    mode : {"auto", "speech", "steady"}
        "speech" follows a noise that changes, and would take held notes for it. "steady" suits
        any sound. "auto" is "steady" with an example, and else chooses for each passage.
    progress : callable, optional
        As in `separate`.

    Returns
    -------
    np.ndarray
        The cleaned samples, shaped like the input.

    References
    ----------
    Ephraim and Malah (1984). Speech enhancement using a minimum mean-square error short-time
    spectral amplitude estimator.

    Gerkmann and Hendriks (2012). Unbiased MMSE-based noise power estimation with low complexity
    and low tracking delay.

    Examples
    --------
    >>> hiss = np.random.default_rng(0).normal(0, 0.01, 32000)
    >>> tone = np.sin(np.arange(32000)) * (np.arange(32000) > 16000)
    >>> clean = denoise(tone + hiss, 8000, noise="@0-1")
    >>> bool(np.std(clean - tone) < 0.003)
    True
    """
    example = AUTO if noise is None else noise
    result = separate(audio, sr, noise=example, reduce=reduce, mode=mode, progress=progress)
    return result.sources[CLEAN]


def open_recording(
    audio: Audio, sr: int | None = None, *, progress: OnProgress | None = None
) -> Recording:
    """Decode audio once, to read any part of it, or to separate it many times.

    Parameters
    ----------
    audio : path, file object, bytes or np.ndarray
        As in `separate`.
    sr : int, optional
        The sample rate of an array.
    progress : callable, optional
        As in `separate`.

    Returns
    -------
    Recording
        The samples. A long recording waits in a temporary file.

    Examples
    --------
    >>> open_recording(np.ones(8000), 8000).read(7998, 8002)
    array([[1., 1., 0., 0.]])
    """
    source = as_upload(audio)
    with reporting_to(progress):
        recording = at_rate(open_audio(source, sr), sr)
    recording.source = source
    return recording
