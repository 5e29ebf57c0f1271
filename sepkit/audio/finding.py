"""The audio files in a folder."""

import os
import re
from collections import Counter
from pathlib import Path

from sepkit.utils.feedback import note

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
