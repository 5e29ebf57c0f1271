"""No guidance: every component is a source."""

from dataclasses import replace

from sepkit.guides.base import Defaults, Guide, Split
from sepkit.guides.counting import AUTO, blind_fit
from sepkit.guides.sources import in_order, numbered
from sepkit.guides.task import Task
from sepkit.stems.traits import Axes
from sepkit.utils import limits

N_COMPONENTS = 8


class Blind(Guide):
    name = "none"
    summary = "Each component is a source"
    # From a random start, two notes often end in one component while another splits a third.
    defaults = Defaults(init="nndsvdar")

    def __init__(self, n_components: int | str | None = None) -> None:
        self.n_components = N_COMPONENTS if n_components is None else n_components
        if self.n_components != AUTO:
            limits.check_integer("n_components (or 'auto')", self.n_components, 1, limits.SOURCES)
            self.source_names = list(numbered([[]] * int(self.n_components)))

    def split(self, task: Task) -> Split:
        result = blind_fit(task, self.n_components)
        alone = [[k] for k in range(len(result.H))]
        order = [k for (k,) in in_order(result, alone, Axes.of(task.spectrogram))]
        return Split(replace(result, W=result.W[:, order], H=result.H[order]), numbered(alone))
