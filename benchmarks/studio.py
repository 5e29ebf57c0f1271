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
BOXES = 20
BOXES_APART = 8  # seconds; so each lies among the background of the last


def wait_for(page: Page, selector: str) -> None:
    """Playwright's own wait looks only twice a second."""
    loop = "while (!document.querySelector(selector)) await new Promise(requestAnimationFrame)"
    page.evaluate(f"async (selector) => {{ {loop}; }}", selector)


def draw_box(page: Page, seconds: float) -> float:
    """The time from letting go to the first sound of the result."""
    page.evaluate(f"player.pause(); view.show({seconds}, 15); view.draw()")
    wait_for(page, DRAWN)
    box = page.locator("#area").bounding_box()
    page.mouse.move(box["x"] + 500, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 550, box["y"] + 200)
    start = time.perf_counter()
    page.mouse.up()
    page.evaluate("async () => { while (unfinished) await waiting; }")
    page.keyboard.press("Space")
    page.evaluate("async () => { while (!player.pieces.length) await new Promise(setTimeout); }")
    return time.perf_counter() - start


def session(page: Page, song: Path) -> list[float]:
    """Seconds: to the picture, to hear the first box and the last, and of the slowest scroll."""
    page.wait_for_selector("#choose")
    page.wait_for_timeout(3000)  # a user takes longer to find a file
    with page.expect_file_chooser() as chooser:
        page.click("#choose")
    times = [time.perf_counter()]
    chooser.value.set_files(song)
    wait_for(page, DRAWN)
    times.append(time.perf_counter())

    boxes = [draw_box(page, 20 + BOXES_APART * number) for number in range(BOXES)]

    scrolls = []
    for step in range(SCROLLS):
        start = time.perf_counter()
        page.evaluate(f"view.show(view.seconds * {step / SCROLLS}, 15); view.draw()")
        wait_for(page, DRAWN)
        scrolls.append(time.perf_counter() - start)
    return [times[1] - times[0], boxes[0], boxes[-1], max(scrolls)]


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
        header = (
            "Minutes",
            "To the picture (s)",
            "Box 1 (s)",
            f"Box {BOXES} (s)",
            "Slowest scroll (s)",
        )
        print_table((*header, "Server's peak MiB"), rows)
