"""Choosing the rank: hide some entries, fit the rest, and see which rank predicts them best."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sepkit.nmf.data import checked_matrix, seen_entries
from sepkit.nmf.fit import fit
from sepkit.nmf.kernels.reference import entry_divergences
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import listening, note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HELD_OUT = 0.1
TOL = 1e-4  # half the iterations of a final fit; the rest do not change the order of the ranks

_HIGHEST_RANK = 64  # of a search; the user's own ranks may go higher
_GROWTH = 1.5  # from one rank of a search to the next
_PATIENCE = 2  # ranks beyond the best, as one of them may have met a poor local minimum
_ENOUGH_ENTRIES = 5000  # held out over all repeats; a small matrix needs several to get there
_MOST_REPEATS = 5  # by default
_WILD_SHARE = 0.002  # of the held-out entries: the worst count as the next worst does
_TIE = 0.001  # a rank whose error is within this share of the least is as good
_EXACT = 1e-5  # of a constant model's error; what is left below it is the solver's, not the rank's
_LEAST_KAPPA = 1e-9  # of V's mean, so that a zero has a finite score
_LARGE = 10**6  # entries; a sparse matrix with more is not made dense in silence
_TOO_LARGE = 10**8
_BYTES_PER_ENTRY = 80  # V, the weights and the splits, with the fit's copies of them


@dataclass(frozen=True, eq=False, kw_only=True)
class RankSelection:
    """How well each rank predicts entries that it was not fitted to.

    Attributes
    ----------
    best : int
        The smallest rank whose held-out error is as good as the least, to within 0.1%.
    ranks : ndarray of int
        The ranks that were tried, ascending.
    held_out_error : ndarray
        For each rank, the mean divergence of a held-out entry, by weight. The worst 0.2% count
        as the next worst does, so that one wild entry cannot decide.
    training_error : ndarray
        The same measure of the entries that were fitted.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> V = np.random.default_rng(0).poisson(20, (30, 40))
    >>> sepkit.select_rank(V, [1, 2, 3])
    RankSelection(best=1, ranks=[1, 2, 3])
    """

    best: int
    ranks: np.ndarray
    held_out_error: np.ndarray
    training_error: np.ndarray

    def plot(self) -> "Figure":
        """Draw both errors against the rank.

        Returns
        -------
        matplotlib.figure.Figure
            One panel, with the best rank marked.
        """
        from sepkit.nmf.plots import plot_ranks

        return plot_ranks(self.ranks, self.held_out_error, self.training_error, self.best)

    def __repr__(self) -> str:
        return f"RankSelection(best={self.best}, ranks={self.ranks.tolist()})"


def cross_validate(
    V: Any,
    weights: Any,
    settings: FitSettings,
    *,
    ranks: Iterable[int] | None = None,
    held_out: float = HELD_OUT,
    n_repeats: int | None = None,
) -> RankSelection:
    """Score the given ranks, or search for the best. Every rank meets the same splits."""
    given = None if ranks is None else _checked_ranks(ranks)
    limits.check_number("held_out", held_out, 0.001, 0.5)
    if n_repeats is not None:
        limits.check_integer("n_repeats", n_repeats, 1, limits.RESTARTS)
    if settings.sparsity is None and settings.alpha is None:
        # The default penalty's bias shrinks with the rank, which would decide on clean data.
        settings = replace(settings, sparsity=0)
    _check_size(V)
    V, weights = seen_entries(V, weights)
    beta, rng = settings.beta, np.random.default_rng(settings.seed)
    splits = _splits(weights > 0, held_out, n_repeats, rng)
    seeds = rng.integers(limits.SEED, size=len(splits)).tolist()
    notes: list[str] = []
    level = float(np.average(V, weights=weights.astype(np.float64))) or 1.0

    def error_of(model: np.ndarray, kappa: float, entries: np.ndarray) -> float:
        offset = np.float64(max(kappa, _LEAST_KAPPA * level))
        errors = entry_divergences(V[entries] + offset, model[entries] + offset, beta)
        return _robust_mean(errors.clip(0), weights[entries])

    def errors_of(rank: int) -> Iterator[tuple[float, ...]]:
        for is_held, seed in zip(splits, seeds, strict=True):
            training = np.where(is_held, 0, weights)
            with listening(on_note=notes.append):
                result = fit(V, rank, replace(settings, seed=seed), weights=training)
            model = result.model()
            yield tuple(error_of(model, result.kappa, part) for part in (is_held, training > 0))

    exact = _EXACT * error_of(np.full(V.shape, level), 0, weights > 0) + _rounding(level, beta)
    highest = min(*V.shape, _HIGHEST_RANK)
    held: dict[int, float] = {}
    fitted: dict[int, float] = {}
    waiting = given or [1]
    while waiting:
        for rank in waiting:
            held[rank], fitted[rank] = np.mean(list(errors_of(rank)), axis=0)
        best = _smallest_as_good(held, exact)
        waiting = [] if given else _next_ranks(sorted(held), best, highest)

    for message in dict.fromkeys(notes):  # once, and not for every fit
        note(message)
    tried = sorted(held)
    _note_edge(tried, best)
    return RankSelection(
        best=best,
        ranks=np.array(tried),
        held_out_error=np.array([held[rank] for rank in tried]),
        training_error=np.array([fitted[rank] for rank in tried]),
    )


def _checked_ranks(ranks: Iterable[int]) -> list[int]:
    is_many = isinstance(ranks, Iterable) and not isinstance(ranks, str)
    if not (listed := list(ranks) if is_many else []):
        raise SettingsError(f"`ranks` must list some ranks, such as range(1, 11), not {ranks!r}")
    for rank in listed:
        limits.check_integer("each of `ranks`", rank, 1, limits.COMPONENTS)
    return sorted(set(map(int, listed)))


def _check_size(V: Any) -> None:
    """A held-out zero differs from a fitted one, which a sparse matrix cannot express."""
    if not hasattr(V, "toarray"):
        return
    rows, columns = checked_matrix("V", V).shape
    gigabytes = rows * columns * _BYTES_PER_ENTRY / 1e9
    cost = f"dense, which for {rows} x {columns} takes about {gigabytes:.1f} GB"
    if rows * columns > _TOO_LARGE:
        raise InputError(
            f"choosing the rank would make the sparse matrix {cost};"
            " choose it on some of the samples, or pass a dense array"
        )
    if rows * columns > _LARGE:
        note(f"choosing the rank makes the sparse matrix {cost}; fewer samples would take less")


def _splits(
    is_seen: np.ndarray, share: float, n_repeats: int | None, rng: np.random.Generator
) -> list[np.ndarray]:
    """Flag the entries that each repeat holds out. Every row and column keeps one to fit."""
    count = math.ceil(share * np.count_nonzero(is_seen))
    splits = []
    for _ in range(n_repeats or min(math.ceil(_ENOUGH_ENTRIES / max(count, 1)), _MOST_REPEATS)):
        lots = np.where(is_seen, rng.random(is_seen.shape), -1)
        is_last = (lots == lots.max(axis=0)) | (lots == lots.max(axis=1, keepdims=True))
        spare = np.flatnonzero(is_seen & ~is_last)
        is_held = np.zeros(is_seen.shape, bool)
        is_held.flat[rng.choice(spare, min(count, len(spare)), replace=False)] = True
        if is_held.any():
            splits.append(is_held)
    if not splits:
        raise InputError(
            f"V has too few entries to hold any out ({np.count_nonzero(is_seen)} known, in the"
            f" shape {is_seen.shape}); give the number of components yourself"
        )
    return splits


def _robust_mean(errors: np.ndarray, weights: np.ndarray) -> float:
    """Take a winsorised mean. A weight is a precision, so it applies before the cap."""
    weighted = errors * weights
    cap = np.quantile(weighted, 1 - _WILD_SHARE, method="lower")
    return float(np.minimum(weighted, cap).sum() / weights.sum(dtype=np.float64))


def _rounding(level: float, beta: float) -> float:
    """Return the divergence that rounding alone gives an entry of this level."""
    return float(np.finfo(np.float32).eps ** 2 * np.float64(level) ** beta)


def _smallest_as_good(errors: Mapping[int, float], exact: float) -> int:
    enough = min(errors.values()) * (1 + _TIE) + exact
    return min(rank for rank, error in errors.items() if error <= enough)


def _next_ranks(tried: list[int], best: int, highest: int) -> list[int]:
    """Climb in growing steps until well past the best, then halve the gaps on each side of it."""
    place = tried.index(best)
    if len(tried) - 1 - place < _PATIENCE and tried[-1] < highest:
        return [min(max(int(tried[-1] * _GROWTH), tried[-1] + 1), highest)]
    neighbours = tried[max(place - 1, 0) : place + 2]
    return [(best + rank) // 2 for rank in neighbours if abs(best - rank) > 1]


def _note_edge(tried: list[int], best: int) -> None:
    for edge, side, beyond in ((tried[-1], "highest", "higher"), (tried[0], "lowest", "lower")):
        if best == edge and (best > 1 or side == "highest"):
            note(
                f"the best rank, {best}, is the {side} that was tried;"
                f" give select_rank {beyond} `ranks` to see if one is better"
            )
