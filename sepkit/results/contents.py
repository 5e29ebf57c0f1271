"""All that a separation is, as the plain data that folders, pages and plots are made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.nmf.factorization import Factorization
from sepkit.results.manifest import Source
from sepkit.results.origin import Origin
from sepkit.stems.base import Stems
from sepkit.stems.traits import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    origin: Origin
    settings: dict[str, Any]
    factorization: Factorization
    axes: Axes
    sources: list[Source]
    stems: Stems
    notes: np.ndarray | None = None  # of a score: records of part, pitch, onset and offset
    folder: Path | None = None  # that it was loaded from

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.sources]

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.factorization.H.shape[1]) * self.axes.frame_seconds
