"""Options that several commands share, so that each is spelled and explained once.

A parameter is named as the Python keyword that it stands for, and `settings` passes it on.
"""

import re
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Context, Option

from sepkit.errors import SettingsError

HEADINGS = (
    WHAT := "What to separate",
    ONE_FILE := "One file in place of stems",
    OUTPUT := "Output",
    PASSAGE := "Which part of the input",
    BATCHES := "Batches and speed",
    MODEL := "The model",
    "Other options",
)


def option(
    *names: str,
    metavar: str | None = None,
    help: str,
    under: str | None = None,
    read: Callable[[Any], Any] | None = None,
) -> Any:
    """`read` turns the text into its value. A default is told in the help, not by the parser."""

    def callback(value: Any) -> Any:
        return read(value) if read and value not in (None, [], ()) else value

    return Option(
        *names,
        metavar=metavar,
        help=help,
        show_default=False,
        rich_help_panel=under,
        callback=callback if read else None,
    )


def settings(context: Context, *own: str) -> dict[str, Any]:
    """All but the command's `own` and those left out, whose defaults live in Python alone."""
    return {
        name: value
        for name, value in context.params.items()
        if name not in own and value not in (None, [], ())
    }


def pairs(flag: str, example: str, read: Callable[[str], Any] = str) -> Callable[[list[str]], Any]:
    """A reader for a repeatable NAME=VALUE option."""

    def read_all(texts: list[str]) -> dict[str, Any]:
        values = {}
        for text in texts:
            name, equals, value = text.partition("=")
            if name in values:
                raise SettingsError(f"{flag} names {name!r} twice; give each name once")
            try:
                if not (name and equals and value):
                    raise ValueError(text)
                values[name] = read(value)
            except ValueError:
                raise SettingsError(f"{flag} takes the form {example}, not {text!r}") from None
        return values

    return read_all


def time(text: str) -> float:
    from sepkit.audio.passages import read_time

    return read_time(text)


def marks(texts: list[str]) -> dict[str, list[tuple[float, ...]]]:
    """Of NAME=FROM-TO[@LOW-HIGH], where a name may come again."""
    found: dict[str, list[tuple[float, ...]]] = {}
    for text in texts:
        if not (parts := re.fullmatch(r"(.+)=([^-@]+)-([^-@]+)(?:@([\d.]*)-([\d.]*))?", text)):
            raise SettingsError(f"--mark takes the form cough=12.3-12.9[@200-4000], not {text!r}")
        name, start, stop, *band = parts.groups()
        limits = [time(hertz) if hertz else -1 for hertz in band]
        found.setdefault(name, []).append((time(start), time(stop), *limits))
    return found


def _kilobits(text: str) -> int | str:
    digits = text.lower().removesuffix("k")
    return int(digits) if digits.isdecimal() else text


def _model(*names: str, metavar: str, help: str, read: Callable[[Any], Any] | None = None) -> Any:
    return option(*names, metavar=metavar, help=help, under=MODEL, read=read)


Solver = Annotated[str | None, _model(metavar="NAME", help="See `sepkit plugins`. [mm-log]")]
SolverOptions = Annotated[
    list[str] | None,
    _model(
        "--option",
        metavar="NAME=VALUE",
        help="A solver's own; repeatable.",
        read=pairs("--option", "NAME=VALUE"),
    ),
]
Beta = Annotated[
    float | None, _model(metavar="B", help="0 weighs quiet and loud alike; 2 favours loud.")
]
Lags = Annotated[
    int | None, _model(metavar="N", help="Frames that a template spans, for sounds that move. [1]")
]
Sparsity = Annotated[
    float | None, _model(metavar="S", help="How readily components switch off; 0 is plain NMF.")
]
Alpha = Annotated[
    float | None, _model(metavar="A", help="The paper's penalty weight, in place of --sparsity.")
]
Seed = Annotated[int | None, _model(metavar="N", help="Chooses the random start. [0]")]
MaxIter = Annotated[int | None, _model(metavar="N", help="The most iterations.")]
Tol = Annotated[
    float | None, _model(metavar="T", help="Stop when steps gain less than this share.")
]
Frontend = Annotated[
    str | None, _model(metavar="NAME", help="stft, power, mel, bands, or a plugin's.")
]
NFft = Annotated[int | None, _model(metavar="N", help="Window length in samples. [about 93 ms]")]
HopLength = Annotated[int | None, _model(metavar="N", help="Samples between frames. [n-fft / 4]")]
Window = Annotated[str | None, _model(metavar="NAME", help="Window shape. [hann]")]
Threads = Annotated[
    int | None, option("--threads", metavar="N", help="Threads to use. [all cores]", under=BATCHES)
]
Jobs = Annotated[
    int | None,
    option(
        "-j", "--jobs", metavar="N", help="Tracks at a time; -1 is one a core. [1]", under=BATCHES
    ),
]
Scheduler = Annotated[
    str | None, option(metavar="ADDRESS", help="Run on this Dask cluster.", under=BATCHES)
]
SkipExisting = Annotated[
    bool, option("--skip-existing", help="Leave finished tracks.", under=BATCHES)
]
Tree = Annotated[
    bool, option("--tree", help="Mirror the input's subfolders in the output.", under=BATCHES)
]
Format = Annotated[
    str | None,
    option(
        metavar="FORMAT",
        help="wav, flac, mp3, ogg, m4a or opus; for a mix also mp4, mov, mkv or webm. [wav]",
        under=OUTPUT,
    ),
]
OwnFormat = Annotated[
    str | None, option(metavar="FORMAT", help="As for separate. [the input's]", under=OUTPUT)
]
BitDepth = Annotated[
    int | None, option(metavar="16|24|32", help="32 is float. [the input's]", under=OUTPUT)
]
Bitrate = Annotated[
    str | None,
    option(
        metavar="KBPS", help="Of a lossy format. [256 for stereo MP3]", under=OUTPUT, read=_kilobits
    ),
]
Overwrite = Annotated[
    bool, option("--overwrite", help="Replace an existing file; never an input.", under=OUTPUT)
]
read_gains = pairs("--gain", "NAME=DB", lambda text: float(text.lower().removesuffix("db")))
Mix = Annotated[bool, option("--mix", help="Write the sum of the sources.", under=ONE_FILE)]
Keep = Annotated[
    list[str] | None,
    option(metavar="NAME", help="Mix only this source; repeatable.", under=ONE_FILE),
]
Remove = Annotated[
    list[str] | None,
    option(metavar="NAME", help="Mix all but this source; repeatable.", under=ONE_FILE),
]
Gains = Annotated[
    list[str] | None,
    option(
        "--gain",
        metavar="NAME=DB",
        help="Mix with this source louder or quieter; repeatable.",
        under=ONE_FILE,
        read=read_gains,
    ),
]
Start = Annotated[
    str | None,
    option(metavar="TIME", help="Begin here, as 12.5 or 1:02.5.", under=PASSAGE, read=time),
]
Duration = Annotated[
    str | None, option(metavar="TIME", help="Take this much.", under=PASSAGE, read=time)
]
Stream = Annotated[
    int | None, option(metavar="N", help="The audio stream, counted from 1. [1]", under=PASSAGE)
]
Reduce = Annotated[
    float | None, option(metavar="DB", help="How far the noise goes down at most. [30]", under=WHAT)
]
Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT...", help="Audio or video files, folders, or - for standard input."),
]
Folder = Annotated[
    str, Argument(metavar="FOLDER", help="A track's folder, such as separated/song.")
]
Json = Annotated[bool, option("--json", help="Print JSON, and nothing else.", under=OUTPUT)]
