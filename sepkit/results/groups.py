"""From a user's groups and gains to the weights that mix the sources."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from sepkit.guides.sources import REST
from sepkit.results.contents import Contents
from sepkit.results.manifest import Source
from sepkit.stems.base import Mixed
from sepkit.stems.mix import amplitude, listed, source_index
from sepkit.stems.traits import describe
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError


def regrouped(
    contents: Contents, groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float]
) -> Contents:
    old = contents.sources
    members, weights = _mixing_weights(contents.names, groups, gains)
    sources = []
    for name, indices in members.items():
        components = sorted(k for i in indices for k in old[i].components)
        traits = describe(contents.factorization, components, contents.axes)
        sources.append(Source(name, components, traits))
    remix = {
        "groups": {name: [old[i].name for i in indices] for name, indices in members.items()},
        "gains_db": dict(gains),
    }
    settings = contents.settings | {"remix": [*contents.settings.get("remix", []), remix]}
    stems = Mixed(contents.stems, weights)
    return replace(contents, settings=settings, sources=sources, stems=stems)


def _mixing_weights(
    names: list[str], groups: Mapping[str, Iterable[int | str]], gains: Mapping[str, float]
) -> tuple[dict[str, list[int]], np.ndarray]:
    """Each group's members as indices, and a (groups, sources) matrix.

    With no groups at all, each source stays on its own, so that gains can be given alone.
    """
    members = {name: _indices(names, name, group) for name, group in groups.items()}
    members = members or {name: [i] for i, name in enumerate(names)}
    taken = [i for group in members.values() for i in group]
    if twice := next((names[i] for i in taken if taken.count(i) > 1), None):
        raise SettingsError(f"source {twice} is listed twice; put each source in one group")
    if left := [i for i in range(len(names)) if i not in taken]:
        members[REST] = members.get(REST, []) + left
    for name in gains:
        limits.check_choice("group", name, members)
    weights = np.zeros((len(members), len(names)))
    for row, (name, group) in zip(weights, members.items(), strict=True):
        row[group] = amplitude(name, gains.get(name, 0))
    return members, weights


def _indices(names: list[str], name: str, group: Iterable[int | str]) -> list[int]:
    members = listed(group)
    if not isinstance(name, str) or not name or not members:
        raise SettingsError("every group needs a name and at least one source, as in piano=1,4,5")
    return [source_index(names, member) for member in members]
