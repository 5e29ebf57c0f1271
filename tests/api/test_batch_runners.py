"""Clusters that fall apart, all on the loopback address."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile

import sepkit
from sepkit.api.batch import runners
from sepkit.utils.feedback import listening
from support import SR, install_plugin, spawn, tune

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ANNOUNCING = """
import logging
from sepkit.plugin import Factorizer, hookimpl

def step(problem, W, H):
    logging.getLogger("sepkit").warning("compiling")
    return W, H

@hookimpl
def sepkit_factorizers():
    return [Factorizer(name="announcing", step=step)]
"""


@pytest.fixture
def tracks():
    Path("in").mkdir()
    for number in range(8):
        soundfile.write(f"in/{number}.wav", tune(), SR)


@pytest.fixture
def cluster():
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOCAL]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        card = Path("scheduler.json")
        while not (card.exists() and card.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        yield SimpleNamespace(
            scheduler=scheduler,
            address=address,
            add_worker=lambda: dask("worker", address, "--nthreads", "1", "--no-nanny"),
        )


def separate(cluster, after_first_track):
    notes, pending = [], [after_first_track]

    def callback(*_):
        if pending:
            pending.pop()()

    with listening(on_note=notes.append):
        outcomes = sepkit.separate_files("in", scheduler=cluster.address, callback=callback)
    return outcomes, notes


@pytest.mark.parametrize(
    ("victim", "how", "cause"),
    [
        ("worker", "SIGKILL", "has no workers, after a wait of 1 s"),
        ("scheduler", "SIGKILL", "went away"),
        ("scheduler", "SIGSTOP", "does not answer, after a wait of 1 s"),
    ],
)
def test_the_tracks_left_fail_with_the_cause(tracks, cluster, monkeypatch, victim, how, cause):
    process = {"worker": cluster.add_worker(), "scheduler": cluster.scheduler}[victim]

    def strike():
        monkeypatch.setattr(runners, "WAIT_SECONDS", 1)
        process.send_signal(getattr(signal, how))

    outcomes, notes = separate(cluster, strike)
    assert {outcome.status for outcome in outcomes} == {"done", "failed"}
    assert len(outcomes) == 8
    for outcome in outcomes:
        assert outcome.status == "done" or cause in str(outcome.error)
    if "wait" in cause:
        assert notes[-1].endswith("waiting up to 1 s")


def test_a_worker_that_comes_in_time_finishes_the_batch(tracks, cluster):
    first = cluster.add_worker()
    outcomes, _ = separate(cluster, lambda: (first.kill(), cluster.add_worker()))
    assert [outcome.status for outcome in outcomes] == ["done"] * 8


def test_worker_processes_announce_as_notes(tracks):
    options = ("--jobs", 2, "--solver", "announcing", "--max-iter", 1)
    result = spawn("separate", "in", *options, env=install_plugin("announcing", ANNOUNCING))
    announced = {line for line in result.stderr.splitlines() if "compiling" in line}
    assert announced == {"note: compiling"}, result.stderr
