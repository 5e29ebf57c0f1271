"""All that a separation is, as the plain data that folders, pages and plots are made from."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.formats import FileFormat, Quality
from sepkit.audio.tags import Tags
from sepkit.nmf.factorization import Factorization
from sepkit.results.manifest import Source
from sepkit.stems.base import Stems
from sepkit.stems.traits import Axes

_INPUT_KEYS = ("name", "identity", "stamp", "sr", "channels", "n_samples", "encoding", "is_flat")


@dataclass(frozen=True, kw_only=True)
class Origin:
    """`identity` is its resolved path, or else a digest of its bytes or samples."""

    name: str
    identity: str
    stamp: list[int] | None  # a file's size and time of change
    sr: int
    channels: int
    n_samples: int
    encoding: str
    is_flat: bool  # shaped (samples,), not (channels, samples)
    speakers: tuple[str, ...] | None = None
    time_zero: float = 0.0
    tags: Tags = field(default_factory=Tags)
    upload: os.PathLike[str] | None = None  # where bytes or a pipe's content are kept for now

    def in_quality(self, quality: Quality) -> FileFormat:
        return quality.holding(self.sr, self.channels, self.encoding, self.speakers)

    def to_json(self) -> dict[str, Any]:
        """`input` has fixed keys, as older releases refuse any other."""
        return {
            "input": {key: getattr(self, key) for key in _INPUT_KEYS},
            "speakers": self.speakers,
            "time_zero": self.time_zero,
            "tags": self.tags.to_json(),
        }

    @classmethod
    def from_json(cls, manifest: dict[str, Any], cover: bytes | None) -> "Origin":
        return cls(
            **manifest["input"],
            speakers=tuple(manifest.get("speakers") or ()) or None,
            time_zero=float(manifest.get("time_zero", 0)),
            tags=Tags.from_json(manifest["tags"], cover) if "tags" in manifest else Tags(),
        )


def stamp_of(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    origin: Origin
    settings: dict[str, Any]
    factorization: Factorization
    axes: Axes
    sources: list[Source]
    stems: Stems
    tables: dict[str, np.ndarray]  # record arrays by name, such as the notes of a score
    format_version: int  # the oldest that describes it, lags aside
    folder: Path | None = None  # that it was loaded from

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.sources]

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.factorization.H.shape[1]) * self.axes.frame_seconds
