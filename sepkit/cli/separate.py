from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import option
from sepkit.cli.output import print_json, print_sources, say, warn, working
from sepkit.errors import SettingsError

if TYPE_CHECKING:
    from sepkit.batch.job import Outcome


def command(
    context: typer.Context,
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Audio files or folders.")
    ],
    output: Annotated[
        str,
        option("-o", "--output", metavar="DIR", help="Gets a folder for each track. [separated]"),
    ] = "separated",
    n_components: Annotated[
        str | None,
        option(
            "-k",
            "--components",
            metavar="N|auto",
            help="How many; with --example or --stems, for each source. [8]",
            read=lambda text: int(text) if text.isdecimal() else text,
        ),
    ] = None,
    stems: Annotated[
        str | None, option(metavar="vocals|four|harmonic", help="Named stems, from musical cues.")
    ] = None,
    examples: Annotated[
        list[str] | None,
        option(
            "--example",
            read=shared.pairs("--example", "NAME=PATH[@FROM-TO]"),
            metavar="NAME=PATH[@FROM-TO]",
            help="A sound to pull out; repeatable. PATH is audio, a folder or a learned .npz."
            " Without it, a passage of the input: noise=@0-2.5",
        ),
    ] = None,
    rest: Annotated[
        bool, option("--rest", help="With several examples, add a stem for all else.")
    ] = False,
    score: Annotated[
        str | None, option(metavar="FILE.mid", help="A stem for each part; need not be aligned.")
    ] = None,
    n_sources: Annotated[
        int | None, option("--sources", metavar="N", help="Cluster the components into N sources.")
    ] = None,
    guide: Annotated[
        str | None, option(metavar="NAME", help="A plugin's way; see `sepkit plugins`.")
    ] = None,
    guide_options: Annotated[
        list[str] | None,
        option(
            "--guide-option",
            metavar="NAME=VALUE",
            help="The guide's own; repeatable.",
            read=shared.pairs("--guide-option", "NAME=VALUE"),
        ),
    ] = None,
    report: Annotated[bool, option("--report", help="Also write the listening page.")] = False,
    start: Annotated[
        str | None, option(metavar="TIME", help="Begin here, as 12.5 or 1:02.5.", read=shared.time)
    ] = None,
    duration: Annotated[
        str | None, option(metavar="TIME", help="Take this much.", read=shared.time)
    ] = None,
    format: shared.Format = "wav",
    bit_depth: shared.BitDepth = None,
    filename: Annotated[
        str | None, option(metavar="TEMPLATE", help="Of {track}, {stem} and {ext}. [{stem}.{ext}]")
    ] = None,
    solver: shared.Solver = None,
    options: shared.SolverOptions = None,
    beta: shared.Beta = None,
    lags: shared.Lags = None,
    sparsity: shared.Sparsity = None,
    alpha: shared.Alpha = None,
    seed: shared.Seed = None,
    max_iter: shared.MaxIter = None,
    tol: shared.Tol = None,
    frontend: shared.Frontend = None,
    n_fft: shared.NFft = None,
    hop_length: shared.HopLength = None,
    window: shared.Window = None,
    mask_power: Annotated[
        float | None, option(metavar="P", help="1 is soft, 2 is Wiener, more is harder.")
    ] = None,
    n_jobs: Annotated[
        int | None,
        option("-j", "--jobs", metavar="N", help="Tracks at a time; -1 is one a core. [1]"),
    ] = None,
    n_threads: shared.Threads = None,
    scheduler: Annotated[
        str | None, option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    skip_existing: Annotated[
        bool, option("--skip-existing", help="Leave finished tracks.")
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """Split recordings into stems that add up to them.

    With none of --stems, --example, --score and --sources, each component is a stem.
    """
    from sepkit.batch.files import separate_files

    settings = shared.settings(context, "inputs", "output", "as_json")
    tally: Counter[str] = Counter()
    with working(as_json) as batch_bar:

        def show(outcome: "Outcome", n_tracks: int) -> None:
            tally[outcome.status] += 1
            _print_outcome(outcome, is_listed=n_tracks > 1 and not as_json)
            if n_tracks > 1:
                batch_bar(f"{tally.total()} of {n_tracks} tracks", tally.total() / n_tracks)

        outcomes = separate_files(inputs, output, callback=show, **settings)

    first, counts = outcomes[0], {status: tally[status] for status in ("done", "skipped", "failed")}
    if as_json:
        print_json({"tracks": [_as_dict(outcome) for outcome in outcomes], **counts})
    elif len(outcomes) > 1:
        say(", ".join(f"{count} {status}" for status, count in counts.items()))
    elif first.folder:
        if first.status == "skipped":
            say(f"Skipped {first.input}: its result is already in {first.folder}")
        else:
            print_sources(first.sources, first.folder)
        if report:
            say(f"To listen, open {first.folder / 'report.html'} in a browser")
    if counts["failed"]:
        raise typer.Exit(2 if all(isinstance(o.error, SettingsError) for o in outcomes) else 1)


def _print_outcome(outcome: "Outcome", is_listed: bool) -> None:
    for message in outcome.notes:
        is_named = not is_listed or str(outcome.input) in message
        warn(message if is_named else f"{outcome.input}: {message}")
    if outcome.error:
        warn(str(outcome.error), "error")
    elif is_listed:
        say(f"{outcome.status}: {outcome.input} -> {outcome.folder}")


def _as_dict(outcome: "Outcome") -> dict[str, Any]:
    return vars(outcome) | {"error": outcome.error and str(outcome.error)}
