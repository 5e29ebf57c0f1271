"""A given number of sources: by where they are if the channels tell, and else by how they sound."""

from sepkit.guides.base import Guide, Split
from sepkit.guides.blind import Blind
from sepkit.guides.counting import AUTO
from sepkit.guides.sources import numbered
from sepkit.guides.spatial.position import NoPlacesError, split_by_position
from sepkit.guides.task import Task
from sepkit.guides.timbre import split_by_timbre
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError

_COMPONENTS, _COMPONENTS_A_SOURCE = 20, 4


class Clusters(Guide):
    name = "clusters"
    summary = "A given number of sources, by position or by timbre"
    defaults = Blind.defaults

    def __init__(self, n_sources: int = 2, n_components: int | str | None = None) -> None:
        limits.check_integer("n_sources", n_sources, 1, limits.SOURCES)
        self.usual_components = max(_COMPONENTS, _COMPONENTS_A_SOURCE * n_sources)
        if n_components is None:
            n_components = self.usual_components
        if n_components != AUTO:
            limits.check_integer("n_components (or 'auto')", n_components, 1, limits.COMPONENTS)
            if int(n_components) < n_sources:
                raise SettingsError(
                    f"{n_sources} sources need at least as many components; raise n_components"
                )
        self.n_sources, self.n_components = n_sources, n_components
        self.source_names = list(numbered([[]] * n_sources))

    def split(self, task: Task) -> Split:
        count = self.usual_components if self.n_components == AUTO else int(self.n_components)
        try:
            return split_by_position(task, self.n_sources, count)
        except NoPlacesError as error:
            reason = str(error)
        return split_by_timbre(task, self.n_sources, self.n_components, reason)
