"""Options that several commands share, so that each is spelled and explained once.

A parameter is named as the Python keyword that it stands for, and `settings` passes it on.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

from sepkit.audio import SOUND, VIDEO
from sepkit.utils.errors import InputError, SettingsError

# In the order of every command's help.
HEADINGS = (
    WHAT := "What to separate",
    NOISE := "The noise",
    NOTES := "Which notes",
    GROUPS := "Groups and gains",
    COMPARED := "What to compare",
    OPENING := "Opening the page",
    ONE_FILE := "One file in place of stems",
    OUTPUT := "Output",
    PASSAGE := "Which part of the input",
    MANY := "Many inputs",
    SPEED := "Speed",
    MODEL := "The model",
    HELP := "Help",
)

_NOT_GIVEN: tuple[object, ...] = (None, [], ())
_HERTZ = r"(\d+\.?\d*|\.\d+)?"
_MARK = re.compile(rf"(.+)=([^-@]+)-([^-@]+)(?:@{_HERTZ}-{_HERTZ})?")
_NO_LIMIT = -1  # of a mark's band, as in a label file


def option(
    *names: str,
    metavar: str | None = None,
    help: str,
    under: str,
    read: Callable[[Any], Any] | None = None,
) -> Any:
    """`under` is its heading, and `read` turns its text into its value.

    A default is told in brackets at the end of the help, and not by the parser.
    """

    def callback(value: Any) -> Any:
        return read(value) if read and value not in _NOT_GIVEN else value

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
        if name not in own and value not in _NOT_GIVEN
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


def read_time(text: str) -> float:
    from sepkit.audio import passages

    return passages.read_time(text)


def read_marks(texts: list[str]) -> dict[str, list[tuple[float, ...]]]:
    """Of NAME=FROM-TO[@LOW-HIGH], where a name may come again."""
    marks: dict[str, list[tuple[float, ...]]] = {}
    for text in texts:
        if not (parts := _MARK.fullmatch(text)):
            raise SettingsError(f"--mark takes the form cough=12.3-12.9[@200-4000], not {text!r}")
        name, start, stop, *band = parts.groups()
        low, high = (float(hertz) if hertz else _NO_LIMIT for hertz in band)
        marks.setdefault(name, []).append((read_time(start), read_time(stop), low, high))
    return marks


def read_strengths(texts: list[str]) -> float | dict[str, float]:
    """One number for all marks, or one for each name."""
    with suppress(ValueError):
        (text,) = texts
        return float(text)
    return pairs("--strength", "X, or NAME=X for each name", float)(texts)


def _read_kilobits(text: str) -> int | str:
    """Other text is passed on, to be refused with the range that is allowed."""
    digits = text.lower().removesuffix("k")
    return int(digits) if digits.isdecimal() else text


def read_decibels(text: str) -> float:
    try:
        return float(text.lower().removesuffix("db"))
    except ValueError:
        raise SettingsError(f"{text!r} is no level in dB; write a number, such as 12") from None


read_gains = pairs("--gain", "NAME=DB", read_decibels)

Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT...", help="Audio or video files, folders, or - for standard input."),
]
Folder = Annotated[
    str, Argument(metavar="FOLDER", help="A folder of stems, such as separated/song.")
]

# These stand under different headings in separate and denoise.
NOISE_FORM = "[PATH]@FROM-TO|auto"
NOISE_HELP = "The noise alone: a passage such as @0-2, a file, or auto for the recording's pauses."
MODE_FORM = "auto|speech|steady"
MODE_HELP = "With noise: speech follows one that changes; steady is safe for music too. [auto]"
REDUCE_HELP = "How far the noise goes down at most. [30]"

_one_file = partial(option, under=ONE_FILE)
Keep = Annotated[
    list[str] | None, _one_file(metavar="NAME", help="Mix only this source; repeatable.")
]
Remove = Annotated[
    list[str] | None, _one_file(metavar="NAME", help="Mix all but this source; repeatable.")
]
Mix = Annotated[bool, _one_file("--mix", help="Mix all the sources.")]

_output = partial(option, under=OUTPUT)
output = partial(_output, "-o", "--output")
_SOUND = ", ".join(SOUND)
_VIDEO = ", ".join(VIDEO)
Format = Annotated[
    str | None, _output(metavar="FORMAT", help=f"{_SOUND}; for a mix also {_VIDEO}. [wav]")
]
OwnFormat = Annotated[
    str | None, _output(metavar="FORMAT", help=f"{_SOUND}; also {_VIDEO}. [the input's]")
]
BitDepth = Annotated[
    int | None, _output(metavar="16|24|32", help="Of a lossless format; 32 is float. [the input's]")
]
Bitrate = Annotated[
    str | None,
    _output(metavar="KBPS", help="Of a lossy format. [256 for stereo MP3]", read=_read_kilobits),
]
Overwrite = Annotated[
    bool, _output("--overwrite", help="Replace an existing file; never an input.")
]
Json = Annotated[bool, _output("--json", help="Print JSON, and nothing else.")]

_passage = partial(option, under=PASSAGE)
Start = Annotated[
    str | None, _passage(metavar="TIME", help="Begin here, as 12.5 or 1:02.5.", read=read_time)
]
Duration = Annotated[str | None, _passage(metavar="TIME", help="Take this much.", read=read_time)]
Stream = Annotated[int | None, _passage(metavar="N", help="The audio stream, counted from 1. [1]")]

_many = partial(option, under=MANY)
Tree = Annotated[bool, _many("--tree", help="Mirror the input's subfolders in the output.")]
SkipExisting = Annotated[
    bool, _many("--skip-existing", help="Skip each input that already has a result.")
]

_speed = partial(option, under=SPEED)
Jobs = Annotated[
    int | None,
    _speed("-j", "--jobs", metavar="N", help="Inputs at a time; -1 for one on each core. [1]"),
]
Threads = Annotated[
    int | None, _speed("--threads", metavar="N", help="Threads to use. [all cores]")
]
Scheduler = Annotated[str | None, _speed(metavar="ADDRESS", help="Run on this Dask cluster.")]

model = partial(option, under=MODEL)
Solver = Annotated[
    str | None, model(metavar="NAME", help="The method, from `sepkit plugins`. [mm-log]")
]
SolverOptions = Annotated[
    list[str] | None,
    model(
        "--option",
        metavar="NAME=VALUE",
        help="A solver's own option; repeatable.",
        read=pairs("--option", "NAME=VALUE"),
    ),
]
Beta = Annotated[
    float | None, model(metavar="B", help="0 weighs quiet and loud alike; 2 favours loud.")
]
Lags = Annotated[
    int | None, model(metavar="N", help="Frames that a template spans, for sounds that move. [1]")
]
Sparsity = Annotated[
    float | None, model(metavar="S", help="How readily components switch off; 0 is plain NMF.")
]
Alpha = Annotated[
    float | None, model(metavar="A", help="The penalty's unscaled weight, in place of --sparsity.")
]
Seed = Annotated[int | None, model(metavar="N", help="Chooses the random start. [0]")]
MaxIter = Annotated[int | None, model(metavar="N", help="The most iterations.")]
Tol = Annotated[float | None, model(metavar="T", help="Stop when steps gain less than this share.")]
Frontend = Annotated[
    str | None,
    model(metavar="NAME", help="The spectrogram: stft, power, mel, bands, or a plugin's."),
]
NFft = Annotated[int | None, model(metavar="N", help="Window length in samples. [about 93 ms]")]
HopLength = Annotated[int | None, model(metavar="N", help="Samples between frames. [n-fft / 4]")]
Window = Annotated[str | None, model(metavar="NAME", help="Window shape. [hann]")]


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(argument.metavar for argument in self._arguments(ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *HEADINGS)}
        rows["Arguments"] = [(argument.metavar, argument.help) for argument in self._arguments(ctx)]
        options: list[Any] = [p for p in self.get_params(ctx) if p.param_type_name == "option"]
        for option in options:
            flags = ", ".join(sorted(option.opts, key=len))
            heading = getattr(option, "rich_help_panel", None) or HELP  # only --help has none
            rows[heading].append((f"{flags} {option.metavar or ''}".strip(), option.help))
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])

    def _arguments(self, ctx: Any) -> list[Any]:
        return [param for param in self.get_params(ctx) if param.param_type_name == "argument"]


def check_no_output_among(inputs: list[str], context: Context) -> None:
    """Refuse `denoise in.wav out.wav`, as other tools take their output last."""
    *others, last = inputs
    source = context.get_parameter_source("output")
    if not others or last == "-" or os.path.lexists(last) or (source and source.name != "DEFAULT"):
        return
    # In a longer batch, a missing file is more likely an input, and must not stop the rest.
    if len(others) == 1 or not os.path.splitext(last)[1] or context.info_name == "debleed":
        raise InputError(f"{last} does not exist; check the path, or for an output write -o {last}")
