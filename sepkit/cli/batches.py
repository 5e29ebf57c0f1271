"""Running a batch, and telling what became of each track."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from sepkit.cli.output import pipes_audio, print_json, print_page, print_sources, say, warn, working
from sepkit.utils.errors import SettingsError

if TYPE_CHECKING:
    from sepkit.api.batch.job import Outcome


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
    return vars(outcome) | {"error": outcome.error and str(outcome.error)}
