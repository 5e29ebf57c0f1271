"""Which sources go into one file, and how loud."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np

from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

Names = str | int | Iterable[str | int] | None  # a source is a name, or a number from 1
Namesakes = Mapping[str, Sequence[str]]  # the sources that had one name, by the first of them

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

    def by_name(self, names: Sequence[str]) -> "Mix":
        """The same mix, with each source spelt as in `names`, and none given by number."""

        def spelt(source: str | int) -> str:
            return names[source_index(names, source)]

        keep = None if self.keep is None else listed([*map(spelt, self.keep)])
        gains = {spelt(source): gain for source, gain in self.gains.items()}
        return Mix(keep, [*map(spelt, self.remove)], gains)

    def weights(self, names: Sequence[str], namesakes: Namesakes | None = None) -> np.ndarray:
        """A factor for each of these sources."""
        meant = partial(sources_meant, names, namesakes or {})
        is_kept = np.full(len(names), self.keep is None)
        is_kept[[index for source in self.keep or [] for index in meant(source)]] = True
        is_kept[[index for source in self.remove for index in meant(source)]] = False
        if not is_kept.any():
            raise SettingsError(f"no source is left; keep at least one of {', '.join(names)}")
        weights = is_kept.astype(np.float64)
        for source in sorted(self.gains, key=lambda own: -len(meant(own))):  # one's own gain wins
            if not (kept := [index for index in meant(source) if is_kept[index]]):
                raise SettingsError(f"{source} has a gain but is left out; keep it, or give none")
            weights[kept] = amplitude(source, self.gains[source])
        return weights


def listed(names: Names) -> list[str | int]:
    if isinstance(names, str | int | Integral):
        return [names if isinstance(names, str) else int(names)]
    return [] if names is None else list(names)


def amplitude(name: object, decibels: float) -> float:
    limits.check_number(f"the gain of {name}, in dB,", decibels, -np.inf, _MOST_GAIN)
    return 10 ** (decibels / 20)


def sources_meant(names: Sequence[str], namesakes: Namesakes, source: object) -> list[int]:
    """A name takes every source that had it, as both hands of a piano do. A number takes one."""
    index = source_index(names, source)
    is_name = names[index].casefold() == str(source).casefold()
    others = namesakes.get(names[index], ()) if is_name else ()
    return [at for at, name in enumerate(names) if at == index or name in others]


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
