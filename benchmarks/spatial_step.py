"""One iteration of FastMNMF2, which has no public name."""

import numpy as np

from common import best_time
from sepkit.api.request import Request
from sepkit.nmf.multichannel.fastmnmf2 import FastMNMF2
from sepkit.utils.threads import using_threads

STEPS = 50


def step_time(spectra: np.ndarray, n_sources: int) -> float:
    X = spectra.swapaxes(1, 2) / spectra.std()
    with using_threads():
        model = FastMNMF2(X, np.abs(X[:n_sources]) ** 2, Request().fit_settings)
        return best_time(lambda: [model.step() for _ in range(STEPS)]) / STEPS
