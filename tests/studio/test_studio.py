"""The studio, as a process of its own, in a real browser."""

import http.client
import json
import os
import re
import shlex
import shutil
import subprocess
from base64 import b64encode
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import mido
import numpy as np
import pytest
import soundfile

import sepkit
from browsing import drag, wait_until
from sepkit.studio import workspace
from support import DEMO, DRUM_SR, SEPKIT, SR, beat, play, refusal, run, sdr, snapshot, tune

TUNE = np.tile(tune(), 3)
BEEP = 0.3 * np.sin(2 * np.pi * 2700 * np.arange(len(TUNE)) / SR)
BEEP[: 4 * SR] = BEEP[5 * SR :] = 0


def start(folder, *words):
    process = subprocess.Popen(
        [*SEPKIT, "studio", "--no-browser", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(folder)},
    )
    return SimpleNamespace(process=process, address=process.stdout.readline().strip())


def stop(studio):
    studio.process.terminate()
    errors = studio.process.communicate(timeout=60)[1]
    assert studio.process.returncode == 0 and "Traceback" not in errors, errors


@pytest.fixture(scope="module")
def studio(tmp_path_factory):
    yield (running := start(tmp_path_factory.mktemp("scratch")))
    stop(running)


def ask(studio, path, method="GET", body=None, **headers):
    address = urlsplit(studio.address)
    connection = http.client.HTTPConnection(address.netloc)
    connection.request(method, path if path[0] == "/" else address.path + path, body, headers)
    response = connection.getresponse()
    return response.status, response.read()


def choose(page, button, path):
    with page.expect_file_chooser() as chooser:
        page.click(button)
    chooser.value.set_files(path)


def settle(page):
    page.evaluate("async () => { while (unfinished) await waiting; }")


def drop(page, *paths):
    script = """(files) => {
      const dataTransfer = new DataTransfer();
      for (const [name, text] of files) dataTransfer.items.add(new File([bytes(text)], name));
      dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }"""
    page.evaluate(script, [(Path(p).name, b64encode(Path(p).read_bytes()).decode()) for p in paths])


def opened(page, studio, name, samples=None, sr=SR):
    if samples is not None:
        with soundfile.SoundFile(name, "w", sr, 1) as file:
            file.title = "A title"
            file.write(samples)
    page.goto(studio.address)
    settle(page)
    choose(page, "#open", name)
    if page.is_visible("#work"):
        page.click("#question >> text=Open in place")
    wait_until(page, f"facts.state?.lanes[0].name === {json.dumps(Path(name).name)}")
    settle(page)
    page.click("#task-box")


def do(page, task, button):
    page.click(f"#task-{task}")
    page.click(f"#panel button:has-text('{button}')")
    settle(page)


def box(page, start, stop):
    drag(page, "#area", start, stop)
    settle(page)


def downloaded(page, label):
    """By the button that stands out."""
    assert page.inner_text("#saving .primary") == label
    return downloaded_by(page, "#saving .primary")


def downloaded_by(page, button):
    with page.expect_download() as waiting:
        page.click(button)
    waiting.value.save_as(path := Path("downloads", waiting.value.suggested_filename))
    if path.suffix == ".zip":
        shutil.unpack_archive(path, path := path.with_suffix(""))
    return path


def run_shown(page):
    for line in page.text_content("#command").split(" &&\n"):
        words = shlex.split(line)
        assert run(*words[1:]).status == 0
    return Path(words[-1])


def reproduced(page, label="Download the cleaned recording"):
    file = downloaded(page, label)
    assert file.read_bytes() == run_shown(page).read_bytes()
    return file


def spans(page):
    return page.evaluate("facts.state.document.steps.map((step) => step.span)")


def test_a_box_goes_and_listening_leaves_the_download_alone(page, studio):
    name = "<img src=x onerror=alert(1)> it's.flac"
    opened(page, studio, name, TUNE + BEEP)
    box(page, (3.9 / 9, 0.02), (5.1 / 9, 0.25))
    page.get_by_label("Name", exact=True).fill("<img src=x>")
    page.keyboard.press("Enter")
    page.wait_for_selector("#steps .name:has-text('<img')")
    assert page.inner_text("h1") == name and page.locator("img").count() == 0

    drag(page, "#ruler", (4.2 / 9, 0.5), (4.8 / 9, 0.5))
    page.click("#before")
    page.keyboard.press("Space")
    wait_until(page, "window.tap && isHeard(2700)")
    page.keyboard.press("b")
    wait_until(page, "!isHeard(2700) && isHeard(466) && player.isPlaying")
    page.click("#removed")
    wait_until(page, "isHeard(2700) && !isHeard(466)")

    file = reproduced(page)
    assert soundfile.SoundFile(file).title == "A title"
    assert sdr(TUNE, soundfile.read(file)[0]) > 20


def test_steps_combine_and_are_switched_undone_and_kept(page, studio):
    wanted = np.r_[np.zeros(SR), TUNE]
    noisy = wanted + np.r_[np.zeros(SR), BEEP] + np.random.default_rng(0).normal(0, 0.03, 10 * SR)
    opened(page, studio, "noisy.wav", noisy)
    page.click("#task-noise")
    box(page, (0.01, 0.5), (0.09, 0.5))
    assert "took 0.1 to 0.9 s" in page.inner_text(".summary")
    page.select_option("#mode-1", "steady")
    page.click("#task-box")
    box(page, (0.49, 0.5), (0.61, 0.5))
    box(page, (0.8, 0.5), (0.82, 0.5))
    page.get_by_label("Strength").press("ArrowRight")
    settle(page)
    whole = page.text_content("#command")
    assert "--mode steady" in whole and "--strength sound-1.1=1.1" in whole

    page.get_by_label("Use Noise").click()
    page.get_by_label("Delete Sound 1").click()
    settle(page)
    assert not re.search("--noise|sound=", page.text_content("#command"))
    for keys in ("Control+z", "Control+z", "Control+z", "Control+Shift+z"):
        page.keyboard.press(keys)
    settle(page)
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.reload()
    settle(page)
    assert page.text_content("#command") == whole and page.is_enabled("#redo")
    assert sdr(wanted, soundfile.read(reproduced(page))[0]) > sdr(wanted, noisy) + 10
    page.reload()
    assert asked == ["beforeunload"]  # and not after the download


def test_boxes_move_by_pointer_and_key_and_go_through_a_label_file(page, studio):
    opened(page, studio, "moves.wav", TUNE + BEEP)
    box(page, (1 / 9, 0.3), (2 / 9, 0.6))
    ((_, _, low, high),) = spans(page)
    box(page, (1.5 / 9, 0.45), (4.4 / 9, 0.45))
    assert spans(page)[0] == pytest.approx([3.9, 4.9, low, high], abs=0.03)
    box(page, (4.88 / 9, 0.45), (5.1 / 9, 0.45))
    box(page, (4.5 / 9, 0.305), (4.5 / 9, 0))
    assert spans(page)[0] == pytest.approx([3.9, 5.12, low, None], abs=0.03)

    for key in ("Escape", "Home", "ArrowRight", "m"):
        page.keyboard.press(key)
    settle(page)
    for key in ("ArrowRight", "ArrowRight", "Shift+ArrowRight", "+"):
        page.keyboard.press(key)
    settle(page)
    both = spans(page)
    assert both[1] == pytest.approx([0.54, 1.085, None, None], abs=0.01)
    assert page.evaluate("view.span") == 4.5
    labels, command = downloaded_by(page, "text=Save labels"), page.text_content("#command")
    page.focus("#box-2")
    for _ in both:
        page.keyboard.press("Delete")
        settle(page)
    assert spans(page) == []
    drop(page, labels)
    page.wait_for_selector("#step-2:has-text('Sound 2')")
    assert page.text_content("#command") == command

    Path("more.txt").write_text("8\t20\tb\n3.001\t3.004\ta\n7\t7.5\tb\n")
    drop(page, "more.txt")
    page.fill("#name-5", "half a na")
    page.evaluate("showFacts(facts)")  # as when work ends
    assert page.input_value("#name-5") == "half a na"
    assert sorted(span[1] for span in spans(page)[2:]) == pytest.approx([3.021, 7.5, 9])


def test_only_what_a_change_touches_is_computed(song, monkeypatch):
    work, calls, separate = workspace.Workspace(Path.cwd()), [], sepkit.separate
    monkeypatch.setattr(sepkit, "separate", lambda *a, **k: (calls.append(k), separate(*a, **k))[1])
    work.open(Path("song.wav"), None)
    step = {"id": 1, "is_on": True, "lane": 0, "strength": 1}
    noise = step | {"task": "noise", "mode": "steady", "span": [0, 0.3]}
    for start, name in (1, "a"), (2, "a"), (2, "b"):
        mark = step | {"task": "box", "name": name, "span": [start, start + 0.2, None, None]}
        work.edit({"files": [0], "steps": [noise, mark]}, None)
    work.move(-2, None)
    assert ["noise" in keywords for keywords in calls] == [True, False, False]


def stems_shown(page):
    return page.locator("#sources h3").all_inner_texts()


def test_karaoke_has_no_vocals_whatever_is_soloed(page, studio):
    page.set_viewport_size({"width": 360, "height": 740})
    opened(page, studio, str(DEMO))
    do(page, "stems", "Karaoke")
    page.get_by_label("solo vocals").click()
    found = soundfile.read(downloaded(page, "Download without vocals"))[0]
    assert sdr(sepkit.separate(DEMO, stems="vocals").sources["accompaniment"], found) > 40
    page.evaluate("view.show(0, 2), view.draw()")  # with a time at the very edge
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("h3:text('accompaniment')").bounding_box()["height"] < 30

    page.get_by_label("mute accompaniment").click()
    settle(page)
    assert page.is_disabled("#download-mix") and "Unmute one" in page.inner_text("#obstacle")


def test_every_other_split_gives_its_stems(page, studio):
    shutil.copytree(DEMO.parent / "demo-parts", ".", dirs_exist_ok=True)
    whole = soundfile.read(DEMO)[0]
    opened(page, studio, shutil.copy(DEMO, "."))

    def check(*names):
        assert stems_shown(page) == list(names)
        found = sepkit.load(downloaded(page, f"Download the {len(names)} stems (ZIP)")).sources
        assert sdr(whole, sum(found.values())) > 60
        np.testing.assert_equal(sepkit.load(run_shown(page) / "demo").sources, found)
        shutil.rmtree("downloads")

    drop(page, shutil.copy(DEMO.with_suffix(".mid"), "demo.MID"))
    page.wait_for_selector("#sources h3")
    check("keys", "bass", "drums")
    page.select_option("#solver", "heuristic-l1")
    do(page, "position", "Separate")
    assert "--solver heuristic-l1" in page.text_content("#command")
    check("01", "02")
    page.click("#task-examples")
    box(page, (0.1, 0.5), (0.2, 0.5))
    page.get_by_label("Its name").fill("<b>chord")
    choose(page, "text=Add a file", "drums.flac")
    page.wait_for_selector(".example + .example")
    do(page, "examples", "Separate")
    check("<b>chord", "drums")
    assert page.locator("b").count() == 0 and page.locator("#steps li").count() == 1


def test_a_kit_and_notes(page, studio):
    parts, _ = beat()
    opened(page, studio, "beat.wav", sum(parts.values()) / 2, DRUM_SR)
    do(page, "stems", "A drum kit")
    for piece in ("snare", "toms", "hihat", "cymbals"):
        page.get_by_label(f"mute {piece}").click()
    settle(page)
    assert sdr(parts["kick"] / 2, soundfile.read(reproduced(page, "Download only kick"))[0]) > 15

    opened(page, studio, "line.wav", play([(60, 0.2, 0.5), (67, 1, 0.5)], 2))
    do(page, "notes", "Find the notes")
    midi = mido.MidiFile(reproduced(page, "Download the notes (MIDI)"))
    assert [message.note for message in midi if message.type == "note_on"] == [60, 67]
    assert page.evaluate("view.notes.map((note) => note[1])") == [60, 67]


def test_a_known_track(page, studio):
    track = np.random.default_rng(0).normal(0, 0.05, 6 * SR)
    soundfile.write("bed.wav", track, SR)
    opened(page, studio, "over.wav", TUNE + np.pad(track, (SR, 2 * SR)))
    drop(page, "bed.wav")
    page.click("#question >> text=A track to take out")
    page.wait_for_selector("#result:visible")
    assert sdr(TUNE, soundfile.read(reproduced(page))[0]) > 20


def test_microphones_are_lanes_and_no_file_is_ignored(page, studio):
    turns = np.repeat([[1, 0, 1, 0, 1], [0, 1, 0, 1, 0]], 2 * SR, axis=1)
    voices = np.random.default_rng(0).normal(0, 0.1, turns.shape) * turns
    host, guest = voices + 0.3 * voices[::-1]
    soundfile.write("guest.wav", guest[SR:], SR)
    Path("picture.png").write_bytes(bytes(99))
    opened(page, studio, "host.wav", host)
    drop(page, "picture.png", "guest.wav")
    page.click("#question >> text=Another microphone")
    page.wait_for_selector("#lane-1")
    assert "picture.png" in page.inner_text(".error")
    do(page, "bleed", "Take out the bleed")
    assert "starts at 0:01.000" in page.inner_text("#lanes")
    assert page.evaluate("byId('panel').contains(document.activeElement)")
    folder = downloaded(page, "Download every microphone, with the bleed out (ZIP)")
    assert snapshot(folder) == snapshot(run_shown(page))
    assert sdr(voices[1, SR:], soundfile.read(folder / "guest.wav")[0]) > 15

    shutil.rmtree("debled")
    page.click("#lane-1")
    page.wait_for_selector("h1:text('guest.wav')")
    page.click("#task-box")
    box(page, (0.2, 0.5), (0.22, 0.5))
    assert reproduced(page).name == "guest-edited.wav"


def test_a_cancel_and_a_broken_file_leave_the_work_so_far(page, studio):
    opened(page, studio, "long.wav", np.tile(TUNE + BEEP, 100))
    box(page, (0.5, 0.5), (0.51, 0.5))
    command = page.inner_text("#command")
    page.click("#task-stems")
    page.click("#panel .primary")
    page.wait_for_selector("#cancel")
    page.reload()
    page.wait_for_selector("body:has(#cancel:visible) #result:visible")
    page.click("#cancel")
    page.wait_for_selector("#progress", state="hidden")
    assert page.locator(".error").count() == 0 and page.inner_text("#command") == command

    Path("<i>broken.wav").write_bytes(b"RIFF" + bytes(99))
    choose(page, "#open", "<i>broken.wav")
    page.click("#question >> text=Open in place")
    assert f"error: {page.inner_text('.error span')}" == refusal(1, "separate", "<i>broken.wav")
    assert page.inner_text("h1") == "long.wav" and page.inner_text("#command") == command

    page.click("#task-position")
    for wrong in ("", "2.5", "999"):
        page.fill("#panel input", wrong)
        page.evaluate("document.querySelector('#panel .primary').click(), work(() => {})")
        settle(page)
        assert page.inner_text(".error span") == "give a whole number from 2 to 16"


def test_playing_pausing_seeking_and_looping_do_not_click(page, studio):
    hertz, level, sr = 55, 0.5, 44100
    opened(page, studio, "hum.wav", level * np.cos(2 * np.pi * hertz * np.arange(5 * sr) / sr), sr)
    listen = """async (action) => {
      eval(action);
      const until = player.context.currentTime + 0.12, all = new Float32Array(8192);
      while (player.context.currentTime < until || player.isPlaying && !player.pieces.length)
        await new Promise((resolve) => setTimeout(resolve, 5));
      tap.getFloatTimeDomainData(all);
      return [...all];
    }"""
    page.click("#zoom-all")  # sound needs a gesture
    # The loop goes from a crest to a trough, over a seam of two chunks.
    actions = ["player.play()", "seek(2)", "player.pause()", "player.play()"]
    for action in [*actions, "setLoop([3.9 + 1 / 110, 4 + 5 / 110])", "", ""]:
        heard = page.evaluate(listen, action)
        assert np.abs(np.diff(heard)).max() < 0.05 * level, action
    assert np.abs(heard).max() > 0.9 * level


def test_a_rate_too_low_to_play_is_told_plainly(page, studio):
    soundfile.write("low.wav", TUNE[:SR], 2000)
    opened(page, studio, "low.wav")
    page.click("#play")
    assert "cannot play a sample rate of 2000 Hz" in page.inner_text(".error span")


def test_only_its_own_page_is_answered(studio):
    own = urlsplit(studio.address).netloc
    assert own.startswith("127.0.0.1:")
    assert ask(studio, "state")[0] == ask(studio, "state", Origin=f"http://{own}")[0] == 200
    for path in ("/", "/state", "/wrong/state", "/%ff/state", "/assets/studio.js"):
        assert ask(studio, path)[0] == 403
    assert ask(studio, "state", Host="elsewhere.example")[0] == 403
    assert ask(studio, "do/undo", "POST", "{}", Origin="http://elsewhere.example")[0] == 403
    assert ask(studio, "assets/..%2Froutes.py")[0] == ask(studio, "assets/../guard.py")[0] == 404
    assert ask(studio, "do/labels", "POST", json.dumps({"upload": str(DEMO)}))[0] == 400
    assert ask(studio, "upload?name=a", "PUT", **{"Content-Length": str(2**33)})[0] == 413


def test_a_named_file_opens_and_temporary_files_go_at_exit(page, song):
    (scratch := Path("scratch").absolute()).mkdir()
    studio = start(scratch, "song.wav")
    page.goto(studio.address)
    page.wait_for_selector("#picture[aria-busy=false]")
    assert ask(studio, "upload?name=../../../escaped.wav", "PUT", b"x")[0] == 200
    assert [path.name for path in scratch.glob("*/*/*.wav")] == [".._.._.._escaped.wav"]
    port = urlsplit(studio.address).port
    assert "cannot use port" in refusal(1, "studio", "--no-browser", "--port", port)
    stop(studio)
    assert not list(scratch.iterdir())
    assert "does not exist" in refusal(1, "studio", "gone.wav")


def test_a_recording_is_opened_once_and_read_in_parts(song):
    recording = sepkit.open_recording("song.wav")
    result, direct = (sepkit.separate(given, n_components=2) for given in (recording, "song.wav"))
    part = result.read(-10, 500)
    np.testing.assert_allclose(part["01"][:, 10:], direct.sources["01"][:, :500], atol=1e-6)
    np.testing.assert_allclose(sum(part.values()), recording.read(-10, 500), atol=1e-6)
    assert sepkit.separate(recording, n_components=2, start=1).sources["01"].shape == (2, 2 * SR)
