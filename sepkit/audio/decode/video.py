"""A video whose picture goes out again beside new sound."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sepkit.audio.decode import containers
from sepkit.audio.decode.excerpt import Excerpt, behind_tags
from sepkit.utils.errors import InputError


@dataclass(frozen=True)
class Video:
    source: os.PathLike[str]
    stream: int  # the audio stream that is replaced, from 0
    time_zero: float  # on the container's clock, as `Stream.time_zero`
    start: float  # of the new sound, in seconds after that
    duration: float | None  # None is to the end

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with open(self.source, "rb") as file:
            container = containers.open_container(Excerpt(file, behind_tags(file)))
            if container is None:
                raise InputError(f"{self.source} can no longer be read; check the file")
            with container:
                yield container


def has_picture(source: os.PathLike[str]) -> bool:
    with open(source, "rb") as file:
        if (container := containers.open_container(Excerpt(file, behind_tags(file)))) is None:
            return False
        with container:
            return bool(containers.pictures_of(container))
