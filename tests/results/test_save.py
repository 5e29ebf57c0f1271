"""Results on disk: what may be replaced, and what survives a kill or a full disk."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.results import staging
from support import (
    ROOT,
    SEPKIT,
    SR,
    hits,
    manifest,
    parts,
    refusal,
    run,
    sdr,
    snapshot,
    spawn,
    stems,
    tune,
)

FOLDER = Path("separated/song")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def test_a_result_loads_as_it_was_saved():
    result = sepkit.separate(np.array([tune()]), SR, n_components=3)
    loaded = sepkit.load(result.save("out"))
    assert (loaded.sr, loaded.settings, loaded.components) == (
        SR,
        result.settings,
        result.components,
    )
    np.testing.assert_equal(loaded.sources, result.sources)
    np.testing.assert_equal(vars(loaded.factorization), vars(result.factorization))
    np.testing.assert_equal((loaded.times, loaded.frequencies), (result.times, result.frequencies))


def test_files_of_format_version_1_open():
    """These were written once and are never regenerated: 0.3 s of a 440 Hz tone, then hiss."""
    stored = ROOT / "tests" / "stored" / "1"
    loaded = sepkit.load(stored / "separation")
    tone = 0.3 * np.sin(2 * np.pi * 440 * np.arange(4800) / SR) * (np.arange(4800) < 2400)
    assert sdr(tone, loaded.sources["02"]) > 15 and loaded.factorization.W.shape == (129, 2)
    found = sepkit.separate(
        sum(loaded.sources.values()), SR, examples={"tone": stored / "tone.npz"}
    )
    assert sdr(tone, found.sources["tone"]) > 10


def test_what_release_0_2_stored_still_opens():
    stored = ROOT / "tests" / "stored" / "2"
    tone = 0.3 * np.sin(2 * np.pi * 440 * np.arange(4800) / SR) * (np.arange(4800) < 2400)
    lagged, placed, scored = (sepkit.load(stored / name) for name in ("lags", "position", "score"))
    assert [manifest(stored / name)["format_version"] for name in ("lags", "position")] == [2, 2]
    assert np.load(stored / "tone-lags.npz")["format_version"] == 2
    assert (stored / "score/notes.csv").read_text().startswith("part,pitch,onset,offset\n")
    assert lagged.factorization.lags == 3 and sdr(tone, lagged.sources["01"]) > 15
    assert sdr(parts((57, 70))[0] * [[1], [0.2]], placed.sources["01"]) > 15
    assert scored.notes.pitch.tolist() == [69, 90] and round(scored.pitches[1]) == 69
    assert sepkit.Factorization.load(stored / "factorization.npz").model().shape == (30, 45)
    assert sepkit.Dictionary.load(stored / "tone-plain.npz").plain_W.shape == (129, 2)
    for name in ("tone-lags.npz", "tone-plain.npz"):
        mixture = sum(lagged.sources.values())
        found = sepkit.separate(mixture, SR, examples={"tone": stored / name}, max_iter=3).sources
        assert sdr(tone, found["tone"]) > 10


def test_what_release_0_3_stored_still_opens():
    """Each is of the tone above and a hiss. The track is that hiss, over 3 s of the tone."""
    stored = ROOT / "tests" / "stored" / "0.3.0"
    plain, kit, track, marks = (sepkit.load(stored / n) for n in ("plain", "kit", "track", "marks"))
    tone = 0.3 * np.sin(2 * np.pi * 440 * np.arange(3 * SR) / SR)
    assert max(sdr(tone[:2400], own[:2400]) for own in plain.sources.values()) > 15
    assert manifest(stored / "plain")["sources"][0]["time_share"] > 0
    assert kit.factorization.lags == 40 and list(kit.sources)[:2] == ["kick", "snare"]
    assert sdr(tone, track.sources["rest"]) > 20 and track.settings["plays"]
    assert marks.settings["strength"] == {"hiss": 2} and list(marks.sources) == ["hiss", "rest"]
    assert sepkit.Dictionary.load(stored / "tone.npz").W.shape[1] == 2
    assert run("remix", shutil.copytree(stored / "track", "copy"), "--keep", "rest").status == 0


def test_surround_ogg_stems_from_before_speakers_were_recorded_keep_their_order():
    audio = np.outer(np.arange(1, 6) / 5, tune())
    sepkit.separate(audio, SR, n_components=1).save("out")
    soundfile.write("out/01.ogg", audio.T, SR)
    record = manifest("out")
    del record["speakers"]
    record["output"]["format"], record["sources"][0]["file"] = "ogg", "01.ogg"
    Path("out/separation.json").write_text(json.dumps(record))
    assert sdr(audio, sepkit.load("out").sources["01"]) > 15


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_again_by_an_editor(song, encoding):
    run("separate", "song.wav", "-k", 2)
    text = (FOLDER / "separation.json").read_text()
    (FOLDER / "separation.json").write_text(text, encoding, newline="\r\n")
    assert list(sepkit.load(FOLDER).sources) == ["01", "02"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=3), "upgrade sepkit"),
        (lambda m: m.pop("factorization"), "damaged"),
        (lambda m: m.update(sources=[]), "damaged"),
        (lambda m: m["sources"][0].update(file="../../song.wav"), "damaged"),
        (lambda m: m["sources"][0].update(components=[7]), "damaged"),
        (lambda m: (FOLDER / "01.wav").unlink(), "does not exist"),
        (lambda m: soundfile.write(FOLDER / "01.wav", tune(), SR), "no longer has"),
        (lambda m: np.savez(FOLDER / "factors.npz", format=np.array([{}])), "damaged"),
    ],
)
def test_a_damaged_result_is_refused(song, change, message):
    run("separate", "song.wav", "-k", 2)
    change(record := manifest(FOLDER))
    (FOLDER / "separation.json").write_text(json.dumps(record))
    assert message in refusal(1, "remix", FOLDER, "--group", "a=1")


@pytest.mark.parametrize("inside", [False, True])
def test_a_second_run_leaves_no_stale_files_and_keeps_the_users(song, inside, monkeypatch):
    run("separate", "song.wav", "--report")
    (FOLDER / "mine").mkdir()
    own = {Path("09.wav"): b"a take", Path("mine/notes.txt"): b"notes"}
    for name, content in own.items():
        (FOLDER / name).write_bytes(content)
    source, folder = Path("song.wav").absolute(), FOLDER.absolute()
    monkeypatch.chdir(FOLDER if inside else ".")
    assert run("separate", source, "-k", 2, "--format", "flac", "-o", folder.parent).status == 0
    files = snapshot(Path.cwd() if inside else folder)
    assert set(files) == {
        *own,
        *map(Path, ("01.flac", "02.flac", "separation.json", "factors.npz")),
    }
    assert own.items() <= files.items() and os.listdir(folder.parent) == ["song"]


def test_nothing_but_an_earlier_run_on_the_same_input_is_replaced(song):
    run("separate", "song.wav", "-k", 2)
    (FOLDER / "03.wav").write_text("mine")
    before = snapshot("separated")
    assert "03.wav is not from an earlier run" in refusal(1, "separate", "song.wav", "-k", 3)
    with pytest.raises(sepkit.SepkitError, match="another separation"):
        sepkit.separate(song, SR, n_components=2).save(FOLDER)
    assert snapshot("separated") == before


def test_an_unwritable_output(song):
    Path("file").touch()
    assert "cannot write to" in refusal(1, "separate", "song.wav", "-o", "file/below")


@posix
@pytest.mark.parametrize(
    ("format", "room"), [("wav", 30_000), ("flac", 9000), ("ogg", 5000), ("mp3", 10)]
)
def test_a_full_disk_leaves_the_earlier_result(song, format, room):
    import resource

    run("separate", "song.wav", "-k", 2)
    before = snapshot("separated")
    result = spawn(
        *("separate", "song.wav", "-k", 3, "--format", format),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "File too large" in result.stderr and snapshot("separated") == before


KILLER = """
import os, sys, sepkit
from sepkit.results import staging
if sys.argv[1] == "no swap":
    staging._swap = lambda *_: False
result = sepkit.separate("song.wav", n_components=3)
for countdown in map(int, sys.stdin):
    if not (child := os.fork()):
        def die(event, _):
            global countdown
            if event.startswith(("os.", "shutil.", "ctypes.")) or event == "open":
                if (countdown := countdown - 1) < 0:
                    os._exit(9)
        sys.addaudithook(die)
        result.save("separated/song")
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""


@posix
@pytest.mark.parametrize("folder", ["wholly ours", "shared", "no swap"])
def test_a_kill_before_any_file_operation_leaves_a_whole_result(song, folder):
    earlier, notes = sepkit.separate("song.wav", n_components=2), FOLDER / "notes.txt"
    earlier.save(FOLDER)
    if is_shared := folder == "shared":
        notes.write_text("mine")
    seen, pipes = set(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLER, folder], **pipes) as killer:
        for countdown in range(1000):
            print(countdown, file=killer.stdin, flush=True)
            if int(killer.stdout.readline()) == 0:
                break
            if folder == "wholly ours" or (FOLDER / "separation.json").exists():
                np.testing.assert_allclose(stems(FOLDER).sum(axis=0), song, atol=1e-4)
            if countdown % 2:  # either of these finishes a move that was cut off
                assert sepkit.separate_files("song.wav", skip_existing=True)[0].status == "skipped"
            count = len(sepkit.load(FOLDER).factorization.H)
            np.testing.assert_allclose(stems(FOLDER).sum(axis=0), song, atol=1e-4)
            seen.add(count)
            assert len(list(FOLDER.glob("[!.]*"))) == count + 2 + is_shared
            assert not is_shared or notes.read_text() == "mine"
            earlier.save(FOLDER)
            assert os.listdir("separated") == ["song"] and not list(FOLDER.glob(".*"))
    assert seen == {2, 3}


@posix
@pytest.mark.parametrize("is_first", [True, False])
def test_other_files_are_never_touched(song, is_first):
    result = sepkit.separate("song.wav", n_components=2)
    Path("out").mkdir() if is_first else result.save("out")
    Path("out/deep").mkdir()
    Path("out/deep/take.wav").write_text("mine")
    Path("out/link").symlink_to("deep")
    paths = [Path("out/deep"), Path("out/deep/take.wav"), Path("out/link")]

    def identities():  # a new link, a move or a change of owner would each change the last
        return os.stat("out").st_ino, [(p.lstat().st_ino, p.lstat().st_ctime_ns) for p in paths]

    before = identities()
    result.save("out", format="flac")
    assert identities() == before
    assert len(os.listdir("out")) == 6
    with pytest.raises(sepkit.SepkitError, match="link is not from an earlier run"):
        result.save("out", filename="link/{stem}")


def test_a_file_saved_at_the_last_instant_stays(song, monkeypatch):
    result, swap = sepkit.separate("song.wav", n_components=2), staging._swap
    result.save("out")

    def after_a_save(stage, folder):
        monkeypatch.setattr(staging, "_swap", swap)
        (folder / "late.txt").write_text("mine")
        return swap(stage, folder)

    monkeypatch.setattr(staging, "_swap", after_a_save)
    result.save("out", format="flac")
    assert Path("out/late.txt").read_text() == "mine" and Path("out/01.flac").exists()


def test_litter_with_a_manifest_is_not_taken_for_the_result(song):
    run("separate", "song.wav", "-k", 2)
    FOLDER.rename("separated/.sepkit-0123456789ab-stage-00c0ffee")
    assert run("separate", "song.wav", "-k", 3).status == 0
    assert os.listdir("separated") == ["song"] and len(stems(FOLDER)) == 3


@posix
@pytest.mark.parametrize("format", ["wav", "mp3"])
def test_more_sources_than_open_files(song, format):
    import resource

    def limited(*arguments, hard=48):
        limit = resource.RLIMIT_NOFILE
        result = spawn(*arguments, preexec_fn=lambda: resource.setrlimit(limit, (48, hard)))
        assert result.returncode == 0, result.stderr

    limited("separate", "song.wav", "-k", 48, "--max-iter", 1, "--format", format, "--report")
    if format == "wav":
        np.testing.assert_allclose(stems(FOLDER).sum(axis=0), song, atol=1e-3)
    limited("remix", FOLDER, "--gain", "40=-6", "-o", "few")
    limited("remix", FOLDER, "--gain", "40=-6", "-o", "plenty", hard=256)
    np.testing.assert_array_equal(stems("few"), stems("plenty"))
    assert (FOLDER / "report.html").is_file()


def test_names_are_portable(song, monkeypatch):
    names = {"Aux": "Aux_.wav", "a: b?": "a_ b_.wav", "com1.x": "com1_.x.wav", "auxin": "auxin.wav"}
    groups = {name: [i] for i, name in enumerate(names, 1)}
    sepkit.separate("song.wav", n_components=4).regroup(groups).save("out")
    assert {s["name"]: s["file"] for s in manifest("out")["sources"]} == names
    monkeypatch.setattr("sepkit.api.batch.paths.needs_portable_names", lambda _: True)
    Path("song.wav").rename("why? .wav")
    assert sepkit.separate_files("why? .wav", n_components=1)[0].folder.name == "why__"


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_first_run_leaves_nothing_that_looks_finished(how):
    soundfile.write("song.wav", hits(240), SR)
    command = [*SEPKIT, "separate", "song.wav", "--max-iter", "1", "-k", "32", "--format", "ogg"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(Path().rglob("32.ogg.part")):
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if how == "SIGINT" else -9)
    assert {path.suffix for path in snapshot("separated")} <= (
        {".part"} if how == "SIGKILL" else set()
    )


def test_remix_adds_up_and_leaves_the_original(song):
    run("separate", "song.wav", "-k", 4)
    before, old = snapshot(FOLDER), stems(FOLDER)
    assert run("remix", FOLDER, "--group", "low=1,03", "--group", "é=2").status == 0
    assert [entry["file"] for entry in manifest(f"{FOLDER}-remix")["sources"]] == [
        "low.wav",
        "é.wav",
        "rest.wav",
    ]
    np.testing.assert_array_equal(stems(f"{FOLDER}-remix"), [old[0] + old[2], old[1], old[3]])
    run("remix", f"{FOLDER}-remix", "--gain", "low=-20", "-o", "quiet")
    np.testing.assert_allclose(stems("quiet")[0], (old[0] + old[2]) / 10, atol=2**-15)
    for folder in (FOLDER, "quiet"):
        assert "choose another" in refusal(1, "remix", folder, "--group", "a=1", "-o", folder)
    assert snapshot(FOLDER) == before
    mistakes = {"a=0": "from 1 to 4", "a=1,1": "twice", "a": "NAME=1,4,5"}
    for group, message in mistakes.items():
        assert message in refusal(2, "remix", FOLDER, "--group", group)
    assert "unknown group" in refusal(2, "remix", FOLDER, "--group", "a=1", "--gain", "b=1")


def test_regroup_in_memory():
    result = sepkit.separate(tune(), SR, n_components=3)
    a, b, c = result.sources.values()
    new = result.regroup({"x": [3, "01"]}, {"rest": 20})
    np.testing.assert_allclose(list(new.sources.values()), [a + c, 10 * b], atol=1e-12)
    assert new.components == {"x": [0, 2], "rest": [1]} and list(result.sources) == [
        "01",
        "02",
        "03",
    ]


def test_no_name_leads_out_of_the_folder(song):
    result = sepkit.separate("song.wav", n_components=6)
    names = ["../x", "a/b", "A_B", "..", "x" * 400]
    result.regroup({name: [i] for i, name in enumerate(names, 1)}).save("deep/out")
    assert os.listdir("deep") == ["out"] and len(list(Path("deep/out").glob("*.wav"))) == 6
    assert list(sepkit.load("deep/out").sources) == [*names, "rest"]
    for template in ("../{stem}.wav", "/{stem}", "{track}.wav", "{stem.__class__}", "{stem"):
        assert "file name" in refusal(2, "separate", "song.wav", "--filename", template)


@pytest.mark.parametrize(
    ("template", "name"),
    [
        ("{track} - {stem}.{ext}", "song - 01.wav"),
        ("{track}/{stem}", "01.wav"),
        ("{ext}/{stem}.{ext}", "wav/01.wav"),
    ],
)
def test_file_name_templates(song, template, name):
    run("separate", "song.wav", "-k", 1, "--filename", template)
    np.testing.assert_array_equal(soundfile.read(FOLDER / name)[0].T, song)
