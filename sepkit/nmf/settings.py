"""How to fit: everything that `factorize` takes but the matrices, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.initialization import STARTS
from sepkit.nmf.kernels import KERNELS
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.options import Option

SPARSITY = 0.0003  # much more switches off components that an exactly low-rank matrix needs
STOPPING_RULES = ("sound", "paper")


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    solver: Factorizer
    beta: float = 1.0
    lags: int = 1
    sparsity: float | None = None
    alpha: float | None = None
    epsilon: float | None = None
    kappa: float | None = None
    init: str = "random"
    n_restarts: int = 1
    max_iter: int = 1000
    tol: float = 1e-5
    stopping: str = "sound"
    accelerate: bool = True
    seed: int = 0
    options: Mapping[str, Option] = field(default_factory=dict)
    kernel: str = "auto"

    def __post_init__(self) -> None:
        limits.check_number("beta", self.beta, -limits.BETA, limits.BETA)
        limits.check_number(f"`beta` for {self.solver.name}", self.beta, *self.solver.betas)
        if self.sparsity is not None and self.alpha is not None:
            raise SettingsError(
                "`sparsity` and `alpha` both set the penalty's weight; give only one"
            )
        for name, low, high in (
            ("sparsity", 0, 1e6),
            ("alpha", 0, 1e300),
            ("epsilon", 1e-300, 1e300),
            ("kappa", 0, 1e300),
        ):
            if getattr(self, name) is not None:
                limits.check_number(name, getattr(self, name), low, high)
        limits.check_integer("lags", self.lags, 1, limits.LAGS)
        limits.check_number("tol", self.tol, 0, 1)
        limits.check_integer("max_iter", self.max_iter, 0, limits.ITERATIONS)
        limits.check_integer("n_restarts", self.n_restarts, 1, limits.RESTARTS)
        limits.check_integer("seed", self.seed, 0, limits.SEED)
        limits.check_choice("init", self.init, STARTS)
        limits.check_choice("stopping rule", self.stopping, STOPPING_RULES)
        limits.check_choice("kernel", self.kernel, KERNELS)
        self.solver.read_options(self.options)
