"""Printing results and running batches. Users' text is never markup, and cannot move the cursor."""

import json
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import OnProgress, listening, respelled
from sepkit.utils.options import as_plain

if TYPE_CHECKING:
    from sepkit.api.batch.job import Outcome

FLAGS: dict[str, str] = {}  # by Python keyword; filled before a command runs

_UNLIMITED_WIDTH = 10_000  # so that a table in a pipe keeps each row on one line


def printable(text: object) -> str:
    """Control characters, and bytes of a name that are not text, become escapes such as \\x1b."""
    text = str(text).encode(errors="surrogateescape").decode(errors="backslashreplace")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def say(text: object = "") -> None:
    print(printable(text), flush=True)


def warn(message: str, kind: str = "note") -> None:
    print(f"{kind}: {printable(with_flags(message))}", file=sys.stderr, flush=True)


def with_flags(message: str) -> str:
    """Name each argument in a message by its flag."""

    def spell(name: str, value: str | None) -> str | None:
        flag = FLAGS.get(name)
        return f"{flag} {value}" if flag and value else flag

    return respelled(message, spell)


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
        (entry["file"], f"{entry['energy_share']:.1%}", own.sound, own.register, own.when)
        for entry, own in zip(sources, map(traits_of, sources), strict=True)
    ]
    print_table(("File", "Energy", "Sound", "Pitch or range", "Plays"), rows, numeric=[1])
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


def run_batch(
    function: Callable[..., list["Outcome"]], settings: dict[str, Any], as_json: bool
) -> list["Outcome"]:
    """`function` is called with the settings, as `separate_files` is."""
    is_piped = pipes_audio(settings.get("output"), as_json)
    if is_piped:  # found now, as whatever a plugin prints is about to be sent elsewhere
        from sepkit.api.batch.paths import check_meant_as_a_folder
        from sepkit.results.export import as_target

        if not any(map(settings.get, ("mix", "keep", "remove", "gains"))):
            check_meant_as_a_folder("-")
        settings = settings | {"output": as_target("-")}
    tally: Counter[str] = Counter()
    with working(as_json or is_piped) as batch_bar:

        def show(outcome: "Outcome", n_tracks: int) -> None:
            tally[outcome.status] += 1
            _print_outcome(outcome, is_listed=n_tracks > 1 and not as_json)
            if outcome.summary:  # on standard error, if standard output is taken
                say(outcome.summary)
            if n_tracks > 1:
                batch_bar(f"{tally.total()} of {n_tracks} tracks", tally.total() / n_tracks)

        outcomes = function(callback=show, **settings)

    counts = {status: tally[status] for status in ("done", "skipped", "failed")}
    if as_json:
        print_json({"tracks": [_as_dict(outcome) for outcome in outcomes], **counts})
    elif len(outcomes) > 1:
        say(", ".join(f"{count} {status}" for status, count in counts.items()))
    elif not is_piped:
        _print_alone(outcomes[0], settings.get("report", False))
    if counts["failed"]:
        is_wrong_call = all(isinstance(outcome.error, SettingsError) for outcome in outcomes)
        raise typer.Exit(2 if is_wrong_call else 1)
    return outcomes


def _print_alone(outcome: "Outcome", has_page: bool) -> None:
    from sepkit.results.manifest import REPORT

    if outcome.status == "skipped":
        say(f"Skipped {outcome.input}: its result is already in {outcome.folder or outcome.file}")
    elif outcome.folder:
        print_sources(outcome.sources, outcome.folder)
    elif outcome.file:
        say(f"Wrote {outcome.file}")
    if outcome.folder and has_page:
        print_page(outcome.folder / REPORT)


def _print_outcome(outcome: "Outcome", is_listed: bool) -> None:
    for message in outcome.notes:
        is_named = not is_listed or str(outcome.input) in message
        warn(message if is_named else f"{outcome.input}: {message}")
    if outcome.error:
        warn(str(outcome.error), "error")
    elif is_listed:
        say(f"{outcome.status}: {outcome.input} -> {outcome.folder or outcome.file}")


def _as_dict(outcome: "Outcome") -> dict[str, Any]:
    error = outcome.error and with_flags(str(outcome.error))
    listed = {name: value for name, value in vars(outcome).items() if name != "traceback"}
    return listed | {"error": error, "notes": list(map(with_flags, outcome.notes))}
