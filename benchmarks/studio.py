"""How long the studio keeps a user waiting, in Chromium. Its memory is read as Linux gives it."""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from common import SEPKIT, arguments, print_table, write_song

DRAWN = "#picture[aria-busy=false]"
SCROLLS = 20


def wait_for(page: Page, selector: str) -> None:
    """Playwright's own wait looks only twice a second."""
    loop = "while (!document.querySelector(selector)) await new Promise(requestAnimationFrame)"
    page.evaluate(f"async (selector) => {{ {loop}; }}", selector)


def session(page: Page, song: Path) -> list[float]:
    """The seconds to the picture, to the sound without a mark, and for the slowest scroll."""
    page.wait_for_selector("#choose")
    page.wait_for_timeout(3000)  # a user takes longer to find a file
    with page.expect_file_chooser() as chooser:
        page.click("#choose")
    times = [time.perf_counter()]
    chooser.value.set_files(song)
    wait_for(page, DRAWN)
    times.append(time.perf_counter())

    page.evaluate("view.show(100, 15)")
    page.wait_for_timeout(1000)
    box = page.locator("#area").bounding_box()
    page.mouse.move(box["x"] + 500, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 580, box["y"] + 200)
    times.append(time.perf_counter())
    page.mouse.up()
    wait_for(page, "#result:not([hidden])")
    page.keyboard.press("Space")
    page.evaluate("async () => { while (!player.pieces.length) await new Promise(setTimeout); }")
    times.append(time.perf_counter())

    scrolls = []
    for step in range(SCROLLS):
        start = time.perf_counter()
        page.evaluate(f"view.show(view.seconds * {step / SCROLLS}, 15); view.draw()")
        wait_for(page, DRAWN)
        scrolls.append(time.perf_counter() - start)
    return [times[1] - times[0], times[3] - times[2], max(scrolls)]


def row(page: Page, song: Path, minutes: int) -> list[str]:
    command = [*SEPKIT, "studio", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            page.goto(server.stdout.readline().decode().strip())
            seconds = session(page, song)
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())
        finally:
            server.terminate()
    return [str(minutes), *(f"{x:.2f}" for x in seconds), f"{int(peak[1]) / 1024:.0f}"]


if __name__ == "__main__":
    chosen = arguments(__doc__, ["4", "60"]).parse_args()
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        rows = (
            row(
                browser.new_page(), write_song(chosen.data, Path(folder, "a.wav"), minutes), minutes
            )
            for minutes in map(int, chosen.only)
        )
        header = ("Minutes", "To the picture (s)", "To hear a mark gone (s)", "Slowest scroll (s)")
        print_table((*header, "Server's peak MiB"), rows)
