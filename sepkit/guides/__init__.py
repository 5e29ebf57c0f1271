"""The built-in guides, a module or a folder for each. The contract is in `guiding`."""

from sepkit.guides.blind import Blind
from sepkit.guides.clusters import Clusters
from sepkit.guides.examples import Examples
from sepkit.guides.marks import Marks
from sepkit.guides.named import NamedStems
from sepkit.guides.noise import Noise
from sepkit.guides.score import Score
from sepkit.guiding.guide import Guide

# A keyword of `separate` that is the first option of one of these chooses it.
BY_KEYWORD: list[type[Guide]] = [Examples, Score, NamedStems, Clusters, Noise, Marks]
BY_DEFAULT = Blind
