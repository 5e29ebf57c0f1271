"""A given number of sources: by position if the channels tell, and else by timbre.

By timbre, the components of a blind NMF are grouped by Ward's agglomerative clustering.
"""

import numpy as np

from sepkit.guides.base import Guide, Split, Task
from sepkit.guides.blind import AUTO, Blind, blind_fit
from sepkit.guides.sources import in_order, numbered
from sepkit.guides.spatial.position import LocalizationError, split_by_position
from sepkit.nmf.factorization import Factorization
from sepkit.stems.traits import Axes, spikiness
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

_COMPARED_FRAMES = 1000  # for timing and position
_LOWEST_HZ = 50  # all below it falls in the first band
_CEPSTRUM_TERMS = 7  # after the first, which is only the level
# Each kind of feature has its natural unit and a fixed weight. Standardising would blow up one
# that says nothing, such as the position of sounds that are all in the centre.
_WEIGHTS = {"timbre": 0.25, "tonality": 1.0, "attack": 0.5, "timing": 0.25, "position": 2.0}

_LEAST_COMPONENTS = 20  # by default, however few the sources
_COMPONENTS_A_SOURCE = 4  # by default, with many


class Clusters(Guide):
    name = "clusters"
    summary = "A given number of sources, by position or by timbre"
    defaults = Blind.defaults

    def __init__(self, n_sources: int = 2, n_components: int | str | None = None) -> None:
        limits.check_integer("n_sources", n_sources, 1, limits.SOURCES)
        self.usual_components = max(_LEAST_COMPONENTS, _COMPONENTS_A_SOURCE * n_sources)
        if n_components is None:
            n_components = self.usual_components
        if n_components != AUTO:
            limits.check_integer("`n_components` (or 'auto')", n_components, 1, limits.COMPONENTS)
            if int(n_components) < n_sources:
                raise SettingsError(
                    f"{n_sources} sources need at least as many components; raise `n_components`"
                )
        self.n_sources, self.n_components = n_sources, n_components
        self.source_names = list(numbered([[]] * n_sources))

    def split(self, task: Task) -> Split:
        count = self.usual_components if self.n_components == AUTO else int(self.n_components)
        try:
            return split_by_position(task, self.n_sources, count, self.defaults)
        except LocalizationError as error:
            reason = str(error)
        return _split_by_timbre(task, self.n_sources, self.n_components, reason)


def _split_by_timbre(task: Task, n_sources: int, n_components: int | str, reason: str) -> Split:
    result = blind_fit(task, n_components, least=n_sources)
    features = _features(task, result)
    points = np.hstack([weight * features[name] for name, weight in _WEIGHTS.items()])
    groups = _ward(points, result.H.sum(axis=1, dtype=np.float64), n_sources)
    sources = numbered(in_order(result, groups, Axes.of(task.spectrogram)))
    found = {"separated_by": "timbre", "summary": f"Separated by timbre, as {reason}."}
    return Split(result, sources, found=found)


def _features(task: Task, result: Factorization) -> dict[str, np.ndarray]:
    """Describe the components by each kind of feature, with a row for each component."""
    axes = Axes.of(task.spectrogram)
    profiles = [axes.profiles(result, [k]) for k in range(len(result.H))]
    spikes = np.array([spikiness(*profile, axes) for profile in profiles])
    frames = task.spectrogram.spread(_COMPARED_FRAMES)
    timing = np.array([envelope[frames] for _, envelope in profiles])
    return {
        "timbre": np.array([_cepstrum(template, axes.frequencies) for template, _ in profiles]),
        "tonality": spikes[:, :1],
        "attack": spikes[:, 1:],
        "timing": timing / (np.linalg.norm(timing, axis=1, keepdims=True) + 1e-300),
        "position": _positions(task, result, frames),
    }


def _cepstrum(template: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Take the cepstrum of a template's top 40 dB in third-octave bands, which ignores pitch."""
    import scipy.fft  # slow to import, and this module loads on every run

    bands = (3 * np.log2(np.maximum(frequencies, _LOWEST_HZ) / _LOWEST_HZ)).astype(int)
    energies = np.bincount(bands, template**2, minlength=_CEPSTRUM_TERMS + 2)
    levels = np.log10(energies / (energies.max() or 1) + 1e-4)
    return scipy.fft.dct(levels, norm="ortho")[1 : 1 + _CEPSTRUM_TERMS] / np.sqrt(len(levels))


def _positions(task: Task, result: Factorization, frames: np.ndarray) -> np.ndarray:
    """Measure the share of each component in each channel, as (components, channels)."""
    spectrogram = task.spectrogram
    if spectrogram.recording.channels == 1:
        return np.ones((len(result.H), 1))
    W = result.W.reshape(result.lags, -1, len(result.H)).sum(axis=0)  # close enough for a position
    totals = np.full((len(result.H), spectrogram.recording.channels), 1e-300)
    for run in spectrogram.runs(frames):
        H = result.H[:, frames[run]]
        model = W @ H + max(result.kappa, 1e-30)
        for channel, spectra in enumerate(spectrogram.spectra(frames[run])):
            V = spectrogram.frontend.features(spectra[None])
            totals[:, channel] += np.vecdot(H, W.T @ (V / model))
    return totals / totals.sum(axis=1, keepdims=True)


def _ward(points: np.ndarray, masses: np.ndarray, count: int) -> list[list[int]]:
    """Cluster by Ward's method with masses, so that a faint oddity does not become a source.

    SciPy's takes no masses.
    """
    groups = {k: [k] for k in range(len(points))}
    masses = masses / (masses.max() or 1) + 1e-9
    products = points @ points.T
    distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
    costs = distances * np.outer(masses, masses) / np.add.outer(masses, masses)
    np.fill_diagonal(costs, np.inf)
    while len(groups) > count:
        i, j = divmod(int(costs.argmin()), len(costs))
        # Lance and Williams's update: group i takes in group j, which is never chosen again.
        merged = (masses[i] + masses) * costs[i] + (masses[j] + masses) * costs[j]
        costs[i] = costs[:, i] = (merged - masses * costs[i, j]) / (masses[i] + masses[j] + masses)
        costs[j] = costs[:, j] = np.inf
        masses[i] += masses[j]
        groups[i] += groups.pop(j)
    return [sorted(group) for group in groups.values()]
