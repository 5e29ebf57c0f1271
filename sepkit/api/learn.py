"""`sepkit.learn`: a dictionary to reuse as an example."""

from collections.abc import Mapping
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

    `audio` is a file, a folder, "PATH@FROM-TO", an array with its `sr`, or a list of these. The
    dictionary has the rate `sr`, or else the first file's. Very short audio gives fewer than
    `n_components` templates. `solver`, `options`, `seed`, `beta`, `lags`, `sparsity`, `max_iter`,
    `tol`, `frontend`, `n_fft`, `hop_length`, `window` and `n_threads` are as in `sepkit.separate`.

    >>> import numpy as np
    >>> learn(np.random.default_rng(0).normal(size=8000), 8000, n_components=4)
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
    with using_threads(n_threads):
        return training.learn_dictionary(
            "the audio",
            (one for passage in passages for one in passage.recordings("the audio array", sr)),
            lambda first_sr: make_frontend(
                sr or first_sr, DEFAULTS, frontend, n_fft, hop_length, window
            ),
            context_for(DEFAULTS, lags),
            n_components,
            settings,
        )
