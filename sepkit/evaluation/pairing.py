"""Which estimate stands for which true stem, or for which sum of them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from sepkit.audio.recording import Recording
from sepkit.evaluation.metrics import Reader, products, si_sdr
from sepkit.utils.feedback import note

_CATCH_ALLS = (
    "accompaniment",
    "background",
    "backing",
    "instrumental",
    "no_vocals",
    "other",
    "residual",
    "rest",
)
_NEGATIONS = ("minus", "no", "non", "without")
_SUM_SLACK = 0.01  # of a stem's energy; room for rounding, clipping and a lossy codec


@dataclass
class Pairing:
    truths: dict[str, list[Recording]]  # each audible one, as the recordings that add up to it
    sums: dict[str, list[str]]  # the truths that are made of others, and their parts
    estimates: dict[str, str] = field(default_factory=dict)  # by truth

    @property
    def parts(self) -> list[str]:
        return [name for name in self.truths if name not in self.sums]

    def unestimated(self) -> list[str]:
        covered = {part for name in self.estimates for part in self._parts_of(name)}
        return [name for name in self.parts if name not in covered]

    def divisions(self) -> dict[tuple[str, ...], list[str]]:
        """Map sets of truths that hold every sound once to the truths to be scored in each."""
        divisions: dict[tuple[str, ...], list[str]] = {}
        for name in self.truths:
            divisions.setdefault(self._division_with(name), []).append(name)
        return divisions

    def _division_with(self, truth: str) -> tuple[str, ...]:
        """Choose the set with this truth that is nearest to how the estimates divide the mix."""
        estimated = sorted(self.estimates, key=lambda name: len(self._parts_of(name)))
        chosen, covered = set(), set[str]()
        for name in (truth, *estimated, *self.parts):
            if covered.isdisjoint(self._parts_of(name)):
                chosen.add(name)
                covered.update(self._parts_of(name))
        return tuple(name for name in self.truths if name in chosen)

    def _parts_of(self, truth: str) -> list[str]:
        return self.sums.get(truth, [truth])


def reader(stems: Sequence[Sequence[Recording]]) -> Reader:
    """Make a reader of stems that are each the sum of their recordings."""
    return lambda start, stop: np.array(
        [sum(part.read(start, stop).astype(np.float64) for part in stem) for stem in stems]
    )


def pair(
    references: Mapping[str, Recording], estimates: Mapping[str, Recording], n_samples: int
) -> Pairing:
    """Pair stems by name, then by best match. A catch-all takes all that the others leave."""
    truths = {name: [stem] for name, stem in references.items() if stem.peak > 0}
    pairing = Pairing(truths, _find_sums(truths, n_samples))
    named = _by_name(references, estimates)
    pairing.estimates = {name: named[name] for name in truths if name in named}
    spare = [name for name in estimates if name not in named.values()]
    catch_all = None
    if len(pairing.unestimated()) > len(spare):
        catch_all = next(filter(_is_catch_all, spare), None)
    spare = [name for name in spare if name != catch_all]
    unpaired = [name for name in truths if name not in pairing.estimates]
    if unpaired and spare:
        wanted = reader([truths[name] for name in unpaired])
        offered = reader([[estimates[name]] for name in spare])
        fits = si_sdr(*products(wanted, offered, n_samples))
        for row, column in zip(*linear_sum_assignment(fits, maximize=True), strict=True):
            pairing.estimates[unpaired[row]] = spare[column]
    if catch_all:
        _give_the_rest(pairing, catch_all)
    return pairing


def _by_name(references: Collection[str], estimates: Collection[str]) -> dict[str, str]:
    """Find, for each reference, the estimate with its name, or else the only one ending in it."""
    named = {name: name for name in references if name in estimates}
    known = [*references, *_CATCH_ALLS]
    endings = {
        estimate: _ending(estimate, known) for estimate in estimates if estimate not in named
    }
    for name in references:
        claimants = [estimate for estimate, ending in endings.items() if ending == name]
        if len(claimants) == 1:
            named.setdefault(name, claimants[0])
    return named


def _ending(name: str, known: Collection[str]) -> str | None:
    """Find the longest known name that `name` ends in. "no drums" is not drums, nor "take 2" 2."""
    words = _words(name)
    for first in range(len(words)):
        for candidate in known:
            if _words(candidate) == words[first:] and not candidate.isdigit():
                return None if first and words[first - 1] in _NEGATIONS else candidate
    return None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _give_the_rest(pairing: Pairing, catch_all: str) -> None:
    left = pairing.unestimated()
    if not left:
        return
    ready_made = (name for name, parts in pairing.sums.items() if parts == left)
    truth = left[0] if len(left) == 1 else next(ready_made, catch_all)
    if truth == catch_all:
        pairing.truths[truth] = [stem for name in left for stem in pairing.truths[name]]
        pairing.sums[truth] = left
        note(f"{catch_all} is scored against {' + '.join(left)}, which nothing else estimates")
    pairing.estimates[truth] = catch_all


def _is_catch_all(name: str) -> bool:
    return _ending(name, _CATCH_ALLS) is not None


def _find_sums(truths: Mapping[str, list[Recording]], n_samples: int) -> dict[str, list[str]]:
    """Find the stems that others add up to. There are few enough to try every subset."""
    names, read = list(truths), reader(list(truths.values()))
    gram = products(read, read, n_samples)[1]
    # (subsets, stems): a row of 0 and 1 for each, from the bits of its number.
    subsets = (np.arange(2 ** len(names))[:, None] >> np.arange(len(names))) & 1
    sums: dict[int, np.ndarray] = {}
    for i in np.argsort(-gram.diagonal(), kind="stable").tolist():  # the loudest first
        subsets_without = subsets[subsets[:, i] == 0]
        differences = subsets_without - np.eye(len(names))[i]
        errors = np.vecdot(differences @ gram, differences)  # the energy of each difference
        parts = subsets_without[errors.argmin()]
        # Two equal tracks may both be in the mixture, unless one is named as a sum.
        fewest = 1 if _is_catch_all(names[i]) else 2
        if errors.min() < _SUM_SLACK * gram[i, i] and parts.sum() >= fewest:
            subsets = subsets_without
            # An earlier sum that holds this one gains its parts.
            sums = {j: own + own[i] * parts for j, own in sums.items()} | {i: parts}
    found = {
        names[i]: [names[j] for j in np.flatnonzero(parts) if j not in sums]
        for i, parts in sums.items()
    }
    for name, members in found.items():
        note(f"the true {name} is {' + '.join(members)}, so the mixture counts that sound once")
    return found
