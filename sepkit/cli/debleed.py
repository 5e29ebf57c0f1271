from dataclasses import asdict
from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.output import print_json, say, working


def command(
    context: typer.Context,
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...",
            help="A file for each microphone, or one file with a channel for each.",
        ),
    ],
    output: Annotated[
        str,
        shared.output(
            metavar="DIR|FILE",
            help="A folder that gets a file for each input. For one input, also a file. [debled]",
        ),
    ] = "debled",
    no_align: Annotated[
        bool,
        shared.option(
            "--no-align",
            help="Look for no offset or drift: all share one clock.",
            under=shared.MODEL,
        ),
    ] = False,
    format: shared.OwnFormat = None,
    bit_depth: shared.BitDepth = None,
    bitrate: shared.Bitrate = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    n_threads: shared.Threads = None,
    solver: shared.Solver = None,
) -> None:
    """Take the other voices or instruments out of each microphone.

    \b
    sepkit debleed host.wav guest.wav -o clean

    The files may come from separate recorders. Each keeps its own length and timing.
    """
    from sepkit.api.batch.debleed import debleed_files

    shared.check_no_output_among(inputs, context)
    with working(as_json):
        outcomes = debleed_files(
            align=not no_align, **shared.settings(context, "as_json", "no_align")
        )
    if as_json:
        return print_json({"tracks": [asdict(outcome) for outcome in outcomes]})
    for outcome in outcomes:
        say(f"Wrote {outcome.file}: {outcome.summary}")
