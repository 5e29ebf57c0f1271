"""The audio files in a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from sepkit.feedback import note

_SUFFIX = re.compile(
    r"\.(3gp|aac|ac3|aif|aifc|aiff|alac|amr|ape|au|avi|bwf|caf|dts|eac3|flac|m4a|m4b|m4v|mka|mkv"
    r"|mov|mp2|mp3|mp4|mpc|oga|ogg|oggflac|opus|rf64|snd|spx|tta|w64|wav|wave|webm|wma|wmv|wv)",
    re.IGNORECASE,
)


def is_audio_name(name: str) -> bool:
    return not name.startswith(".") and bool(_SUFFIX.fullmatch(Path(name).suffix))


def audio_files(folder: Path, *, leave_out: Path | None = None, marker: str = "") -> Iterator[Path]:
    """In order, through subfolders, but not hidden ones, `leave_out`, or any holding `marker`."""

    def unreadable(error: OSError) -> None:
        note(f"cannot look into {error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=unreadable):
        here = Path(parent)
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and not (leave_out and (here / name).resolve() == leave_out.resolve())
            and not (marker and os.path.exists(here / name / marker))
        )
        yield from (here / name for name in sorted(names) if is_audio_name(name))
