from functools import partial
from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.output import run_batch, say
from sepkit.utils.errors import SettingsError

_notes = partial(shared.option, under=shared.NOTES)
_output = partial(shared.option, under=shared.OUTPUT)


def _read_range(text: str) -> list[str]:
    return text.split("-")


def command(
    context: typer.Context,
    inputs: shared.Inputs,
    drums: Annotated[bool, _notes("--drums", help="The input is a drum track.")] = False,
    stem: Annotated[
        str | None,
        _notes(metavar="vocals|bass|drums|other", help="First take this stem out of a mix."),
    ] = None,
    sensitivity: Annotated[
        float | None, _notes(metavar="X", help="Over 1 finds softer notes, and wrong ones. [1]")
    ] = None,
    pitch_range: Annotated[
        str | None,
        _notes("--range", metavar="LOW-HIGH", help="Such as E2-C6, or 40-84.", read=_read_range),
    ] = None,
    min_length: Annotated[
        float | None, _notes(metavar="SECONDS", help="Leave out shorter notes.")
    ] = None,
    output: Annotated[
        str,
        shared.output(
            metavar="DIR|FILE",
            help="A folder that gets a file for each input. For one input, also a .mid or .csv"
            " file. [transcribed]",
        ),
    ] = "transcribed",
    format: Annotated[str | None, _output(metavar="mid|csv", help="In a folder. [mid]")] = None,
    bpm: Annotated[
        float | None, _output(metavar="N", help="The tempo of the grid; no note moves. [120]")
    ] = None,
    plot: Annotated[
        str | None, _output(metavar="FILE.png", help="Draw the notes over the spectrogram.")
    ] = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    start: shared.Start = None,
    duration: shared.Duration = None,
    stream: shared.Stream = None,
    tree: shared.Tree = False,
    skip_existing: shared.SkipExisting = False,
    n_jobs: shared.Jobs = None,
    n_threads: shared.Threads = None,
    solver: shared.Solver = None,
) -> None:
    """Write down the notes, or the drum hits, as MIDI or CSV.

    \b
    sepkit transcribe piano.wav -o piano.mid
    sepkit transcribe song.mp3 --stem drums --bpm 96
    """
    from sepkit.api.batch.transcription import transcribe_files

    if output == "-":
        raise SettingsError("notes do not go to standard output; name a .mid or .csv file")
    shared.check_no_output_among(inputs, context)
    first, *_ = run_batch(transcribe_files, shared.settings(context, "as_json"), as_json)
    if plot and first.status == "done" and not as_json:
        say(f"Drew {plot}")
