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

    The files must come from one recorder, and start together.
    """
    from sepkit.api.batch.debleed import debleed_files

    shared.check_no_output_among(inputs, context)
    with working(as_json):
        outcomes = debleed_files(**shared.settings(context, "as_json"))
    if as_json:
        keys = ("input", "file", "summary")
        tracks = [{key: getattr(outcome, key) for key in keys} for outcome in outcomes]
        return print_json({"tracks": tracks})
    for outcome in outcomes:
        say(f"Wrote {outcome.file}: {outcome.summary}")
