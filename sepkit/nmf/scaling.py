"""The constants in V's own units, and the problem in units in which V's mean is about 1."""

import math
from dataclasses import dataclass

import numpy as np

from sepkit.nmf.data import Data
from sepkit.nmf.data_term import DataTerm
from sepkit.nmf.settings import SPARSITY, FitSettings
from sepkit.utils.errors import InputError

_EPSILON = 0.01  # of the mean activation
_KAPPA = 1e-9  # of the mean of V
_MOST_DECADES = 250  # of a power of V's mean; float64 ends at 308


@dataclass(frozen=True)
class Units:
    scale: float  # what V is divided by for the work
    gain: float  # what the objective is then multiplied by
    alpha: float
    epsilon: float
    kappa: float
    working_alpha: float

    @classmethod
    def of(cls, data: Data, K: int, settings: FitSettings) -> "Units":
        F, beta, degree = data.V.shape[0], settings.beta, settings.solver.penalty.degree
        level = data.mean or 1.0
        kappa = _KAPPA * level if settings.kappa is None else float(settings.kappa)
        activation = level * F / K  # the mean entry of H
        epsilon = _EPSILON * activation if settings.epsilon is None else float(settings.epsilon)
        if abs(math.log10(level)) * max(abs(beta), 2) > _MOST_DECADES:
            raise InputError(f"V's mean of {data.mean:g} is too extreme for float64; rescale V")
        alpha = settings.alpha
        if alpha is None:
            # A sample has F terms of divergence, of about level^beta each, and K of penalty.
            sparsity = SPARSITY if settings.sparsity is None else settings.sparsity
            alpha = sparsity * level**beta * F / K / activation**degree * data.mean_weight
        scale = data.mean + kappa or 1.0
        working_alpha = alpha * scale ** (degree - beta) / data.largest_weight
        gain = scale**beta * data.largest_weight
        return cls(scale, gain, float(alpha), epsilon, kappa, working_alpha)

    def data_term(self, data: Data, K: int, settings: FitSettings) -> DataTerm:
        beta, epsilon, kappa = settings.beta, self.epsilon / self.scale, self.kappa / self.scale
        if kappa == 0 and beta <= 0 and data.V.min() == 0:
            raise InputError(f"at beta = {beta:g} a zero in V needs a kappa above 0; leave it out")
        # float32 has neither the range for extreme powers and constants, nor the digits for the
        # divergence just beside beta = 0 and 1, where it is a small difference over a small number.
        is_mild = -1 <= beta <= 3 and not 0 < abs(beta * (beta - 1)) < 0.01
        is_mild &= self.working_alpha < 1e12 and 1e-12 < epsilon < 1e12
        is_mild &= beta >= 0 or kappa > 1e-10
        dtype = data.V.dtype if is_mild else np.dtype(np.float64)
        least_kappa = 1e-15 if dtype == np.float32 else 10 ** (-200 / (abs(beta) + 2))
        return DataTerm(
            data=data,
            scale=self.scale,
            dtype=dtype,
            beta=float(beta),
            kappa=max(kappa, least_kappa),
            n_components=K,
            lags=settings.lags,
            kernel=settings.kernel,
        )
