"""Audio source separation with sparse beta-NMF.

Names are imported when first used, so that the command line starts quickly. What is listed here is
public, with `sepkit.frontends`, `sepkit.plugin` and `sepkit.testing`; every other module is not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sepkit.errors import Cancelled, SepkitError, SepkitWarning
from sepkit.version import __version__

if TYPE_CHECKING:
    from sepkit import frontends, plugin, testing
    from sepkit.audio.recording import Recording
    from sepkit.batch.files import separate_files
    from sepkit.dictionaries.dictionary import Dictionary
    from sepkit.estimator import SparseNMF
    from sepkit.evaluation.compare import compare
    from sepkit.evaluation.metrics import evaluate
    from sepkit.factorizing import factorize
    from sepkit.nmf.factorization import Factorization
    from sepkit.nmf.measures import divergence, sparseness
    from sepkit.separation.cleaning import denoise
    from sepkit.separation.debleeding import debleed
    from sepkit.separation.learning import learn
    from sepkit.separation.result import Separation, load
    from sepkit.separation.separating import open_recording, separate
    from sepkit.stems.masks import wiener_masks

_HOMES = {
    "Dictionary": "dictionaries.dictionary",
    "Factorization": "nmf.factorization",
    "Recording": "audio.recording",
    "Separation": "separation.result",
    "SparseNMF": "estimator",
    "compare": "evaluation.compare",
    "debleed": "separation.debleeding",
    "denoise": "separation.cleaning",
    "divergence": "nmf.measures",
    "evaluate": "evaluation.metrics",
    "factorize": "factorizing",
    "learn": "separation.learning",
    "load": "separation.result",
    "open_recording": "separation.separating",
    "separate": "separation.separating",
    "separate_files": "batch.files",
    "sparseness": "nmf.measures",
    "wiener_masks": "stems.masks",
}

__all__ = [
    "Cancelled",
    "Dictionary",
    "Factorization",
    "Recording",
    "Separation",
    "SepkitError",
    "SepkitWarning",
    "SparseNMF",
    "__version__",
    "compare",
    "debleed",
    "denoise",
    "divergence",
    "evaluate",
    "factorize",
    "frontends",
    "learn",
    "load",
    "open_recording",
    "plugin",
    "separate",
    "separate_files",
    "sparseness",
    "testing",
    "wiener_masks",
]


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"sepkit.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"sepkit.{name}")
    raise AttributeError(f"module 'sepkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
