"""`sepkit.SparseNMF`: the solvers as a scikit-learn transformer."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from sepkit.api.factorize import factorize
from sepkit.nmf.factorization import product_divergence
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.utils.options import Option

_TRANSFORM_STEPS = 200  # plain steps, with the components fixed


class SparseNMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse beta-NMF as a scikit-learn transformer: X is close to `transform(X) @ components_`.

    Parameters
    ----------
    n_components : int or "auto", optional
        The number of components; by default, one for each feature. "auto" chooses it in each
        `fit`, as `select_rank` does, and leaves it in `n_components_`.
    solver : str or sepkit.plugin.Factorizer
        An installed solver's name, or a solver itself.
    beta : float
        The divergence: 0 is Itakura-Saito, 1 Kullback-Leibler and 2 Euclidean.
    sparsity : float, optional
        The penalty's weight, whatever the level and size of X; 0.0003 by default.
    alpha, epsilon, kappa : float, optional
        The constants of `sepkit.factorize`, in X's own units. By default they are derived from X.
    init : {"random", "half-normal", "samples", "nndsvd", "nndsvda", "nndsvdar"}
        The initialisation.
    n_restarts : int
        Run from this many starts, and keep the lowest objective.
    max_iter : int
        The most iterations in a run.
    tol : float
        A run stops after five steps in a row whose relative change is at most this.
    accelerate : bool
        Use momentum, and with many samples a warm start, where they lower the objective.
    options : mapping, optional
        The solver's own options.
    n_threads : int, optional
        How many threads to use; all cores by default.
    random_state : int, numpy.random.RandomState or None
        The seed of the random start, or what draws it.
    allow_nan : bool
        Take NaN in X for a missing entry, as a masked one always is. `inverse_transform` fills
        it in.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, features)
        The templates, with rows that sum to 1.
    objective_ : ndarray of shape (n_iter_ + 1,)
        The objective at the start, then after each iteration.
    n_components_, n_iter_ : int
        The numbers of components and of iterations.
    converged_ : bool
        Whether the stopping rule ended the fit.
    alpha_, epsilon_, kappa_ : float
        The constants that the fit used, and that `transform` keeps.

    See Also
    --------
    factorize : The function that it calls on X transposed, with the paper that it follows.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> X = np.outer([1.0, 2.0, 3.0], [1.0, 3.0])
    >>> sepkit.SparseNMF(1, sparsity=0).fit_transform(X).round(2).tolist()
    [[4.0], [8.0], [12.0]]
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] | None = None,
        *,
        solver: str | Factorizer = "mm-log",
        beta: float = FitSettings.beta,
        sparsity: float | None = None,
        alpha: float | None = None,
        epsilon: float | None = None,
        kappa: float | None = None,
        init: str = FitSettings.init,
        n_restarts: int = 1,
        max_iter: int = FitSettings.max_iter,
        tol: float = FitSettings.tol,
        accelerate: bool = True,
        options: Mapping[str, Option] | None = None,
        n_threads: int | None = None,
        random_state: Any = 0,
        allow_nan: bool = False,
    ) -> None:
        self.n_components = n_components
        self.solver = solver
        self.beta = beta
        self.sparsity = sparsity
        self.alpha = alpha
        self.epsilon = epsilon
        self.kappa = kappa
        self.init = init
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.options = options
        self.n_threads = n_threads
        self.random_state = random_state
        self.allow_nan = allow_nan

    def fit(self, X: Any, y: object = None) -> "SparseNMF":
        """Learn the components.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (samples, features)
            The non-negative data.
        y : object
            Ignored.

        Returns
        -------
        SparseNMF
            The estimator itself.
        """
        X = self._checked(X, reset=True)
        settings = self.get_params(deep=False)
        del settings["allow_nan"]
        seed, n_components = settings.pop("random_state"), settings.pop("n_components")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        n_components = X.shape[1] if n_components is None else n_components
        result = factorize(X.T, n_components, seed=seed, **settings)
        self.n_components_ = len(result.H)
        self.components_, self.objective_ = result.W.T, result.objective
        self.n_iter_, self.converged_ = result.n_iter, result.converged
        self.alpha_, self.epsilon_, self.kappa_ = result.alpha, result.epsilon, result.kappa
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Find the activations of each sample, with the components fixed.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (samples, features)
            The non-negative data.

        Returns
        -------
        ndarray of shape (samples, n_components)
            The activations.
        """
        check_is_fitted(self)
        # A fixed number of plain steps, so that no sample's result depends on the others.
        return factorize(
            self._checked(X, reset=False).T,
            self.n_components_,
            W=self.components_.T,
            fix_W=True,
            solver=self.solver,
            beta=self.beta,
            alpha=self.alpha_,
            epsilon=self.epsilon_,
            kappa=self.kappa_,
            max_iter=_TRANSFORM_STEPS,
            tol=0,
            accelerate=False,
            options=self.options,
            n_threads=self.n_threads,
        ).H.T

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Compute the model of samples from their activations.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (samples, n_components)
            The activations.

        Returns
        -------
        ndarray of shape (samples, features)
            `X @ components_`.
        """
        check_is_fitted(self)
        return check_array(X, accept_sparse=True) @ self.components_

    def score(self, X: Any, y: object = None) -> float:
        """Measure how well the components fit some data, for a grid search.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (samples, features)
            The non-negative data.
        y : object
            Ignored.

        Returns
        -------
        float
            Minus the mean divergence of an entry, so that higher is better.
        """
        activations = self.transform(X)
        X = self._checked(X, reset=False)
        n_seen = X.count() if np.ma.is_masked(X) else X.shape[0] * X.shape[1]
        return (
            -product_divergence(X, activations, self.components_, self.beta, self.kappa_) / n_seen
        )

    def _checked(self, X: Any, reset: bool) -> Any:
        """Validate X, and mask its missing entries."""
        if is_masked := np.ma.is_masked(X):
            X = np.where(X.mask, np.nan, X.data)
        if self.allow_nan and issparse(X) and np.isnan(X.sum()):
            X = X.toarray()  # a sparse matrix cannot be masked
        may_lack = is_masked or (self.allow_nan and not issparse(X))
        X = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse=("csr", "csc"),
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan" if may_lack else True,
        )
        check_non_negative(np.nan_to_num(X) if may_lack else X, "SparseNMF")
        return np.ma.masked_invalid(X) if may_lack else X

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.allow_nan
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
