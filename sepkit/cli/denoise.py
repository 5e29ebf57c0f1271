from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import NOISE, option
from sepkit.cli.output import run_batch


def command(
    context: typer.Context,
    inputs: shared.Inputs,
    noise: Annotated[
        str, option(metavar=shared.NOISE_FORM, help=f"{shared.NOISE_HELP} [auto]", under=NOISE)
    ] = "auto",
    reduce: Annotated[
        str | None,
        option(metavar="DB", help=shared.REDUCE_HELP, under=NOISE, read=shared.read_decibels),
    ] = None,
    mode: Annotated[
        str | None, option(metavar=shared.MODE_FORM, help=shared.MODE_HELP, under=NOISE)
    ] = None,
    output: Annotated[
        str,
        shared.output(
            metavar="DIR|FILE|-",
            help="A folder that gets a file for each input. For one input, also a file, or - for"
            " standard output. [denoised]",
        ),
    ] = "denoised",
    format: shared.OwnFormat = None,
    bit_depth: shared.BitDepth = None,
    bitrate: shared.Bitrate = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    start: shared.Start = None,
    duration: shared.Duration = None,
    stream: shared.Stream = None,
    tree: shared.Tree = False,
    skip_existing: shared.SkipExisting = False,
    n_jobs: shared.Jobs = None,
    n_threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Turn down noise: hiss, hum, a fan, or a street behind speech.

    \b
    sepkit denoise talk.wav -o clean.wav
    sepkit denoise talk.mp4 --noise @0-2 -o clean.mp4
    """
    from sepkit.api.batch.files import separate_files
    from sepkit.api.batch.separation import INPUTS_OWN
    from sepkit.guides.noise.guide import CLEAN

    shared.check_no_output_among(inputs, context)
    presets = {"format": INPUTS_OWN, "keep": CLEAN}
    run_batch(separate_files, presets | shared.settings(context, "as_json"), as_json)
