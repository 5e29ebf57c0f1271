"""The audio files in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from sepkit.feedback import note

_SUFFIXES = (
    "3gp aac ac3 aif aifc aiff alac amr ape au avi bwf caf dts eac3 flac m4a m4b m4v mka mkv mov"
    " mp2 mp3 mp4 mpc oga ogg oggflac opus rf64 snd spx tta w64 wav wave webm wma wmv wv"
).split()


def is_audio_name(name: str) -> bool:
    return not name.startswith(".") and Path(name).suffix[1:].lower() in _SUFFIXES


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
