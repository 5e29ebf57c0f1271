"""The user's own work outlives a second run, a full disk, and a player that holds a file open."""

import errno
import hashlib
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.audio import spool
from sepkit.audio.encode.wav import WavEncoder
from sepkit.results import edits, staging
from sepkit.studio.jobs import RunningJob
from sepkit.studio.workspace import Workspace
from support import ROOT, SR, manifest, parts, refusal, run, snapshot, stems

FOLDER = Path("separated/song")
AGAIN = ("separate", "song.wav", "-k", 2, "--max-iter", 2)


def edit(path, how="sound"):
    """Change the file, and return what it then holds."""
    before = path.stat()
    if how == "sound":
        soundfile.write(path, soundfile.read(path)[0] / 2, SR)
    else:  # as a tag editor that keeps the file's date
        with soundfile.SoundFile(path, "r+") as file:
            file.title = "My own"
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return path.read_bytes()


def drop_checksums():
    record = manifest(FOLDER)
    del record["sha256"]
    (FOLDER / "separation.json").write_text(json.dumps(record))


@pytest.mark.parametrize("form", [("--bit-depth", 24), ("--format", "flac"), ("--format", "ogg")])
def test_each_checksum_is_that_of_the_finished_file(song, form):
    assert run(*AGAIN, *form).status == 0
    files = [path for path in FOLDER.iterdir() if path.name != "separation.json"]
    wanted = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    assert manifest(FOLDER)["sha256"] == wanted


@pytest.mark.parametrize("how", ["sound", "tags"])
def test_an_edited_stem_is_kept_each_time(song, how):
    assert "replaced" not in run(*AGAIN).err
    kept = {}
    for name in ("01-edited.wav", "01-edited-2.wav"):
        kept[Path(name)] = edit(FOLDER / "01.wav", how)
        result = run(*AGAIN)
        assert result.status == 0 and f"kept as {name}" in result.err
        assert f"replaced the earlier result in {FOLDER}" in result.err
    assert "kept" not in run(*AGAIN).err
    assert kept.items() <= snapshot(FOLDER).items() and len(os.listdir(FOLDER)) == 6
    np.testing.assert_allclose(stems(FOLDER).sum(axis=0), song, atol=1e-4)
    digest = hashlib.sha256((FOLDER / "02.wav").read_bytes()).hexdigest()
    assert (manifest(FOLDER)["sha256"]["02.wav"], manifest(FOLDER)["format_version"]) == (digest, 1)


@pytest.mark.parametrize("how", ["sound", "tags"])
def test_without_checksums_the_times_tell(song, how, monkeypatch):
    run(*AGAIN)
    drop_checksums()
    assert "kept" not in run(*AGAIN).err
    drop_checksums()
    if how == "tags":
        monkeypatch.setattr(edits, "_MOVING_SECONDS", 0)
        os.utime(FOLDER / "factors.npz")
    factors = (FOLDER / "factors.npz").stat()
    while (FOLDER / "01.wav").stat().st_ctime <= factors.st_ctime + 0.02:
        edit(FOLDER / "01.wav", how)
    mine = edit(FOLDER / "01.wav", how)
    assert run(*AGAIN).err.count("kept as") == 1
    assert (FOLDER / "01-edited.wav").read_bytes() == mine


def test_save_keeps_an_edited_table():
    result = sepkit.load(ROOT / "tests/stored/2/score")
    result.save("out")
    Path("out/notes.csv").write_text("mine")
    with pytest.warns(sepkit.SepkitWarning, match="kept as notes-edited.csv"):
        result.save("out")
    assert Path("out/notes-edited.csv").read_text() == "mine"
    assert Path("out/notes.csv").read_text().startswith("part,")


def test_remix_keeps_an_edit_clear_of_its_new_names(song):
    run(*AGAIN)
    run("remix", FOLDER, "--group", "a=1", "-o", "out")
    mine = edit(Path("out/a.wav"))
    result = run("remix", FOLDER, "--group", "a-edited=1", "-o", "out")
    assert "replaced the earlier result" in result.err and "kept as a-edited-2.wav" in result.err
    assert Path("out/a-edited-2.wav").read_bytes() == mine


def hold_open(monkeypatch, held):
    """As on Windows, where an open file cannot be moved, replaced or deleted."""

    def refusing(call):
        def guarded(*paths, **options):
            if any(Path(path).absolute() == held.absolute() for path in paths):
                raise PermissionError(errno.EACCES, "used by another process")
            return call(*paths, **options)

        return guarded

    monkeypatch.setattr(staging, "_swap", lambda *_: False)
    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize("name", ["wav/01.wav", "wav/02.wav", "factors.npz", "separation.json"])
def test_a_file_that_is_held_open_leaves_the_result_whole(song, name, monkeypatch):
    run(*AGAIN, "--filename", "{ext}/{stem}")
    edit(FOLDER / "wav/01.wav")
    before = snapshot("separated")
    with monkeypatch.context() as windows:
        hold_open(windows, FOLDER / name)
        assert f"{Path(name)}, as it is open in another program" in refusal(1, *AGAIN)
    assert snapshot("separated") == before and not list(Path().rglob(".sepkit*"))
    assert run(*AGAIN).status == 0


def test_a_mix_that_is_held_open_stays(song, monkeypatch):
    Path("mix.wav").write_text("mine")
    hold_open(monkeypatch, Path("mix.wav"))
    assert "mix.wav, as it is open" in refusal(1, *AGAIN, "--mix", "-o", "mix.wav", "--overwrite")
    assert Path("mix.wav").read_text() == "mine"


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("is_temporary", [False, True])
def test_a_full_disk_in_debleed(is_temporary, monkeypatch):
    first, second = parts((57, 70))
    soundfile.write("a.wav", first + 0.2 * second, SR)
    soundfile.write("b.wav", second + 0.2 * first, SR)
    Path("debled").mkdir()
    Path("debled/a.wav").write_text("earlier")
    if is_temporary:
        monkeypatch.setattr(spool, "_KEPT_IN_MEMORY", 1)
        monkeypatch.setattr(tempfile.SpooledTemporaryFile, "rollover", no_room)
    else:
        monkeypatch.setattr(WavEncoder, "write", no_room)
    line = refusal(1, "debleed", "a.wav", "b.wav", "--overwrite", "--bit-depth", 24)
    assert os.path.ismount(line.partition("the disk at ")[2].partition(" is full")[0])
    assert ("TMPDIR" in line) == is_temporary
    assert snapshot("debled") == {Path("a.wav"): b"earlier"}


@pytest.mark.parametrize(
    "step", [(shutil, "make_archive"), (tempfile, "mkdtemp"), (WavEncoder, "write")]
)
def test_a_full_disk_in_the_studio(song, step, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.getcwd())
    workspace = Workspace(Path(tempfile.mkdtemp(prefix="sepkit-")))
    workspace.open(Path("song.wav"), None)
    split = {"task": "stems", "stems": "harmonic", "gains": {"percussive": None}}
    workspace.edit({"files": [0], "steps": [{"id": 1, "is_on": True, "lane": 0} | split]}, None)
    workspace.prepare("mix", None)
    before = snapshot(workspace.scratch), workspace.download
    monkeypatch.setattr(*step, no_room)
    job = RunningJob(lambda progress: workspace.prepare("stems", progress), workspace.scratch)
    job.thread.join()
    assert "the disk at" in job.error and "TMPDIR" in job.error
    assert (snapshot(workspace.scratch), workspace.download) == before
