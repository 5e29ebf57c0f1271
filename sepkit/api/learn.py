"""`sepkit.learn`: a dictionary to reuse as an example."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sepkit.api.registry import find_factorizer
from sepkit.api.request import check_framing, context_for, make_frontend
from sepkit.audio.passages import Passage
from sepkit.frontends import Frontend
from sepkit.guides.examples import training
from sepkit.guides.examples.dictionary import Dictionary
from sepkit.guides.examples.guide import DEFAULTS
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.options import Option
from sepkit.utils.threads import using_threads


def learn(
    audio: Any,
    sr: int | None = None,
    *,
    n_components: int = training.N_TEMPLATES,
    solver: str | Factorizer = "mm-log",
    seed: int = 0,
    beta: float | None = None,
    lags: int = 1,
    sparsity: float = training.SPARSITY,
    max_iter: int = training.MAX_ITER,
    tol: float = DEFAULTS.tol,
    options: Mapping[str, Option] | None = None,
    frontend: str | type[Frontend] = DEFAULTS.frontend,
    n_fft: int | None = None,
    hop_length: int | None = None,
    window: str = DEFAULTS.window,
    n_threads: int | None = None,
) -> Dictionary:
    """Learn the templates of one sound, from any amount of it.

    Sparse NMF is fitted to a random sample of the frames, so memory stays bounded.

    Parameters
    ----------
    audio : str, path-like, ndarray or list
        A file, a folder, "PATH@FROM-TO", an array of shape (n_samples,) or
        (n_channels, n_samples), a pair of such an array and its rate, or a list of these.
    sr : int, optional
        The sample rate of an array, and of the dictionary. By default, the first recording's.
    n_components : int
        The number of templates. Very short audio gives fewer.
    solver : str or Factorizer
        The NMF solver, or its name as `sepkit plugins` lists it.
    seed : int
        The seed of the sample of frames, and of the initial templates.
    beta : float, optional
        The beta-divergence: 0 is Itakura-Saito, 1 Kullback-Leibler and 2 Euclidean. By default
        0.5, or the nearest that the solver takes.
    lags : int
        The frames that a template spans. Above 1, the NMF is convolutive.
    sparsity : float
        The strength of the penalty on the activations.
    max_iter : int
        The most iterations.
    tol : float
        The relative gain in the objective below which the fit stops.
    options : mapping, optional
        The solver's own options, by name.
    frontend : str or type
        The front-end: its name, or a subclass of `sepkit.frontends.Frontend`.
    n_fft : int, optional
        The length of the window, in samples. By default, it follows from the sample rate.
    hop_length : int, optional
        The step between frames, in samples. By default, it follows from `n_fft`.
    window : str
        The name of the window.
    n_threads : int, optional
        The most threads to use.

    Returns
    -------
    Dictionary
        The templates, to save or to give to `sepkit.separate` in `examples`.

    See Also
    --------
    separate : Split a recording, with a dictionary for each sound.

    References
    ----------
    Smaragdis, Raj and Shashanka, "Supervised and semi-supervised separation of sounds from
    single-channel mixtures", 2007.

    Examples
    --------
    >>> import numpy as np
    >>> import sepkit
    >>> sepkit.learn(np.random.default_rng(0).normal(size=8000), 8000, n_components=4)
    Dictionary(4 templates, 'bands', sr=8000)
    """
    limits.check_integer("n_components", n_components, 1, limits.COMPONENTS)
    check_framing(DEFAULTS, frontend, n_fft, hop_length, window)
    factorizer = find_factorizer(solver)
    settings = FitSettings(
        solver=factorizer,
        beta=factorizer.nearest_beta(DEFAULTS.beta) if beta is None else beta,
        lags=lags,
        sparsity=sparsity,
        max_iter=max_iter,
        tol=tol,
        seed=seed,
        options=options or {},
    )
    passages = [Passage.of(item) for item in (audio if isinstance(audio, list) else [audio])]
    if not passages:
        raise SettingsError("there is nothing to learn from; give at least one file or array")
    # A passage keeps what it decodes, so each is read through a copy that is then dropped.
    recordings = (one for own in passages for one in replace(own).recordings("the audio array", sr))
    with using_threads(n_threads):
        return training.learn_dictionary(
            "the audio",
            recordings,
            lambda first_sr: make_frontend(
                sr or first_sr, DEFAULTS, frontend, n_fft, hop_length, window
            ),
            context_for(DEFAULTS, lags),
            n_components,
            settings,
        )
