"""Stems by stereo position: what is on the left, in the centre, and on the right."""

import numpy as np

from sepkit import SepkitError
from sepkit.plugin import Defaults, Guide, Split, Task, hookimpl, note

NAMES = ("left", "centre", "right")


class Pan(Guide):
    name = "pan"
    summary = "Left, centre and right"
    source_names = NAMES
    defaults = Defaults(max_iter=30)

    def __init__(self, width: float = 0.25, n_components: int = 24) -> None:
        if not 0 < width < 1:
            raise ValueError(f"width must lie between 0 and 1, not {width}")
        self.width, self.n_components = width, n_components

    def shares(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """How far each pair of levels belongs to each of the three."""
        position = (right - left) / (right + left + 1e-30)  # from -1 to 1
        centre = np.exp(-((position / self.width) ** 4))
        return np.array([(1 - centre) * (position < 0), centre, (1 - centre) * (position > 0)])

    def split(self, task: Task) -> Split:
        spectrogram = task.spectrogram
        if spectrogram.recording.channels != 2:
            raise SepkitError("the pan guide needs a stereo recording; choose another guide")
        result = task.factorize(self.n_components)

        # Each component goes to the side where it is loudest. The page and the plots show these.
        frames = spectrogram.spread(500)
        W = result.W.reshape(result.lags, -1, self.n_components).sum(axis=0)
        channels = [spectrogram.frontend.features(x[None]) for x in spectrogram.spectra(frames)]
        levels = [((W.T @ V) * result.H[:, frames]).sum(axis=1) for V in channels]
        sides = self.shares(*levels).argmax(axis=0)
        sources = {name: np.flatnonzero(sides == side).tolist() for side, name in enumerate(NAMES)}
        if not sources["left"] and not sources["right"]:
            note("nearly everything is in the centre; a smaller width takes more to the sides")

        # A bin's own position is sharper than its component's, so it replaces the Wiener masks.
        def masks(frames: np.ndarray) -> np.ndarray:
            return self.shares(*np.abs(spectrogram.spectra(frames)))

        return Split(result, sources, masks=masks)


@hookimpl
def sepkit_guides() -> list[type[Guide]]:
    return [Pan]
