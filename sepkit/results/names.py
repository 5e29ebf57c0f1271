"""Users' text as file names that stay inside their folder, on any system."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from string import Formatter

from sepkit.utils.errors import SettingsError
from sepkit.utils.files import try_creating

FILENAME = "{stem}.{ext}"

_LONGEST = 200  # bytes; file systems allow 255, and suffixes may be added
_LONGEST_TRACK = 120  # bytes; it may share a name with a stem
_LONGEST_STEM = 100  # bytes
_SEPARATOR = r"[/\\]"
_UNSAFE = r"[\x00-\x1f\x7f/\\]|^\."
_UNPORTABLE = r'[:*?"<>|]|[. ]$'  # Windows, FAT, exFAT and network shares refuse these
_DEVICE = r"(?i)^(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³]|conin\$|conout\$)(?= *(\.|$))"


def safe_name(text: str, longest: int = _LONGEST, portable: bool = True) -> str:
    """One visible path component, as close to `text` as can be."""
    name = re.sub(_UNSAFE, "_", text) or "_"
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = name.encode("ascii", "replace").decode().replace("?", "_")
    while len(os.fsencode(name)) > longest:
        name = name[:-1]
    return _portable(name) if portable else name


def _portable(name: str) -> str:
    return re.sub(_DEVICE, r"\1_", re.sub(_UNPORTABLE, "_", name))


def needs_portable_names(folder: Path) -> bool:
    """Whether this folder's file system has Windows's rules for names, as a memory card's has."""
    try:
        try_creating(folder, mark="?")
    except OSError:
        return True
    return False


def folded(name: str) -> str:
    """Names that fold alike are one file on macOS and Windows."""
    return unicodedata.normalize("NFC", name).casefold()


def check_template(template: str) -> None:
    fields = _fields_in(template)
    if "stem" not in fields or not fields <= {"stem", "track", "ext"}:
        raise SettingsError(
            f"the file name {template!r} must contain {{stem}}, and may contain {{track}} and"
            " {ext} but no other braces"
        )
    if any(not part or part.startswith(".") for part in re.split(_SEPARATOR, template)):
        raise SettingsError(
            f"the file name {template!r} must stay inside the track's folder;"
            " no part of it may be empty or begin with a dot"
        )


def _fields_in(template: str) -> set[str]:
    """The names in braces. Empty if any is more than a bare name or is left open."""
    try:
        fields = [field for field in Formatter().parse(template) if field[1] is not None]
    except ValueError:
        return set()
    is_bare = not any(spec or conversion for _, _, spec, conversion in fields)
    return {str(name) for _, name, _, _ in fields} if is_bare else set()


def file_names(template: str, track: str, stems: Iterable[str], ext: str) -> list[str]:
    """A distinct relative path for each stem, inside the track's folder."""
    parts = re.split(_SEPARATOR, template.removeprefix("{track}/"))
    if not parts[-1].lower().endswith((".{ext}", f".{ext}")):
        parts[-1] += ".{ext}"
    track = safe_name(track, _LONGEST_TRACK)
    taken: set[str] = set()
    names = []
    for stem in stems:
        stem = safe_name(stem, _LONGEST_STEM)
        for suffix in ("", *(f"-{number}" for number in range(2, len(taken) + 2))):
            filled = (part.format(track=track, stem=stem + suffix, ext=ext) for part in parts)
            name = "/".join(_portable(re.sub(_UNSAFE, "_", part)) for part in filled)
            if folded(name) not in taken:
                break
        taken.add(folded(name))
        names.append(name)
    return names
