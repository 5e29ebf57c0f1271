"""Imports go one way, as docs/architecture.md draws them."""

import ast
import graphlib
import inspect
import re

import pytest

import sepkit
from support import ROOT

GROUND = {
    "errors",
    "jit",
    "jit_cache",
    "text",
    "feedback",
    "limits",
    "memory",
    "options",
    "storage",
    "threads",
    "version",
}
CORE = {"audio", "frontends", "nmf"}
MAY_IMPORT = {
    **{room: set() for room in GROUND | CORE},
    "spectrogram": {"audio", "frontends"},
    "spatial": {"frontends", "nmf"},
    "sounds": {"nmf", "spectrogram"},
    "scores": {"audio", "frontends", "sounds", "spectrogram"},
    "dictionaries": CORE | {"spectrogram"},
    "stems": CORE | {"spectrogram"},
    "guiding": CORE | {"spectrogram", "sounds"},
    "denoising": CORE | {"spectrogram", "guiding"},
    "guides": CORE
    | {
        "spectrogram",
        "stems",
        "spatial",
        "denoising",
        "sounds",
        "scores",
        "dictionaries",
        "guiding",
    },
    "registry": {"frontends", "nmf", "guiding", "guides"},
    "plugin": {"frontends", "nmf", "guiding", "registry"},
    "factorizing": {"nmf", "registry"},
    "estimator": {"nmf", "factorizing"},
    "store": {"audio", "nmf", "sounds", "stems"},
    "report": CORE | {"store"},
    "separation": CORE
    | {"spectrogram", "sounds", "dictionaries", "stems", "guiding", "guides", "registry"}
    | {"denoising", "spatial", "store", "report"},
    "testing": CORE | {"guiding", "registry", "separation"},
    "batch": {"audio", "nmf", "registry", "stems", "store", "report", "separation"},
    "evaluation": CORE | {"spectrogram", "registry", "factorizing", "store", "separation"},
    "studio": set(sepkit.__all__),
    "cli": {"audio", "dictionaries", "guiding", "registry", "store", "report", "separation"}
    | {"guides", "batch", "evaluation", "studio"},
    "__main__": {"cli"},
}
MODULES = sorted(set((ROOT / "sepkit").rglob("*.py")) - {ROOT / "sepkit/__init__.py"})


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_rooms_import_only_what_lies_below_them():
    for path in MODULES:
        name = path.relative_to(ROOT / "sepkit")
        room = name.parts[0].removesuffix(".py")
        ground = set() if room == "studio" else GROUND  # it is built on public names alone
        assert not any(module.startswith("sepkit_") for module in imports(path))
        for other in {m.split(".")[1] for m in imports(path) if m.startswith("sepkit.")}:
            assert other in MAY_IMPORT[room] | ground | {room}, f"{name} imports {other}"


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


def test_public_docstrings_name_every_argument():
    modules = (sepkit, sepkit.plugin, sepkit.testing)
    items = [getattr(module, name) for module in modules for name in module.__all__]
    items = [item for item in items if callable(item) and hasattr(item, "__name__")]
    items += [m for item in items for name, m in vars(item).items() if not name.startswith("_")]
    missing = [
        (item.__qualname__, name)
        for item in items
        if inspect.isfunction(item) or inspect.isclass(item)
        if item.__module__.startswith("sepkit.") and not item.__module__.endswith("errors")
        if item.__name__ != "<lambda>"
        for name in inspect.signature(item).parameters
        if name not in ("self", "cls") and not name.startswith("_")
        if not re.search(rf"\b{name}\b", item.__doc__ or "")
    ]
    assert missing == []
