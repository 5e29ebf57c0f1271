from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.batches import run_batch
from sepkit.cli.options import MODEL, OUTPUT, WHAT, option
from sepkit.cli.output import say
from sepkit.errors import SettingsError

_CHOICES = {"stems", "examples", "noise", "marks", "score", "n_sources", "n_components", "guide"}


def command(
    context: typer.Context,
    inputs: shared.Inputs,
    stems: Annotated[
        str | None,
        option(metavar="vocals|four|harmonic", help="Named stems, from musical cues.", under=WHAT),
    ] = None,
    examples: Annotated[
        list[str] | None,
        option(
            "--example",
            metavar="NAME=PATH[@FROM-TO]",
            help="A sound to pull out; repeatable. PATH is audio, a folder or a learned .npz."
            " Without it, a passage of the input: bell=@0-2.5",
            under=WHAT,
            read=shared.pairs("--example", "NAME=PATH[@FROM-TO]"),
        ),
    ] = None,
    noise: Annotated[
        str | None,
        option(metavar="EXAMPLE|auto", help="The stems clean and noise; see denoise.", under=WHAT),
    ] = None,
    reduce: shared.Reduce = None,
    marks: Annotated[
        list[str] | None,
        option(
            "--mark",
            metavar="NAME=FROM-TO[@LOW-HIGH]",
            help="A sound that is here and nowhere else, in seconds and Hz; repeatable.",
            under=WHAT,
            read=shared.marks,
        ),
    ] = None,
    labels: Annotated[
        str | None, option(metavar="FILE", help="Marks, as Audacity exports them.", under=WHAT)
    ] = None,
    score: Annotated[
        str | None,
        option(
            metavar="FILE", help="A stem for each part of a MIDI or MusicXML score.", under=WHAT
        ),
    ] = None,
    rest: Annotated[
        bool, option("--rest", help="With examples or a score, a stem for all else.", under=WHAT)
    ] = False,
    staves: Annotated[
        bool, option("--staves", help="With MusicXML, a stem for each staff.", under=WHAT)
    ] = False,
    n_sources: Annotated[
        int | None,
        option("--sources", metavar="N", help="N sources, by position or timbre.", under=WHAT),
    ] = None,
    n_components: Annotated[
        str | None,
        option(
            "-k",
            "--components",
            metavar="N|auto",
            help="How many; with --example or --stems, for each source. [8]",
            under=WHAT,
            read=lambda text: int(text) if text.isdecimal() else text,
        ),
    ] = None,
    guide: Annotated[
        str | None, option(metavar="NAME", help="A plugin's way; see `sepkit plugins`.", under=WHAT)
    ] = None,
    guide_options: Annotated[
        list[str] | None,
        option(
            "--guide-option",
            metavar="NAME=VALUE",
            help="The guide's own; repeatable.",
            under=WHAT,
            read=shared.pairs("--guide-option", "NAME=VALUE"),
        ),
    ] = None,
    keep: shared.Keep = None,
    remove: shared.Remove = None,
    gains: shared.Gains = None,
    mix: shared.Mix = False,
    output: Annotated[
        str,
        option(
            "-o",
            "--output",
            metavar="DIR|FILE|-",
            help="Gets a folder, or a mix, for each track. A mix may go to one file, such as"
            " out.mp3 or out.mp4, or to standard output. [separated]",
            under=OUTPUT,
        ),
    ] = "separated",
    format: shared.Format = None,
    bit_depth: shared.BitDepth = None,
    bitrate: shared.Bitrate = None,
    overwrite: shared.Overwrite = False,
    report: Annotated[
        bool, option("--report", help="Also write the listening page.", under=OUTPUT)
    ] = False,
    filename: Annotated[
        str | None,
        option(
            metavar="TEMPLATE", help="Of {track}, {stem} and {ext}. [{stem}.{ext}]", under=OUTPUT
        ),
    ] = None,
    as_json: shared.Json = False,
    start: shared.Start = None,
    duration: shared.Duration = None,
    stream: shared.Stream = None,
    tree: shared.Tree = False,
    skip_existing: shared.SkipExisting = False,
    n_jobs: shared.Jobs = None,
    n_threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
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
        float | None,
        option(metavar="P", help="1 is soft, 2 is Wiener, more is harder.", under=MODEL),
    ] = None,
) -> None:
    """Split recordings into stems, or keep some of them as one file.

    \b
    sepkit separate song.mp3 --stems four
    sepkit separate song.mp3 --stems vocals --remove vocals -o karaoke.mp3

    With nothing under "What to separate", the stems are eight unnamed components.
    """
    from sepkit.batch.files import separate_files

    if marks and labels:
        raise SettingsError("--mark and --labels both give the marks; use one")
    settings = shared.settings(context, "as_json", "labels")
    outcomes = run_batch(separate_files, settings | ({"marks": labels} if labels else {}), as_json)
    is_plain = not (labels or as_json or settings.keys() & _CHOICES)
    if is_plain and any(outcome.status == "done" and outcome.folder for outcome in outcomes):
        say("These are unnamed sounds. For vocals, drums and bass, add: --stems four")
