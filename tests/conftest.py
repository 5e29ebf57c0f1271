import shutil

import matplotlib
import pytest
import soundfile

from browsing import TAP
from support import SR, tune

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def song():
    """A short stereo file, `song.wav`, and its samples."""
    soundfile.write("song.wav", (tune() * [[1.0], [0.5]]).T, SR)
    return soundfile.read("song.wav")[0].T


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def page(browser):
    """Afterwards checks that it logged no error, and asked nothing of any other address."""
    page, troubles = browser.new_page(), []
    page.add_init_script(TAP)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))

    def check(request):
        is_own = page.url.startswith("http") and request.url.startswith(page.url)
        if not (is_own or request.is_navigation_request()):
            troubles.append(request.url)

    page.on("request", check)
    yield page
    page.close()
    assert not troubles
