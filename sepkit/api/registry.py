"""Finding solvers, front-ends and guides by name, among the plugins that are installed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import entry_points
from typing import Any

import pluggy

from sepkit import plugin
from sepkit.frontends import STFT, Bands, Frontend, Mel, Power
from sepkit.guides.base import Guide
from sepkit.guides.blind import Blind
from sepkit.guides.clusters import Clusters
from sepkit.guides.examples.guide import Examples
from sepkit.guides.instruments.guide import NamedStems
from sepkit.guides.marks.guide import Marks
from sepkit.guides.noise.guide import Noise
from sepkit.guides.score.guide import Score
from sepkit.guides.tracks.guide import Tracks
from sepkit.nmf.factorizer import Factorizer
from sepkit.utils.errors import SettingsError, show_traceback, traceable_cause, traceback_of

# A keyword of `separate` that is the first option of one of these chooses it.
BY_KEYWORD: list[type[Guide]] = [Examples, Score, NamedStems, Clusters, Noise, Marks, Tracks]
BY_DEFAULT = Blind


class _BuiltIn:
    """The front-ends and guides that come with sepkit, offered through the same hooks as any."""

    @plugin.hookimpl
    def sepkit_frontends(self) -> list[type[Frontend]]:
        return [STFT, Power, Mel, Bands]

    @plugin.hookimpl
    def sepkit_guides(self) -> list[type[Guide]]:
        return [BY_DEFAULT, *BY_KEYWORD]


@dataclass(frozen=True)
class Offer:
    item: Any
    package: str


@dataclass(frozen=True)
class Registry:
    factorizers: dict[str, Offer] = field(default_factory=dict)
    frontends: dict[str, Offer] = field(default_factory=dict)
    guides: dict[str, Offer] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)  # a line for each plugin at fault


def find_factorizer(solver: str | Factorizer) -> Factorizer:
    if isinstance(solver, Factorizer):
        return solver
    return _find("solver", solver, installed().factorizers)


def find_frontend(frontend: str | type[Frontend]) -> type[Frontend]:
    if _is_named(Frontend, frontend):
        return frontend  # type: ignore[return-value]
    return _find("front-end", frontend, installed().frontends)


def find_guide(guide: str | type[Guide]) -> type[Guide]:
    if _is_named(Guide, guide):
        return guide  # type: ignore[return-value]
    if isinstance(guide, type) and issubclass(guide, Guide):
        raise SettingsError(f"the guide {guide.__name__} has no name; give its class a name")
    return _find("guide", guide, installed().guides)


@cache
def installed() -> Registry:
    """Each plugin is loaded and asked on its own, so that a broken one stops no other."""
    registry = Registry()
    _add(registry, "sepkit", "built-in", _BuiltIn)
    points = [(getattr(point.dist, "name", "?"), point) for point in entry_points(group="sepkit")]
    # Ours go first, so that no plugin can take their names.
    for package, point in sorted(points, key=lambda p: (p[0] != "sepkit", p[0], p[1].name)):
        _add(registry, package, point.name, point.load)
    return registry


def solvers() -> list[str]:
    """Name the installed solvers.

    Returns
    -------
    list of str
        What `solver=` takes, with those of any plugins.

    Examples
    --------
    >>> "mm-log" in solvers()
    True
    """
    return list(installed().factorizers)


def _add(registry: Registry, package: str, name: str, load: Callable[[], object]) -> None:
    who = f"plugin {name} (package {package})"
    manager = pluggy.PluginManager("sepkit")
    manager.add_hookspecs(plugin)
    try:
        manager.register(load())
        manager.check_pending()
        offered = {
            kind: [item for items in getattr(manager.hook, f"sepkit_{kind}")() for item in items]
            for kind in _KINDS
        }
        for kind, (wanted, is_right) in _KINDS.items():
            if not all(map(is_right, offered[kind])):
                raise TypeError(f"sepkit_{kind} must return a list of {wanted}")
    except (Exception, SystemExit) as error:
        show_traceback(traceback_of(error))
        registry.problems.append(f"{who} failed to load: {traceable_cause(error)}")
        return
    if not any(offered.values()):
        registry.problems.append(f"{who} offers nothing; is its hook marked with @hookimpl?")
    for kind, items in offered.items():
        offers = getattr(registry, kind)
        for item in items:
            if taken := offers.get(item.name):
                registry.problems.append(
                    f"{who} offers {item.name}, a name already taken by {taken.package}; rename it"
                )
            else:
                offers[item.name] = Offer(item, package)


def _is_named(base: type, item: object) -> bool:
    return isinstance(item, type) and issubclass(item, base) and hasattr(item, "name")


_KINDS: dict[str, tuple[str, Callable[[object], bool]]] = {
    "factorizers": ("Factorizer objects", lambda item: isinstance(item, Factorizer)),
    "frontends": ("named Frontend subclasses", partial(_is_named, Frontend)),
    "guides": ("named Guide subclasses", partial(_is_named, Guide)),
}


def _find(kind: str, name: object, offers: dict[str, Offer]) -> Any:
    if isinstance(name, str) and name in offers:
        return offers[name].item
    problems = "".join(f"; {problem}" for problem in installed().problems)
    raise SettingsError(f"unknown {kind} {name!r}; choose from {', '.join(offers)}{problems}")
