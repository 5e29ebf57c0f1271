"""Decoding by content: libsndfile for plain PCM, and PyAV for everything else."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sepkit.audio.decode.pyav import note_cut_short, open_coded, stream_index
from sepkit.audio.decode.riff import Header, Mended, read_header
from sepkit.audio.layouts import speakers_of_mask
from sepkit.audio.recording import Stream, sample_dtype
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

_BLOCK_NUMBERS = 2**18
_ENCODINGS = {
    "PCM_24": "24",
    "ALAC_20": "24",
    "ALAC_24": "24",
    "PCM_32": "32",
    "FLOAT": "float",
    "DOUBLE": "double",
}
_LAYOUT_NEEDS_PYAV = ("AIFF", "CAF", "W64")


def require_file(path: Path) -> Path:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name one of the files in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save what it gives to a file first")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty (0 bytes); copy or export it again")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; check the path and its permissions"
        ) from None
    return path


@contextmanager
def decode(path: Path, *, stream: int | None = None) -> Iterator[Stream]:
    """`stream` counts the file's audio streams from 1. None is the one that plays."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        header = read_header(file)
        if header.mends:
            file = stack.enter_context(BufferedReader(Mended(path, header)))
            if header.claimed:  # a WAV from a pipe may claim to be empty
                note(f"{path} holds more sound than its header says; all of it is used")
        if pcm := _open_pcm(path, file, header, stack):
            stream_index(path, stream, count=1)
        yield pcm or open_coded(path, file, stream, stack, header.is_cut_short)


def _open_pcm(path: Path, file: BinaryIO, header: Header, stack: ExitStack) -> Stream | None:
    """None for what PyAV does better: libsndfile can cut MP3 short, and gives up on damage."""
    claimed, present, is_coded, mask, mends = header
    if is_coded or header.overflows or (claimed == 0 and present > 0 and not mends):
        return None
    try:
        file.seek(0)
        sound = stack.enter_context(soundfile.SoundFile(file if mends else native_path(path)))
    except (soundfile.SoundFileError, TypeError):  # a name that ends in .raw gives a TypeError
        return None
    if sound.format in ("MP3", "FLAC"):
        return None
    if sound.channels > 2 and sound.format in _LAYOUT_NEEDS_PYAV:
        return None
    if header.is_cut_short:
        note_cut_short(path, sound.frames / sound.samplerate)

    encoding = _ENCODINGS.get(sound.subtype, "16")

    def blocks() -> Iterator[np.ndarray]:
        size, dtype = _BLOCK_NUMBERS // sound.channels, np.dtype(sample_dtype(encoding)).name
        try:
            while len(block := sound.read(size, dtype, always_2d=True)):
                yield block
        except soundfile.SoundFileError:
            note(f"{path} is damaged; the part before the damage is used")

    speakers = speakers_of_mask(mask, sound.channels)
    return Stream(sound.samplerate, sound.channels, encoding, blocks(), speakers)


def native_path(path: Path) -> Any:
    """soundfile cannot encode a name that is not valid text, but it takes bytes."""
    return str(path) if os.name == "nt" else os.fsencode(path)
