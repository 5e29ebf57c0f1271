"""The studio, as a process of its own, in a real browser."""

import http.client
import json
import os
import shlex
import subprocess
import zipfile
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile

import sepkit
from browsing import drag, wait_until
from sepkit.audio import SOUND
from sepkit.studio import workspace
from support import DEMO, SEPKIT, SR, refusal, run, sdr, tune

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


def opened(page, studio, name, samples=None):
    if samples is not None:
        with soundfile.SoundFile(name, "w", SR, 1) as file:
            file.title = "A title"
            file.write(samples)
    page.goto(studio.address)
    page.wait_for_selector("#welcome:visible, #work:visible")
    choose(page, "#open", name)
    wait_until(page, f"facts.state?.name === {json.dumps(Path(name).name)}")
    page.wait_for_selector("#picture[aria-busy=false]")


def downloaded(page, button="#download"):
    with page.expect_download() as waiting:
        page.click(button)
    waiting.value.save_as(path := Path("downloads", waiting.value.suggested_filename))
    return path


def run_shown(page):
    for line in page.inner_text("#command").split(" &&\n"):
        words = shlex.split(line)
        assert run(*words[1:]).status == 0
    return Path(words[-1])


def test_a_dragged_mark_goes_and_the_download_is_the_commands_result(page, studio):
    name = "<img src=x onerror=alert(1)> it's.flac"
    opened(page, studio, name, TUNE + BEEP)
    assert page.inner_text("h1") == name and page.locator("img").count() == 0
    drag(page, "#area", (3.9 / 9, 0.02), (5.1 / 9, 0.25))
    page.wait_for_selector("#caption:text-is('After')")

    drag(page, "#ruler", (4.2 / 9, 0.5), (4.8 / 9, 0.5))
    page.click("#before")
    page.keyboard.press("Space")
    wait_until(page, "window.tap && isHeard(2700)")
    page.keyboard.press("b")
    wait_until(page, "!isHeard(2700) && isHeard(466) && player.isPlaying")

    page.get_by_label("gain rest").press("ArrowLeft")
    file = downloaded(page)
    assert file.read_bytes() == run_shown(page).read_bytes()
    assert soundfile.SoundFile(file).title == "A title"
    assert sdr(TUNE * 10 ** (-1 / 20), soundfile.read(file)[0]) > 20
    with zipfile.ZipFile(downloaded(page, "#download-stems")) as archive:
        archive.extractall("stems")
    assert sdr(BEEP, sepkit.load("stems").sources["sound"]) > 15


def test_tasks_build_on_each_other_and_are_undone(page, studio):
    wanted = np.r_[np.zeros(SR), TUNE]
    noisy = wanted + np.r_[np.zeros(SR), BEEP] + np.random.default_rng(0).normal(0, 0.03, 10 * SR)
    opened(page, studio, "noisy.wav", noisy)
    page.click("#tasks >> text=Remove noise")
    drag(page, "#area", (0.01, 0.5), (0.09, 0.5))
    page.wait_for_selector("#summary:has-text('for the noise')")
    page.click("#tasks >> text=Remove a sound")
    drag(page, "#area", (0.49, 0.5), (0.61, 0.5))
    page.wait_for_selector("#command:has-text('--mark')")
    file = downloaded(page)
    assert file.read_bytes() == run_shown(page).read_bytes()
    assert sdr(wanted, soundfile.read(file)[0]) > sdr(wanted, noisy) + 10
    page.click("#undo")
    page.wait_for_selector("#command:not(:has-text('--mark'))")
    assert "--noise @0.10-0.90" in page.inner_text("#command")


def test_every_other_task_gives_its_sources(page, studio):
    opened(page, studio, str(DEMO))

    def sources(last):
        page.wait_for_selector(f"#sources h3:text-is('{last}')")
        return page.locator("#sources h3").all_inner_texts()

    page.click("#tasks >> text=By score")
    choose(page, "text=Choose the score", DEMO.with_suffix(".mid"))
    assert sources("keys") == ["keys", "bass", "drums"]
    page.click("#tasks >> text=Vocals and")
    page.click("text=Vocals and the rest")
    assert sources("vocals") == ["vocals", "accompaniment"]
    page.click("#tasks >> text=By position")
    page.click("#panel .primary")
    assert sources("02") == ["01", "02"] and "one channel" in page.inner_text("#summary")
    page.click("#tasks >> text=By example")
    drag(page, "#area", (0.1, 0.5), (0.2, 0.5))
    page.get_by_label("Its name").fill("<b>chord")
    choose(page, "text=Add a file", DEMO.parent / "demo-parts/drums.flac")
    page.wait_for_selector(".example + .example")
    page.click("#panel .primary")
    assert sources("drums") == ["<b>chord", "drums"] and page.locator("b").count() == 0


def test_a_cancel_and_a_broken_file_leave_the_work_so_far(page, studio):
    opened(page, studio, "long.wav", np.tile(TUNE + BEEP, 200))
    drag(page, "#area", (0.5, 0.5), (0.505, 0.5))
    page.wait_for_selector("#result:visible")
    command = page.inner_text("#command")
    page.click("#tasks >> text=Vocals and")
    page.click("text=Vocals and the rest")
    page.wait_for_selector("#cancel")
    page.reload()
    page.wait_for_selector("body:has(#cancel:visible) #result:visible")
    page.click("#cancel")
    page.wait_for_selector("#progress", state="hidden")
    assert page.locator(".error").count() == 0 and page.inner_text("#command") == command

    Path("<i>broken.wav").write_bytes(b"RIFF" + bytes(99))
    choose(page, "#open", "<i>broken.wav")
    assert f"error: {page.inner_text('.error span')}" == refusal(1, "separate", "<i>broken.wav")
    assert page.inner_text("h1") == "long.wav" and page.inner_text("#command") == command


def settle(page):
    wait_until(page, "!unfinished")


def test_the_mix_outlasts_another_box_and_a_reload_and_solo_plays_what_went(page, studio):
    opened(page, studio, "mix.wav", TUNE + BEEP)
    drag(page, "#area", (3.9 / 9, 0.5), (5.1 / 9, 0.5))
    page.get_by_label("gain rest").press("ArrowLeft")
    drag(page, "#area", (0.8, 0.5), (0.82, 0.5))
    page.wait_for_selector("#command:has-text('sound=7.')")
    page.reload()
    page.wait_for_selector("#result:visible")
    assert "--remove sound --gain rest=-1" in page.inner_text("#command")
    page.get_by_label("solo sound").click()
    assert sdr(BEEP, soundfile.read(downloaded(page))[0]) > 10


def test_a_download_that_is_off_says_why(page, studio):
    opened(page, studio, "off.wav", TUNE + BEEP)
    drag(page, "#area", (3.9 / 9, 0.5), (5.1 / 9, 0.5))
    page.click("#before")
    assert page.is_disabled("#download") and "Switch to After" in page.inner_text("#obstacle")
    page.get_by_label("mute rest").click()
    assert page.is_disabled("#download") and "Unmute one" in page.inner_text("#obstacle")
    page.get_by_label("mute rest").click()
    assert page.is_enabled("#download") and page.inner_text("#obstacle") == ""
    assert page.locator("#format option").all_inner_texts() == list(map(str.upper, SOUND))


def test_a_file_opened_after_an_undo_does_not_get_the_undone_ones_pictures(song):
    work, keys = workspace.Workspace(Path()), set()
    for _ in range(20):
        work.open(Path("song.wav"), "song.wav", lambda *_: False)
        keys.add(work.state.to_json()["file"])
        work.undo()
    assert len(keys) == 20


def test_wrong_numbers_are_told_even_when_more_work_waits(page, studio):
    opened(page, studio, "numbers.wav", TUNE)
    page.click("#tasks >> text=By position")
    for wrong in ("", "2.5", "999"):
        page.fill("#panel input", wrong)
        page.evaluate("document.querySelector('#panel .primary').click(), work(() => {})")
        settle(page)
        assert page.inner_text(".error span") == "give a whole number from 2 to 16"
    assert page.is_hidden("#result")


def test_a_dropped_score_is_followed_and_a_phone_needs_no_scrolling_sideways(page, studio):
    page.set_viewport_size({"width": 375, "height": 740})
    opened(page, studio, str(DEMO))
    drop = """(bytes) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([new Uint8Array(bytes)], "demo.MID"));
      dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }"""
    page.evaluate(drop, list(DEMO.with_suffix(".mid").read_bytes()))
    page.wait_for_selector("#sources h3:text-is('keys')")
    page.reload()
    assert page.inner_text("#tasks [aria-pressed=true]") == "By score"
    page.evaluate("view.show(0, 2), view.draw()")  # with a time at the very edge
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_loop_over_a_seam_of_chunks_does_not_click(page, studio):
    hertz, level, sr = 55, 0.5, 44100
    soundfile.write("hum.wav", level * np.cos(2 * np.pi * hertz * np.arange(5 * sr) / sr), sr)
    opened(page, studio, "hum.wav")
    # From a crest to a trough, and short enough for the tap to hold a whole turn.
    page.evaluate("setLoop([3.9 + 1 / 110, 4 + 5 / 110])")
    page.click("#play")
    wait_until(page, "player.context.currentTime > 1")
    heard = page.evaluate(
        "{ const all = new Float32Array(8192); tap.getFloatTimeDomainData(all); [...all] }"
    )
    assert np.abs(heard).max() > 0.9 * level
    assert np.abs(np.diff(heard)).max() < 0.05 * level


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
    assert ask(studio, "do/open", "POST", json.dumps({"upload": str(DEMO)}))[0] == 400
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
