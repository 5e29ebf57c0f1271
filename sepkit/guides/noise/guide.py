"""Taking out a steady noise, given an example of it or none."""

import re
from pathlib import Path
from typing import Any

from sepkit.audio.passages import Passage
from sepkit.guides.base import Guide, Split
from sepkit.guides.examples.dictionary import Dictionary
from sepkit.guides.noise.splitting import PAUSES, REDUCE, example_samples, split_noise
from sepkit.guides.task import Task
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

AUTO, CLEAN, NOISE = "auto", "clean", "noise"
_MOST_REDUCED = 120  # dB
_BARE_TIMES = re.compile(r"[\d:.]{1,12}-[\d:.]{1,12}")


class Noise(Guide):
    name = "noise"
    summary = "A steady noise, and all else"
    source_names = (CLEAN, NOISE)

    def __init__(self, noise: Any = None, reduce: float = REDUCE) -> None:
        limits.check_number("reduce, in dB,", reduce, 0, _MOST_REDUCED)
        if isinstance(noise, str) and _BARE_TIMES.fullmatch(noise) and not Path(noise).exists():
            raise SettingsError(f"a passage of the recording needs an @; write @{noise}")
        is_auto = noise is None or (isinstance(noise, str) and noise == AUTO)
        self.noise, self.reduce = AUTO if is_auto else Passage.of(noise), reduce
        example = getattr(self.noise, "audio", None)
        if isinstance(example, Dictionary) or (
            isinstance(example, Path) and example.suffix.lower() == ".npz"
        ):
            raise SettingsError("a dictionary has no level; give the noise as audio")

    def split(self, task: Task) -> Split:
        sr, example, origin = task.spectrogram.recording.sr, None, PAUSES
        if isinstance(self.noise, Passage):
            example = example_samples(self.noise.recordings("the noise", sr, task.passage), sr)
            origin = self.noise.in_words()
        return split_noise(task, example, origin, self.reduce, self.source_names, NOISE)
