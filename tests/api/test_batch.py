import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.plugin import Factorizer
from support import SEPKIT, SR, hits, install_plugin, manifest, refusal, run, snapshot, spawn, stems

QUICK = ("-k", 2, "--max-iter", 10)


def write(*names):
    """A different sound in each file."""
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        format = "MP3" if name.endswith("mp3") else "WAV"
        soundfile.write(os.fsencode(name), 0.5 * hits(1, seed=seed), SR, format=format)


@pytest.mark.parametrize("together", [True, False])
def test_results_never_overwrite_each_other(together):
    names = [
        "a/mix.wav",
        "b/mix.wav",
        "c/b/MIX.wav",
        "song.wav",
        "song.mp3",
        "A.B. - S.v1.wav",
        "A.B. - S.v2.wav",
    ]
    write(*names)
    for batch in [names, names[::-1]] if together else [[name] for name in names + names[::-1]]:
        assert run("separate", *batch, *QUICK).status == 0
    folders = ["mix", "mix-b", "MIX-2", "song", "song-mp3", "A.B. - S.v1", "A.B. - S.v2"]
    assert sorted(os.listdir("separated")) == sorted(folders)
    for name, folder in zip(names, folders, strict=True):
        np.testing.assert_allclose(
            stems(f"separated/{folder}").sum(axis=0)[0], soundfile.read(name)[0], atol=1e-4
        )


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse some of these names")
@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_odd_names_work_and_print_as_typed(locale):
    plain = ["04 曲.wav", "foo .wav", "F.O.O..wav", "[live] <b>.wav", "[bold]:smile:.wav"]
    write(*plain, os.fsdecode(b"caf\xe9.wav"), "\x1b[2J\n.wav")
    result = spawn("separate", ".", *QUICK, env={"LC_ALL": locale})
    assert result.returncode == 0 and len(os.listdir("separated")) == 7
    for shown in [*plain, r"caf\xe9.wav", r"\x1b[2J\x0a.wav"]:
        assert f"done: {shown} -> " in result.stdout
    assert json.loads(spawn("separate", ".", "--skip-existing", "--json").stdout)["skipped"] == 7


def test_a_messy_folder_and_resuming():
    write("in/one.wav", "in/deep/two.WAV")
    for name in ("cover.jpg", "._one.wav", "broken.wav"):
        Path("in", name).write_text("not audio")
    result = run("separate", "in", "in/one.wav", "-o", "in/out", *QUICK)
    assert result.status == 1 and result.out.endswith("2 done, 0 skipped, 1 failed\n")
    counted, failed = result.err.splitlines()
    assert "passed over 1 in in (.jpg: 1)" in counted and "in/broken.wav" in failed

    write("in/broken.wav", "in/one.wav")
    resumed = json.loads(run("separate", "in", "-o", "in/out", "--skip-existing", "--json").out)
    assert {Path(t["input"]).stem: t["status"] for t in resumed["tracks"]} == {
        "broken": "done",
        "one": "done",
        "two": "skipped",
    }
    with pytest.warns(sepkit.SepkitWarning, match="folders of results: 3"):
        assert len(sepkit.separate_files("in", "elsewhere", n_components=1)) == 3
    Path("nothing").mkdir()
    assert "no audio files" in refusal(1, "separate", "nothing")


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_cameras_card_with_linked_folders():
    write("card/a.MTS", "card/b.mpg", "card/c.flv", "other/d.m2ts", "outside.wav")
    for link, target in {"card/more": "../other", "other/back": "../card", "card/up": ".."}.items():
        Path(link).symlink_to(target)
    outcomes = sepkit.separate_files("card", n_components=1, max_iter=1)
    assert [(o.input.stem, o.status) for o in outcomes] == [(name, "done") for name in "abcd"]


def test_a_copied_or_renamed_result_is_the_users(song):
    run("separate", "song.wav", "-k", 3)
    Path("separated/song").rename("separated/good take")
    before = snapshot("separated/good take")
    assert sepkit.separate_files("song.wav", n_components=2)[0].folder.name == "song"
    assert snapshot("separated/good take") == before


def test_a_skipped_track_still_gets_its_page(song):
    run("separate", "song.wav", *QUICK)
    before = snapshot("separated")
    assert "Skipped" in run("separate", "song.wav", "--skip-existing", "--report").out
    after = snapshot("separated")
    assert after.pop(Path("song/report.html")) and after == before


def test_results_do_not_depend_on_jobs():
    write("in/a.wav", "in/b.wav", "in/c.wav")
    for n_jobs in (1, 2):
        outcomes = sepkit.separate_files("in", f"out{n_jobs}", n_jobs=n_jobs, n_components=3)
        assert [outcome.folder for outcome in outcomes] == [
            Path(f"out{n_jobs}", name) for name in "abc"
        ]
    assert snapshot("out1") == snapshot("out2")


def test_jobs_share_the_cores_and_outlive_a_crash(monkeypatch):
    def step(problem, W, H):
        from sepkit.utils.threads import thread_count

        assert thread_count() == 3
        if H.shape[1] == 1:
            os._exit(1)
        return W, H

    monkeypatch.setenv("SEPKIT_THREADS", "6")
    write(*(f"in/{name}.wav" for name in "abcdefg"))
    soundfile.write("in/b.wav", np.zeros(9), SR)
    outcomes = sepkit.separate_files("in", n_jobs=2, solver=Factorizer(name="x", step=step))
    assert [outcome.error and str(outcome.error) for outcome in outcomes if outcome.error] == [
        "in/b.wav: its process died; it may have run out of memory"
    ]


def test_standard_input_is_left_alone():
    write("a.wav", "b.mp3")
    Path("list").write_text("a.wav\nb.mp3\n")
    with open("list") as lines:
        assert spawn("separate", "a.wav", "b.mp3", "-j", 2, *QUICK, stdin=lines).returncode == 0
        assert lines.read() == "a.wav\nb.mp3\n"


STALLING = """
import os, pathlib, time
from sepkit.plugin import Factorizer, hookimpl

def step(problem, W, H):
    if H.shape[1] == 1 and not os.path.exists(os.environ["STALLED"]):
        pathlib.Path(os.environ["STALLED"]).write_text(str(os.getpid()))
        time.sleep(100)
    time.sleep(0.1)
    return W, H

@hookimpl
def sepkit_factorizers():
    return [Factorizer(name="stalling", step=step)]
"""


def wait_for(path):
    for _ in range(1200):
        if Path(path).exists() and (text := Path(path).read_text()):
            return text
        time.sleep(0.05)
    raise TimeoutError(path)


def test_a_cluster_finishes_every_track_once_though_a_worker_is_killed(tmp_path):
    names = [f"in/{number}.wav" for number in range(6)]
    write(*names)
    soundfile.write("in/3.wav", np.zeros(9), SR)
    env = os.environ | install_plugin("stalling", STALLING) | {"STALLED": str(tmp_path / "stalled")}
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, env=env, **options))
            stack.callback(process.kill)
            return process

        dask, local = (
            (sys.executable, "-m", "dask"),
            ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        )
        start(*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json")
        address = json.loads(wait_for("scheduler.json"))["address"]
        workers = [
            start(*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny", cwd="site")
            for _ in range(2)
        ]
        options = ("--scheduler", address, "--solver", "stalling", "--max-iter", "2", "--json")
        batch = start(*SEPKIT, "separate", "in", *options, stdout=subprocess.PIPE)
        victim = int(wait_for("stalled"))
        next(worker for worker in workers if worker.pid == victim).kill()
        tracks = json.loads(batch.communicate(timeout=120)[0])["tracks"]
        mixed = sepkit.separate_files(
            "in/0.wav", "mixes", scheduler=address, n_components=2, keep=1
        )
    assert mixed[0].file == Path("mixes/0.wav") and soundfile.info(mixed[0].file).frames == SR
    assert [(track["input"], track["status"]) for track in tracks] == [
        (name, "done") for name in names
    ]
    assert sorted(os.listdir("separated")) == list("012345")
    for number, name in enumerate(names):
        assert manifest(f"separated/{number}")["settings"]["solver"] == "stalling"
        np.testing.assert_allclose(
            stems(f"separated/{number}").sum(axis=0)[0], soundfile.read(name)[0], atol=2e-4
        )


def test_an_unreachable_scheduler_and_a_missing_extra(song, monkeypatch):
    import socket

    with socket.socket() as unused:  # bound, so that nobody else has it, but not listening
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = spawn("separate", "song.wav", "--scheduler", address)
    assert (
        result.returncode == 1
        and result.stderr.count("\n") == 1
        and "cannot reach" in result.stderr
    )
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in refusal(2, "separate", "song.wav", "--scheduler", address)
