"""Notes and errors in the page's words."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sepkit import SepkitError

_ARGUMENT = re.compile(r"`(\w+)[^`]*`")
_CONTROLS = {  # by Python keyword, in the page's words
    "noise": "drag over a pause",
    "reduce": '"Turn it down by"',
    "mode": '"The sound is"',
    "strength": '"Strength"',
    "sensitivity": '"Sensitivity"',
    "drums": '"A drum track"',
    "solver": '"Solver"',
    "rest": '"There are other sounds too"',
    "staves": '"A stem for each staff"',
    "examples": '"By example"',
    "n_sources": '"Sources"',
}


def with_controls(message: object) -> str:
    """Name each argument in a message by its control."""
    return _ARGUMENT.sub(lambda match: _CONTROLS.get(match[1], match[0]), str(message))


def disk_trouble(place: Path, error: OSError) -> str:
    """All that the studio writes is temporary, so there is one fix."""
    disk = next(filter(os.path.ismount, (place, *place.parents)), place)
    return (
        f"cannot write to the disk at {disk} ({error.strerror or error});"
        " free some space there, or set TMPDIR and start the studio again"
    )


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SepkitError(disk_trouble(place, error)) from None
