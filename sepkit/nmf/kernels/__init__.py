"""The heavy sums of beta-NMF.

With Y = WH + kappa, S = (V + kappa) Y^(beta-2) and T = Y^(beta-1), the H half of an iteration
needs W'S and W'T. The W half needs SH' and TH', which are the same sums for the transposed problem,
so a kernel knows only the first kind and a problem holds two kernels. Weights multiply S, T
and the divergence, entry by entry.
"""

from typing import Any

import numpy as np

from sepkit.nmf.kernels.reference import Kernel, ReferenceKernel

KERNELS = ("auto", "fused", "numpy")

# Below this many multiply-adds in WH, NumPy is done before numba has loaded.
_SMALL = 8_000_000
# The sparse kernel leaves kappa out where V is zero, which is sound only while it is negligible.
NEGLIGIBLE_KAPPA = 1e-6


def make_kernel(
    V: Any,
    scale: float,
    dtype: np.dtype,
    beta: float,
    kappa: float,
    n_components: int,
    choice: str,
    weights: np.ndarray | None = None,
) -> Kernel:
    """Make the fastest kernel for `V / scale`. Each is imported only when it is chosen."""
    arguments = (V, scale, dtype, beta, kappa)
    is_small = choice == "auto" and V.shape[0] * V.shape[1] * n_components < _SMALL
    if choice == "numpy":
        return ReferenceKernel(*arguments, weights)
    if beta == 2 and weights is None:
        from sepkit.nmf.kernels.gram import GramKernel

        return GramKernel(*arguments, fused=isinstance(V, np.ndarray) and not is_small)
    if is_small:
        return ReferenceKernel(*arguments, weights)
    if isinstance(V, np.ndarray):
        from sepkit.nmf.kernels.fused import FusedKernel

        return FusedKernel(*arguments, weights)
    if beta == 1 and kappa <= NEGLIGIBLE_KAPPA:
        from sepkit.nmf.kernels.sparse import SparseKernel

        return SparseKernel(*arguments)
    return ReferenceKernel(*arguments)
