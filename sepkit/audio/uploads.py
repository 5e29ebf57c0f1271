"""Audio that arrives as bytes, a file object or a pipe. Decoders seek, so it is kept in a file."""

import hashlib
import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sepkit.utils.errors import InputError
from sepkit.utils.feedback import passing_on
from sepkit.utils.files import writing_to


class Upload(os.PathLike[str]):
    """It opens as its temporary file, and prints as its name."""

    def __init__(self, source: Any, name: str | None = None) -> None:
        own_name = getattr(source, "name", None)
        self.name = name or (Path(own_name).name if isinstance(own_name, str) else "audio")
        if isinstance(source, io.TextIOBase):
            raise InputError(f"{self.name} is open as text; open it with 'rb'")
        with writing_to(Path(tempfile.gettempdir())):
            descriptor, self._path = tempfile.mkstemp(prefix="sepkit-")
            weakref.finalize(self, _remove, self._path)
            with open(descriptor, "w+b") as file:
                shutil.copyfileobj(source if hasattr(source, "read") else io.BytesIO(source), file)
                file.seek(0)
                self.identity = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process does not own the file, and so does not remove it."""
        return vars(self)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


def as_upload(audio: Any) -> Any:
    """Anything else is left as it is."""
    is_stream = isinstance(audio, bytes | bytearray | memoryview) or hasattr(audio, "read")
    return Upload(audio) if is_stream else audio


@contextmanager
def by_its_name(audio: os.PathLike[str] | str) -> Iterator[None]:
    """Notes and errors from within speak of an upload by its name."""
    if not isinstance(audio, Upload):
        yield
        return
    try:
        with passing_on(lambda message: message.replace(os.fspath(audio), audio.name)):
            yield
    except InputError as error:
        raise InputError(str(error).replace(os.fspath(audio), audio.name)) from None


def name_of(audio: os.PathLike[str] | str) -> str:
    return audio.name if isinstance(audio, Upload) else Path(audio).name


def identity_of(audio: os.PathLike[str] | str) -> str:
    return audio.identity if isinstance(audio, Upload) else os.path.realpath(audio)
