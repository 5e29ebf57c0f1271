from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.next_step import print_next_step
from sepkit.cli.options import ONE_FILE, OUTPUT, WHAT, option
from sepkit.cli.output import run_batch
from sepkit.utils.errors import SettingsError


def command(
    context: typer.Context,
    inputs: shared.Inputs,
    stems: Annotated[
        str | None,
        option(
            metavar="vocals|four|harmonic|kit",
            help="Vocals and accompaniment; vocals, drums, bass and other; harmonic and"
            " percussive; or a drum track's kick, snare, toms, hihat and cymbals.",
            under=WHAT,
        ),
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
    tracks: Annotated[
        list[str] | None,
        option(
            "--track",
            metavar="NAME=PATH",
            help="A recording that is itself in the mix, to find and subtract; repeatable.",
            under=WHAT,
            read=shared.pairs("--track", "NAME=PATH"),
        ),
    ] = None,
    noise: Annotated[
        str | None,
        option(
            metavar=shared.NOISE_FORM,
            help=f"{shared.NOISE_HELP} Gives the stems clean and noise.",
            under=WHAT,
        ),
    ] = None,
    reduce: Annotated[
        str | None,
        option(metavar="DB", help=shared.REDUCE_HELP, under=WHAT, read=shared.read_decibels),
    ] = None,
    mode: Annotated[
        str | None, option(metavar=shared.MODE_FORM, help=shared.MODE_HELP, under=WHAT)
    ] = None,
    marks: Annotated[
        list[str] | None,
        option(
            "--mark",
            metavar="NAME=FROM-TO[@LOW-HIGH]",
            help="A sound that is here and nowhere else, in seconds and Hz; repeatable.",
            under=WHAT,
            read=shared.read_marks,
        ),
    ] = None,
    labels: Annotated[
        str | None,
        option(
            metavar="FILE",
            help="Marks from Audacity, Audition, Reaper, Raven, subtitles or a WAV's regions.",
            under=WHAT,
        ),
    ] = None,
    strength: Annotated[
        list[str] | None,
        option(
            metavar="[NAME=]X",
            help="With marks, under 1 takes less and over 1 more. [1]",
            under=WHAT,
        ),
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
            help="How many components; with --example or --stems, for each source. [8]",
            under=WHAT,
            read=lambda text: int(text) if text.isdecimal() else text,
        ),
    ] = None,
    guide: Annotated[
        str | None,
        option(metavar="NAME", help="Another way to separate, from `sepkit plugins`.", under=WHAT),
    ] = None,
    guide_options: Annotated[
        list[str] | None,
        option(
            "--guide-option",
            metavar="NAME=VALUE",
            help="A guide's own option; repeatable.",
            under=WHAT,
            read=shared.pairs("--guide-option", "NAME=VALUE"),
        ),
    ] = None,
    keep: shared.Keep = None,
    remove: shared.Remove = None,
    gains: Annotated[
        list[str] | None,
        option(
            "--gain",
            metavar="NAME=DB",
            help="Make this source louder or quieter; repeatable.",
            under=ONE_FILE,
            read=shared.read_gains,
        ),
    ] = None,
    mix: shared.Mix = False,
    output: Annotated[
        str,
        shared.output(
            metavar="DIR|FILE|-",
            help="A folder that gets each input's stems or mix. For one mix, also a file such as"
            " out.mp3 or out.mp4, or - for standard output. [separated]",
        ),
    ] = "separated",
    format: shared.Format = None,
    bit_depth: shared.BitDepth = None,
    bitrate: shared.Bitrate = None,
    overwrite: shared.Overwrite = False,
    report: Annotated[
        bool, option("--report", help="Also write a page for listening.", under=OUTPUT)
    ] = False,
    filename: Annotated[
        str | None,
        option(
            metavar="TEMPLATE",
            help="A stem's file name, from {track}, {stem} and {ext}. [{stem}.{ext}]",
            under=OUTPUT,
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
        shared.model(metavar="P", help="How sharply stems divide: 1 is soft, 2 is Wiener."),
    ] = None,
) -> None:
    """Split recordings into stems, or keep some of them as one file.

    \b
    sepkit separate song.mp3 --stems four
    sepkit separate song.mp3 --stems vocals --remove vocals -o karaoke.mp3

    With nothing under "What to separate", the stems are eight unnamed components.
    """
    from sepkit.api.batch.files import separate_files
    from sepkit.api.request import CHOOSING_KEYWORDS

    shared.check_no_output_among(inputs, context)
    if marks and labels:
        raise SettingsError("--mark and --labels both give the marks; use one")
    settings = shared.settings(context, "as_json", "labels")
    if strength:
        settings["strength"] = shared.read_strengths(strength)
    if labels:
        settings["marks"] = labels
    outcomes = run_batch(separate_files, settings, as_json)
    judged = next((outcome for outcome in outcomes if outcome.kind), None)
    if judged and judged.kind and CHOOSING_KEYWORDS.isdisjoint(settings) and not as_json:
        print_next_step(judged.kind, judged.input)
