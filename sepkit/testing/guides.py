"""The conformance checks for a guide."""

from collections.abc import Iterator, Mapping

import numpy as np

from sepkit.api.pipeline import make_task
from sepkit.api.request import Request
from sepkit.api.splits import checked_split, stems_of
from sepkit.audio.reader import open_audio
from sepkit.guides.base import Guide
from sepkit.testing.factorizers import ConformanceError
from sepkit.utils.errors import PluginError, SepkitError
from sepkit.utils.feedback import listening
from sepkit.utils.options import Option

_TOLERANCE = 1e-3  # of the recording's peak
_SECONDS = 3


def check_guide(
    guide: Guide | type[Guide] | str, *, options: Mapping[str, Option] | None = None
) -> None:
    """Run a guide (its name, class or object), with these `options`, on small recordings.

    Checks its sources and its factorization, finite stems that add up and do not depend on the
    blocks that they are asked for in, determinism, silence, and very short input. It may refuse
    any recording but the first, a stereo one, with a `sepkit.SepkitError`.

    >>> check_guide("stems", options={"stems": "vocals"})
    """
    request = Request(guide=guide, guide_options=options)
    for number, (situation, audio, sr) in enumerate(_situations()):
        try:
            with listening(on_note=lambda _: None):
                first, second = (_stems(request, audio, sr) for _ in range(2))
            if not np.array_equal(first, second):
                raise PluginError(
                    f"guide {request.chosen_guide.name} is not deterministic; keep no state"
                    " between recordings, and seed any generator from task.settings.seed"
                )
        except SepkitError as error:
            if isinstance(error, PluginError) or number == 0:
                raise ConformanceError(f"{error} (with {situation})") from error


def _situations() -> Iterator[tuple[str, np.ndarray, int]]:
    def music(sr: int) -> np.ndarray:
        t = np.arange(_SECONDS * sr) / sr
        low, high = np.sin(2 * np.pi * 220 * t) * (t < 2), np.sin(2 * np.pi * 587 * t) * (t > 1)
        hits = np.random.default_rng(0).normal(size=len(t)) * np.exp(-40 * (t % 0.4))
        return (np.array([[0.3, 0.1, 0.2], [0.1, 0.3, 0.2]]) @ [low, high, hits]).astype("f4")

    yield "stereo music", music(16_000), 16_000
    yield "mono at 44.1 kHz", music(44_100)[:1], 44_100
    yield "three channels, one silent", np.pad(music(8000), ((0, 1), (0, 0))), 8000
    yield "nothing but silence", np.zeros((2, _SECONDS * 8000), np.float32), 8000
    yield "a hundred samples", music(8000)[:, :100], 8000


def _stems(request: Request, audio: np.ndarray, sr: int) -> np.ndarray:
    guide, length = request.chosen_guide, audio.shape[1]
    task = make_task(audio, open_audio(audio, sr), request)
    split = checked_split(guide, task)
    stems = stems_of(split, guide.name, task.spectrogram, task.mask_power)
    tolerance = _TOLERANCE * np.abs(audio).max()
    whole, cut = stems.read(0, length), length // 3
    in_parts = np.dstack([stems.read(0, cut), stems.read(cut, length)])
    if np.abs(in_parts - whole).max() > tolerance:
        raise PluginError(
            f"the stems of guide {guide.name} depend on the range that is asked for;"
            " compute a margin around it, as recordings are written in blocks"
        )
    return whole
