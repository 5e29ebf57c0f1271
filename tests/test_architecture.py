"""Imports go one way, as docs/architecture.md draws them."""

import ast
import graphlib
import re

import pytest

import sepkit
from support import ROOT

ROOMS = [
    "utils",
    "audio",
    "frontends",
    "nmf",
    "stems",
    "guides",
    "transcription",
    "plugin",
    "results",
    "api",
    "estimator",
    "testing",
    "evaluation",
    "studio",
    "cli",
    "__main__",
]
MAY_IMPORT = {room: set(ROOMS[:place]) for place, room in enumerate(ROOMS)} | {
    "nmf": {"utils"},  # it knows matrices alone
    "studio": set(sepkit.__all__),  # whatever the page can do, a program can
}
FORMAT_LISTS = {"sepkit.audio.FORMATS", "sepkit.audio.VIDEO"}  # plain data, for the studio too
# Which other guides each builds on. All else that it imports is the contract, or shared.
GUIDES = {
    "blind": set(),
    "clusters": {"blind", "spatial"},
    "examples": {"noise"},
    "instruments": {"kit"},
    "kit": set(),
    "marks": set(),
    "noise": set(),
    "tracks": set(),
    "score": set(),
    "spatial": set(),
}
MODULES = sorted(set((ROOT / "sepkit").rglob("*.py")) - {ROOT / "sepkit/__init__.py"})


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_rooms_import_only_those_before_them():
    for path in MODULES:
        name = path.relative_to(ROOT / "sepkit")
        room = name.parts[0].removesuffix(".py")
        assert not any(module.startswith("sepkit_") for module in imports(path))
        used = set(imports(path)) - FORMAT_LISTS
        for other in {m.split(".")[1] for m in used if m.startswith("sepkit.")}:
            assert other in MAY_IMPORT[room] | {room}, f"{name} imports {other}"


def test_a_guide_keeps_to_its_own_folder():
    for path in MODULES:
        if path.is_relative_to(ROOT / "sepkit/guides"):
            own = path.relative_to(ROOT / "sepkit/guides").parts[0].removesuffix(".py")
            used = {m.split(".")[2] for m in imports(path) if m.startswith("sepkit.guides.")}
            assert used & GUIDES.keys() <= {own, *GUIDES.get(own, ())}, path


def test_no_modules_import_each_other():
    names = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in MODULES
    }
    graph = {
        name: {m if m in names else m.rpartition(".")[0] for m in imports(path)} & names.keys()
        for name, path in names.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(names)


def test_no_module_reaches_into_anothers_private_members():
    for path in MODULES:
        assert not [m for m in imports(path) if re.search(r"^sepkit.*\._[a-z]", m, re.IGNORECASE)]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_(?!replace)[a-z]", node.attr):
                assert getattr(node.value, "id", "") in ("self", "cls"), f"{path}: {node.attr}"


@pytest.mark.parametrize("folder", ["plugins", "examples", "benchmarks"])
def test_outsiders_use_public_names_only(folder):
    used = {
        m
        for path in (ROOT / folder).rglob("*.py")
        for m in imports(path)
        if m.startswith("sepkit.") and path.name != "spatial_step.py"  # it times an inner loop
    }
    public = {f"sepkit.{name}" for name in sepkit.__all__}
    assert used <= public | {f"sepkit.plugin.{name}" for name in sepkit.plugin.__all__}


def test_every_public_name_exists():
    assert all(getattr(sepkit, name) for name in sepkit.__all__)


def test_the_package_stays_small_enough_to_see():
    entries = [path for path in (ROOT / "sepkit").iterdir() if path.name != "__pycache__"]
    assert len(entries) <= 18


def test_each_constant_has_its_own_line():
    for path in MODULES:
        assignments = [
            n for n in ast.parse(path.read_text("utf-8")).body if isinstance(n, ast.Assign)
        ]
        assert not [n.lineno for n in assignments if isinstance(n.targets[0], ast.Tuple)], path
