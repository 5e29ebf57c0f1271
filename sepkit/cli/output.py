"""Printing. Users' text is never markup, and cannot move the cursor."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import OnProgress, listening
from sepkit.utils.options import as_plain

_UNLIMITED_WIDTH = 10_000  # so that a table in a pipe keeps each row on one line


def printable(text: object) -> str:
    """Control characters, and bytes of a name that are not text, become escapes such as \\x1b."""
    text = str(text).encode(errors="surrogateescape").decode(errors="backslashreplace")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def say(text: object = "") -> None:
    print(printable(text), flush=True)


def warn(message: str, kind: str = "note") -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=as_plain))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()
) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, header_style="bold")
    for i, title in enumerate(header):
        table.add_column(Text(title), justify="right" if i in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


def print_sources(sources: list[dict[str, Any]], folder: Path) -> None:
    from sepkit.results.manifest import traits_of

    rows = [
        (
            entry["file"],
            f"{entry['energy_share']:.1%}",
            traits_of(entry).register,
            entry["character"],
        )
        for entry in sources
    ]
    print_table(("File", "Energy", "Pitch or range", "Character"), rows, numeric=[1])
    say(f"Wrote {len(rows)} {'file' if len(rows) == 1 else 'files'} to {folder}")


def print_page(path: Path) -> None:
    say(f"To listen, open {path} in a browser")


def pipes_audio(output: object, as_json: bool) -> bool:
    """Whether standard output is for audio."""
    if output == "-" and as_json:
        raise SettingsError("audio and JSON cannot share standard output; leave --json out")
    return output == "-"


@contextmanager
def working(is_stdout_taken: bool = False) -> Iterator[OnProgress]:
    """Progress bars on a terminal. What plugins print is kept out of JSON or audio.

    Yields a function that sets a second bar, for a whole batch.
    """
    if not sys.stderr.isatty():
        with redirect_stdout(sys.stderr if is_stdout_taken else sys.stdout):
            yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    console = Console(stderr=True, soft_wrap=True)
    is_redirected = is_stdout_taken or sys.stdout.isatty()  # to above the bars
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=is_redirected)

    def new_bar() -> OnProgress:
        task = bars.add_task("", total=1.001, visible=False)  # never finished, so the clock runs on
        return lambda stage, share: bars.update(
            task, description=printable(stage), completed=min(share, 1), visible=True
        )

    batch_bar = new_bar()
    with bars, listening(on_progress=new_bar()):
        yield batch_bar
