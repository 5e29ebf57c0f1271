"""What is given as an input: the audio files in a folder, and bytes or pipes kept in a file."""

import hashlib
import io
import os
import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note, passing_on
from sepkit.utils.files import writing_to

_SOUND = (
    "aac|ac3|adts|aif|aifc|aiff|alac|amr|ape|au|awb|bw64|bwf|caf|dff|dsf|dts|eac3|ec3|flac|m4a|m4b"
    "|m4r|mka|mlp|mp1|mp2|mp3|mpa|mpc|oga|ogg|oggflac|opus|ra|rf64|shn|snd|sph|spx|tak|thd|tta|voc"
    "|w64|wav|wave|weba|wma|wv"
)
_VIDEO = (
    "3g2|3gp|3gpp|asf|avi|divx|dv|f4a|f4v|flv|m2t|m2ts|m4v|mkv|mov|mp4|mpe|mpeg|mpg|mts|mxf|nut"
    "|ogm|ogv|qt|rm|rmvb|tod|ts|vob|webm|wmv|wtv"
)
_SUFFIX = re.compile(rf"\.({_SOUND}|{_VIDEO})", re.IGNORECASE)
_KINDS_SHOWN = 6


def is_audio_name(name: str) -> bool:
    return not name.startswith(".") and bool(_SUFFIX.fullmatch(Path(name).suffix))


def is_video_name(name: str) -> bool:
    return bool(re.fullmatch(rf"\.({_VIDEO})", Path(name).suffix, re.IGNORECASE))


def audio_files(folder: Path, *, leave_out: Path | None = None, marker: str = "") -> list[Path]:
    """In order, through subfolders and links to them, with a note of what was passed over.

    Hidden names are not looked at. `leave_out`, and a subfolder that holds `marker`, are results.
    """
    found: list[Path] = []
    passed_over: Counter[str] = Counter()
    root = Path(os.path.realpath(folder))
    seen = {root, *root.parents}

    def unreadable(error: OSError) -> None:
        note(f"cannot look into {error.filename}: {error.strerror}")

    def is_wanted(subfolder: Path) -> bool:
        if subfolder.name.startswith(".") or (real := Path(os.path.realpath(subfolder))) in seen:
            return False
        seen.add(real)
        is_output = leave_out is not None and real == Path(os.path.realpath(leave_out))
        if is_result := is_output or (bool(marker) and os.path.exists(subfolder / marker)):
            passed_over["folders of results"] += 1
        return not is_result

    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        folders[:] = [name for name in sorted(folders) if is_wanted(Path(parent, name))]
        for name in sorted(names):
            if is_audio_name(name):
                found.append(Path(parent, name))
            elif not name.startswith("."):
                passed_over[Path(name).suffix.lower() or "no extension"] += 1
    if passed_over:
        kinds = ", ".join(f"{kind}: {n}" for kind, n in passed_over.most_common(_KINDS_SHOWN))
        more = ", ..." if len(passed_over) > _KINDS_SHOWN else ""
        note(
            f"passed over {passed_over.total()} in {folder} ({kinds}{more});"
            " a file that you name is read whatever its extension"
        )
    return found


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
