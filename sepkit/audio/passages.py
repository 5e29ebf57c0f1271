"""Where an example comes from: `PATH`, `PATH@FROM-TO`, `@FROM-TO` of the input, or an array."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sepkit.audio.decode.open import require_file
from sepkit.audio.inputs import Upload, as_upload, audio_files, name_of
from sepkit.audio.reader import is_path, open_audio
from sepkit.audio.recording import Recording
from sepkit.utils.errors import InputError, SettingsError

# Of a folder, no more files are kept beyond this: 95 s of stereo at 44.1 kHz.
_KEPT_SAMPLES = 2**23

_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):(?=[0-5]?\d(?!\d)))?(\d+(?:\.\d*)?|\.\d+)")


def read_time(text: str) -> float:
    """Read `12.5`, `1:02.5` or `1:00:02.5` as seconds."""
    if not (match := _TIME.fullmatch(text.strip())):
        raise SettingsError(f"{text!r} is not a time; write seconds as 12.5, or minutes as 1:02.5")
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds


@dataclass(frozen=True, eq=False)
class Passage:
    audio: Any  # a path or an array; None is the input that is being separated
    sr: int | None = None
    start: float = 0.0
    duration: float | None = None
    _decoded: dict[Any, Recording] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, example: Any) -> "Passage":
        if isinstance(example, tuple) and len(example) == 2 and isinstance(example[1], int | float):
            return cls(*example)
        if not is_path(example) or isinstance(example, Upload):
            return cls(as_upload(example))
        path, at, times = os.fspath(example).rpartition("@")
        if not at or os.path.exists(example) or (path and not re.fullmatch(r"[\d\s:.,-]*", times)):
            return cls(_existing(os.fspath(example)))
        first, dash, last = times.partition("-")
        if not dash:
            raise SettingsError(f"the passage @{times} needs two times, as in @0-2.5")
        start, stop = read_time(first), read_time(last)
        if stop <= start:
            raise SettingsError(f"the passage @{times} must end after it starts")
        return cls(_existing(path) if path else None, None, start, stop - start)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_decoded": {}}  # temporary files cannot go to a worker

    def __str__(self) -> str:
        times = f"@{self.start:g}-{self.start + self.duration:g}" if self.duration else ""
        return (
            f"{self.audio if is_path(self.audio) else '' if self.audio is None else 'array'}{times}"
        )

    def in_words(self) -> str:
        if not self.duration:
            return name_of(self.audio) if is_path(self.audio) else "the example"
        times = f"{self.start:g} to {self.start + self.duration:g} s"
        return times if self.audio is None else f"{times} of {name_of(self.audio)}"

    def recordings(
        self,
        name: str,
        sr: int | None,
        of_input: Callable[[float, float | None], Recording] | None = None,
    ) -> Iterator[Recording]:
        """Yield the recordings one at a time, and keep the first for a batch's next track.

        `sr` is for an array that came without its own.
        """
        if (audio := self.audio) is None:
            if of_input is None:
                raise SettingsError(f"{self} needs a file before the @, as in noise.wav{self}")
            yield of_input(self.start, self.duration)
            return
        is_folder = is_path(audio) and os.path.isdir(audio)
        files = audio_files(Path(audio)) if is_folder else [audio]
        if not files:
            raise InputError(f"{audio} has no audio files; give a folder that has some")
        room = _KEPT_SAMPLES if is_path(audio) else 0  # an array needs no decoding
        for file in files:
            recording = (room > 0 and self._decoded.get(file)) or open_audio(
                file, self.sr or sr, start=self.start, duration=self.duration, name=name
            )
            if room > 0:  # one of any length may be kept, as a long one lies on disk
                self._decoded[file] = recording
            room -= recording.n_samples * recording.channels
            yield recording


def _existing(text: str) -> Path:
    """Absolute, so that a worker elsewhere finds it too."""
    if not text:
        raise SettingsError("an example needs a path, or a passage of the input such as @0-2.5")
    return (Path(text) if os.path.isdir(text) else require_file(Path(text))).absolute()
