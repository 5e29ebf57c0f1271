"""Audio source separation with sparse beta-NMF.

Names are imported when first used, so that the command line starts quickly. What is listed here is
public, with `sepkit.frontends`, `sepkit.plugin` and `sepkit.testing`; every other module is not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sepkit.utils import upgrades as _upgrades  # noqa: F401  (it must come before the others)
from sepkit.utils.errors import Cancelled, SepkitError, SepkitWarning
from sepkit.utils.version import __version__

if TYPE_CHECKING:
    from sepkit import frontends, plugin, testing
    from sepkit.api.batch.debleed import debleed_files
    from sepkit.api.batch.files import separate_files
    from sepkit.api.debleed import debleed
    from sepkit.api.factorize import factorize
    from sepkit.api.learn import learn
    from sepkit.api.live import Live
    from sepkit.api.rank import select_rank
    from sepkit.api.registry import solvers
    from sepkit.api.separate import denoise, open_recording, separate
    from sepkit.api.transcribe import transcribe
    from sepkit.audio.recording import Recording
    from sepkit.estimator import SparseNMF
    from sepkit.evaluation.compare import compare
    from sepkit.evaluation.evaluate import evaluate
    from sepkit.guides.examples.dictionary import Dictionary
    from sepkit.guides.marks.labels import read_labels
    from sepkit.nmf.factorization import Factorization, divergence, sparseness
    from sepkit.nmf.rank import RankSelection
    from sepkit.results.separation import Separation, load
    from sepkit.stems.masks import wiener_masks
    from sepkit.transcription.result import Transcription

_HOMES = {
    "Dictionary": "guides.examples.dictionary",
    "Factorization": "nmf.factorization",
    "RankSelection": "nmf.rank",
    "Live": "api.live",
    "Recording": "audio.recording",
    "Separation": "results.separation",
    "SparseNMF": "estimator",
    "Transcription": "transcription.result",
    "compare": "evaluation.compare",
    "debleed": "api.debleed",
    "debleed_files": "api.batch.debleed",
    "denoise": "api.separate",
    "divergence": "nmf.factorization",
    "evaluate": "evaluation.evaluate",
    "factorize": "api.factorize",
    "learn": "api.learn",
    "load": "results.separation",
    "open_recording": "api.separate",
    "read_labels": "guides.marks.labels",
    "select_rank": "api.rank",
    "separate": "api.separate",
    "separate_files": "api.batch.files",
    "solvers": "api.registry",
    "sparseness": "nmf.factorization",
    "transcribe": "api.transcribe",
    "wiener_masks": "stems.masks",
}

__all__ = [
    "Cancelled",
    "Dictionary",
    "Factorization",
    "Live",
    "RankSelection",
    "Recording",
    "Separation",
    "SepkitError",
    "SepkitWarning",
    "SparseNMF",
    "Transcription",
    "__version__",
    "compare",
    "debleed",
    "debleed_files",
    "denoise",
    "divergence",
    "evaluate",
    "factorize",
    "frontends",
    "learn",
    "load",
    "open_recording",
    "plugin",
    "read_labels",
    "select_rank",
    "separate",
    "separate_files",
    "solvers",
    "sparseness",
    "testing",
    "transcribe",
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
