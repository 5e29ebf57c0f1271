"""Options that several commands share, so that each is spelled and explained once."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from sepkit.errors import SettingsError


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    """A default that depends on other options is told in the help, not by the parser."""
    return Option(*names, metavar=metavar, help=help, show_default=False)


Solver = Annotated[str | None, option(metavar="NAME", help="See `sepkit plugins`. [mm-log]")]
Beta = Annotated[
    float | None, option(metavar="B", help="0 weighs quiet and loud alike; 2 favours loud.")
]
Sparsity = Annotated[
    float | None, option(metavar="S", help="How readily components switch off; 0 is plain NMF.")
]
Alpha = Annotated[
    float | None, option(metavar="A", help="The paper's penalty weight, in place of --sparsity.")
]
Seed = Annotated[int | None, option(metavar="N", help="Chooses the random start. [0]")]
MaxIter = Annotated[int | None, option(metavar="N", help="The most iterations.")]
Tol = Annotated[
    float | None, option(metavar="T", help="Stop when steps gain less than this share.")
]
SolverOptions = Annotated[
    list[str] | None, option("--option", metavar="NAME=VALUE", help="A solver's own; repeatable.")
]
Frontend = Annotated[
    str | None, option(metavar="NAME", help="stft, power, mel, bands, or a plugin's.")
]
NFft = Annotated[int | None, option(metavar="N", help="Window length in samples. [about 93 ms]")]
HopLength = Annotated[int | None, option(metavar="N", help="Samples between frames. [n-fft / 4]")]
Window = Annotated[str | None, option(metavar="NAME", help="Window shape. [hann]")]
Threads = Annotated[
    int | None, option("--threads", metavar="N", help="Threads to use. [all cores]")
]
Format = Annotated[str, option(metavar="wav|flac|mp3|ogg", help="Of the stems. [wav]")]
BitDepth = Annotated[int | None, option(metavar="16|24|32", help="32 is float. [the input's]")]
Folder = Annotated[
    str, Argument(metavar="FOLDER", help="A track's folder, such as separated/song.")
]
Json = Annotated[bool, option("--json", help="Print JSON, and nothing else.")]


def given(**values: Any) -> dict[str, Any]:
    """Without those left out, so that the defaults live in one place: the Python function."""
    return {name: value for name, value in values.items() if value is not None}


def pairs(
    flag: str, example: str, texts: list[str] | None, read: Callable[[str], Any] = str
) -> dict[str, Any] | None:
    """The values of a repeatable NAME=VALUE option."""
    values = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if name in values:
            raise SettingsError(f"{flag} names {name!r} twice; give each name once")
        try:
            if not (name and equals and value):
                raise ValueError(text)
            values[name] = read(value)
        except ValueError:
            raise SettingsError(f"{flag} takes the form {example}, not {text!r}") from None
    return values or None


def solver_options(texts: list[str] | None) -> dict[str, Any] | None:
    return pairs("--option", "NAME=VALUE", texts)
