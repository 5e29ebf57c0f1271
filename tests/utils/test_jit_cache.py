"""Each start is a fresh import of a tiny package, so only the files carry anything over."""

import importlib
import shutil
import sys
from pathlib import Path

import numba
import pytest

from sepkit.utils import jit
from sepkit.utils.jit import compiled
from support import ROOT, python

OUTER = "from tiny.inner import FACTOR\n\ndef scale(x):\n    return FACTOR * x\n"


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Returns scale(1), and whether it had to be compiled."""
    Path("tiny").mkdir()
    Path("tiny/outer.py").write_text(OUTER)
    Path("tiny/inner.py").write_text("FACTOR = 2.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def start(signature="f8(f8)", **options):
        caplog.clear()
        monkeypatch.setattr(jit._Announcer, "has_spoken", False)
        try:
            code = compiled(importlib.import_module("tiny.outer").scale, signature, **options)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
                del sys.modules[name]
        return code(1.0), "compiling" in caplog.text

    return start


def test_a_change_to_another_source_of_the_folder_is_compiled(start):
    assert [start(), start()] == [(2, True), (2, False)]
    Path("tiny/inner.py").write_text("FACTOR = 3.0")
    assert [start(), start()] == [(3, True), (3, False)]
    assert len(list(Path("cache").rglob("*.nbc"))) == 1


def test_a_change_to_a_source_that_is_imported_from_elsewhere_is_compiled(start):
    Path("tiny/far").mkdir()
    Path("tiny/outer.py").write_text(OUTER.replace("inner import", "far.away import Unit,"))
    for factor in (2, 3):
        Path("tiny/far/away.py").write_text(f"FACTOR = {factor}.0\nclass Unit: pass")
        assert [start(), start()] == [(factor, True), (factor, False)]


def test_cached_code_is_loaded_without_the_rest_of_the_compiler(tmp_path):
    Path("ramps.py").write_text("import numpy\ndef ramp(n): return numpy.arange(n)")
    code = (
        "import sys, ramps; from sepkit.utils.jit import compiled\n"
        "print(compiled(ramps.ramp, 'intp[::1](intp)')(3), 'numba.np.linalg' in sys.modules)"
    )
    runs = [python(code, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stdout for _ in range(2)]
    assert runs == ["[0 1 2] True\n", "[0 1 2] False\n"]


def test_signatures_options_and_settings_are_cached_side_by_side(start, monkeypatch):
    for is_cold in (True, False):
        assert start() == (2, is_cold)
        assert start("f4(f4)") == (2, is_cold)
        assert start(fastmath={"reassoc", "contract"}) == (2, is_cold)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert start() == (2, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-40] + bytes([data[-40] ^ 1]) + data[-39:],
    ],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_file_is_rebuilt(start, suffix, damage):
    start()
    (path,) = Path("cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [(2, True), (2, False)]


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_later_ones():
    shutil.copytree(ROOT / "sepkit", "sepkit", ignore=shutil.ignore_patterns("__pycache__"))
    Path("sepkit/tiny").mkdir()
    Path("sepkit/tiny/outer.py").write_text(
        "from sepkit.tiny.inner import twice\ndef scale(x): return twice(x)"
    )
    inner = "import numba.extending as e\n@e.register_jitable\ndef twice(x): return {} * x"
    Path("sepkit/tiny/inner.py").write_text(inner.format(2))
    start = "from sepkit.tiny.outer import scale; from sepkit.utils.jit import compiled\n"
    upgrade = f"with open('sepkit/tiny/inner.py', 'w') as file: file.write({inner.format(30)!r})\n"
    work = "print(compiled(scale, 'f8(f8)')(1))"
    assert python(start + upgrade + work).stdout == "2.0\n"
    assert python(start + work).stdout == "30.0\n"


def test_another_processor_or_vector_width_gets_code_of_its_own(start, monkeypatch):
    Path("tiny/inner.py").write_text("import os; FACTOR = int(os.environ['WIDTH'])")
    for width in (16, 64):
        monkeypatch.setenv("WIDTH", str(width))
        assert [start(), start()] == [(width, True), (width, False)]
    monkeypatch.setattr(jit, "_processor", lambda: ["another"])
    assert start() == (64, True)
