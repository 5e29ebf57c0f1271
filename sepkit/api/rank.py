"""`sepkit.select_rank`: how many components a matrix supports."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from sepkit.api.registry import find_factorizer
from sepkit.nmf.rank import HELD_OUT, TOL, RankSelection, cross_validate
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import SettingsError
from sepkit.utils.threads import using_threads


def select_rank(
    V: Any,
    ranks: Iterable[int] | None = None,
    *,
    held_out: float = HELD_OUT,
    n_repeats: int | None = None,
    **settings: Any,
) -> RankSelection:
    """Choose the number of components, by how well each predicts entries that it has not seen.

    A share of the entries is held out at random. Each rank is fitted to the others, and scored on
    those by the same divergence. A note says if the best is at the edge of the ranks tried.

    Parameters
    ----------
    V : array_like, masked array or sparse matrix of shape (features, samples)
        The non-negative data. A sparse one is made dense: with a note above a million entries,
        and not at all above a hundred million.
    ranks : iterable of int, optional
        The ranks to try. By default, a search climbs from 1 to at most 64, and closes in on the
        best.
    held_out : float
        The share of the known entries to hold out, up to 0.5.
    n_repeats : int, optional
        How many splits to average, each with its own start. By default, enough to hold out 5000
        entries in all, but at most 5.
    **settings
        The keywords of `factorize`, except `W`, `H`, `fix_W`, `fix_H` and `callback`. Choose
        `beta` to suit the noise. `weights` also weigh the scores. By default `tol` is 1e-4, and
        there is no penalty.

    Returns
    -------
    RankSelection
        `best`, and `held_out_error` and `training_error` for each of `ranks`.

    See Also
    --------
    factorize : With "auto" for `n_components`, it chooses the rank and then fits all of V.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> rng = np.random.default_rng(0)
    >>> V = rng.poisson(rng.gamma(1, 3, (40, 3)) @ rng.gamma(1, 3, (3, 60)))
    >>> sepkit.select_rank(V).best
    3
    """
    weights, n_threads = settings.pop("weights", None), settings.pop("n_threads", None)
    if unknown := settings.keys() - {field.name for field in fields(FitSettings)}:
        raise SettingsError(
            f"select_rank does not take `{min(unknown)}`; it takes the keywords of factorize,"
            " except W, H, fix_W, fix_H and callback"
        )
    settings["solver"] = find_factorizer(settings.get("solver", "mm-log"))
    settings["options"] = settings.get("options") or {}
    settings.setdefault("tol", TOL)
    checked = FitSettings(**settings)
    with using_threads(n_threads):
        return cross_validate(
            V, weights, checked, ranks=ranks, held_out=held_out, n_repeats=n_repeats
        )
