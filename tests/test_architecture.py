"""Imports go one way, as docs/architecture.md draws them."""

import ast

import pytest

import sepkit
from support import ROOT

GROUND = {"errors", "feedback", "limits", "options", "storage", "threads", "version"}
CORE = {"audio", "frontends", "nmf"}
MAY_IMPORT = {
    **{room: set() for room in GROUND | CORE},
    "spectrogram": {"audio", "frontends"},
    "registry": {"frontends", "nmf"},
    "plugin": {"frontends", "nmf", "registry"},
    "testing": {"registry"},
    "factorizing": {"nmf", "registry"},
    "estimator": {"nmf", "factorizing"},
    "guides": CORE | {"spectrogram"},
    "separation": CORE | {"spectrogram", "registry", "guides"},
    "report": CORE | {"separation"},
    "batch": {"audio", "separation", "report"},
    "evaluation": CORE | {"spectrogram", "registry", "factorizing", "separation"},
    "cli": {"registry", "guides", "separation", "report", "batch", "evaluation"},
    "__main__": {"cli"},
}
# A result draws itself, by a late import of the room above it.
EXCEPTIONS = {("separation/result.py", "report")}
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
        assert not any(module.startswith("sepkit_") for module in imports(path))
        for other in {m.split(".")[1] for m in imports(path) if m.startswith("sepkit.")}:
            is_allowed = other in MAY_IMPORT[room] | GROUND | {room}
            assert is_allowed or (name.as_posix(), other) in EXCEPTIONS, f"{name} imports {other}"


@pytest.mark.parametrize("folder", ["plugins", "examples", "benchmarks"])
def test_outsiders_use_public_names_only(folder):
    used = {
        m
        for path in (ROOT / folder).rglob("*.py")
        for m in imports(path)
        if m.startswith("sepkit.")
    }
    assert used <= {f"sepkit.plugin.{name}" for name in sepkit.plugin.__all__}


def test_every_public_name_exists():
    assert all(getattr(sepkit, name) for name in sepkit.__all__)
