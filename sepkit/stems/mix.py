"""Which sources go into one file, and how loud."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

Names = str | int | Iterable[str | int] | None  # a source is a name, or a number from 1

_MOST_GAIN = 60  # dB


@dataclass(frozen=True)
class Mix:
    keep: list[str | int] | None
    remove: list[str | int]
    gains: dict[str, float]

    @classmethod
    def of(cls, keep: Names, remove: Names, gains: Mapping[str, float] | None) -> "Mix":
        for name, decibels in (gains or {}).items():
            amplitude(name, decibels)
        return cls(None if keep is None else listed(keep), listed(remove), {**(gains or {})})

    def weights(self, names: Sequence[str]) -> np.ndarray:
        """A factor for each of these sources."""
        is_kept = np.full(len(names), self.keep is None)
        is_kept[[source_index(names, source) for source in self.keep or []]] = True
        is_kept[[source_index(names, source) for source in self.remove]] = False
        if not is_kept.any():
            raise SettingsError(f"no source is left; keep at least one of {', '.join(names)}")
        weights = is_kept.astype(np.float64)
        for source, decibels in self.gains.items():
            if not is_kept[index := source_index(names, source)]:
                raise SettingsError(f"{source} has a gain but is left out; keep it, or give none")
            weights[index] = amplitude(source, decibels)
        return weights


def listed(names: Names) -> list[str | int]:
    if isinstance(names, str | int | Integral):
        return [names if isinstance(names, str) else int(names)]
    return [] if names is None else list(names)


def amplitude(name: object, decibels: float) -> float:
    limits.check_number(f"the gain of {name}, in dB,", decibels, -np.inf, _MOST_GAIN)
    return 10 ** (decibels / 20)


def source_index(names: Sequence[str], source: object) -> int:
    if isinstance(source, str) and source in names:
        return names.index(source)
    if str(source).isdecimal() and 1 <= int(str(source)) <= len(names):
        return int(str(source)) - 1
    alike = [at for at, name in enumerate(names) if name.casefold() == str(source).casefold()]
    if len(alike) == 1:
        return alike[0]
    fix = f"use one of {', '.join(names)}, or a number from 1 to {len(names)}"
    if all(name.isdecimal() for name in names) and not str(source).isdecimal():
        fix = f"separate with `stems='four'` to get vocals, drums and bass by name, or {fix}"
    raise SettingsError(f"there is no source {source!r}; {fix}")
