"""Plots, the notebook table, and the listening page in a real browser."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from browsing import drag, wait_until
from support import SR, hits, manifest, refusal, run, sdr, tune


@pytest.fixture
def visit(page):
    def go(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        page.wait_for_selector("#play:enabled")
        return page

    return go


def test_solo_mute_and_gain_change_what_is_played(visit):
    t = np.arange(20 * SR) / SR
    low, high = (0.3 * np.sin(2 * np.pi * hertz * t) for hertz in (300, 1100))
    sepkit.separate(low + high, SR, examples={"low": low, "high": high}, n_components=2).save("out")
    run("report", "out")
    page = visit("out")
    page.keyboard.press("Space")
    wait_until(page, "isHeard(300) && isHeard(1100)")
    first, second = page.evaluate("starts")
    assert first == second
    page.get_by_label("solo high").press("Enter")
    wait_until(page, "!isHeard(300) && isHeard(1100)")
    page.click("#reset")
    page.get_by_label("mute high").click()
    wait_until(page, "isHeard(300) && !isHeard(1100)")
    page.get_by_label("gain low").press("Home")
    assert page.inner_text("#command") == "sepkit remix out --remove high --gain low=-30"
    assert run(*shlex.split(page.inner_text("#command"))[1:]).status == 0
    assert sdr(low * 10 ** (-30 / 20), soundfile.read("out-remix.wav")[0]) > 30
    wait_until(page, "player.gains[0].gain.value < 0.033")

    page.click("#mixture .area")
    wait_until(page, "starts.length > 2")
    assert page.evaluate("starts.at(-1)[1]") == pytest.approx(10, abs=0.1)
    place = page.locator("#mixture .playhead").bounding_box()["x"]
    wait_until(page, f"document.querySelector('.playhead').getBoundingClientRect().x > {place + 5}")


def test_names_stay_text_and_the_command_works(visit):
    name, group = "<img src=x onerror=alert(1)> $it's", '</script><b> "it\'s" $HOME'
    soundfile.write(f"{name}.wav", tune(), SR)
    run("separate", f"{name}.wav", "-k", 3, "--report")
    page = visit(f"separated/{name}")
    assert page.inner_text("h1") == f"{name}.wav"
    for source in ("01", "03"):
        page.get_by_label(f"group {source}").fill(group)
    page.get_by_label("gain rest").press("ArrowLeft")
    words = shlex.split(page.inner_text("#stems-command"))
    assert words[2:] == [f"separated/{name}", "--group", f"{group}=1,3", "--gain", "rest=-1"]
    assert run(*words[1:], "-o", "remix").status == run("report", "remix").status == 0
    assert [source["components"] for source in manifest("remix")["sources"]] == [[0, 2], [1]]
    assert visit("remix").locator("h3").all_inner_texts() == [group, "rest"]
    assert page.locator("img, b").count() == 0


def test_keys_loops_and_groups_that_outlast_a_reload(visit):
    sepkit.separate(tune(), SR).save("out")
    run("report", "out")
    page = visit("out")
    page.get_by_label("solo 02").click()
    page.keyboard.press("Space")
    page.keyboard.press("3")
    assert page.inner_text("#play") == "Pause"
    assert page.inner_text("#command") == "sepkit remix out --keep 2 --keep 3"
    drag(page, "#mixture .area", (0.3, 0.5), (0.4, 0.5))
    wait_until(page, "starts.length > 8 * 5")
    assert page.evaluate("starts.at(-1).slice(1)") == pytest.approx([0.9, 0.3], abs=0.02)

    page.get_by_label("group 04").fill("keys")
    page.reload()
    assert page.inner_text("#stems-command") == "sepkit remix out --group keys=4"
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.locator("#sources").bounding_box()["height"] < 640


def test_a_long_recording_with_32_sources_on_a_dark_phone(visit):
    audio = np.array([hits(60), np.tile(tune(), 20)])
    sepkit.separate(audio, SR, n_components=32, max_iter=3).save("out")
    run("report", "out")
    assert Path("out/report.html").stat().st_size < 20e6
    page = visit("out")
    assert "excerpt" in page.inner_text("#summary") and page.locator("#sources .row").count() == 32
    background = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(background)
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate(background) != light
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.parametrize(("audio", "sr"), [(np.zeros(1), 8000), (np.full((6, 999), 9.0), 192000)])
def test_odd_recordings_get_a_page(visit, audio, sr):
    sepkit.separate(audio, sr, n_components=2, max_iter=0).save("out")
    run("report", "out")
    assert visit("out").locator("#sources svg").count() == 4


def test_the_users_own_page_is_not_replaced(song):
    run("separate", "song.wav", "-k", 2)
    Path("separated/song/report.html").write_text("mine")
    assert "not written by sepkit" in refusal(1, "report", "separated/song")
    assert "no separation.json" in refusal(1, "report", "separated")


def test_plots_and_the_notebook_table():
    result = sepkit.separate(tune(), SR, n_components=3).regroup({"<b>$\\x$": [1]})
    (figure := result.plot()).savefig("a.png")
    template, activation = figure.axes[2:4]
    hertz, decibels = template.lines[0].get_data()
    assert hertz[decibels.argmax()] == pytest.approx(220, abs=10) and activation.get_xlim() == (
        0,
        3,
    )
    curve = result.factorization.plot().axes[2].lines[0].get_ydata()
    np.testing.assert_array_equal(curve, result.factorization.objective[1:])
    table = result._repr_html_()
    assert table.count("<audio controls") == 2 and "<b>" not in table and "A3 (220 Hz)" in table
