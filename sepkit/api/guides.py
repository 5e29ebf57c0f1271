"""The built-in guides, a module or a folder for each. The contract is in `guiding`."""

from sepkit.guides.base import Guide
from sepkit.guides.blind import Blind
from sepkit.guides.clusters import Clusters
from sepkit.guides.examples.guide import Examples
from sepkit.guides.instruments.guide import NamedStems
from sepkit.guides.marks.guide import Marks
from sepkit.guides.noise.guide import Noise
from sepkit.guides.score.guide import Score

# A keyword of `separate` that is the first option of one of these chooses it.
BY_KEYWORD: list[type[Guide]] = [Examples, Score, NamedStems, Clusters, Noise, Marks]
BY_DEFAULT = Blind
