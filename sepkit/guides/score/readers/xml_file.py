"""The XML in a MusicXML or `.mxl` file, within limits, and with nothing read from elsewhere."""

import re
import zipfile
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from sepkit.utils.errors import InputError, cause
from sepkit.utils.text import decoded_file

_LARGEST_MIB = 32  # unpacked
_MOST_PARTS = 200
_MOST_STAVES = 8  # in a part
_MOST_BARS = 100_000  # in all the parts together
_MOST_NOTES = 150_000  # in all the parts together, with the rests
_ZIP = b"PK\x03\x04"  # the first bytes of an archive
_CONTAINER = "META-INF/container.xml"  # names the score in an archive
_BEFORE_TEXT = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"  # byte-order marks, and half of UTF-16
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{,80}encoding\s*=\s*["']([\w.-]{1,40})""")
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # in XML; names from MIDI files bring them
_CHUNK = 2**12  # characters that are searched for entities at a time
_UNREADABLE = (OSError, EOFError, LookupError, ValueError, RuntimeError, zlib.error)


def is_xml(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    is_named_so = path.suffix.lower() in (".mxl", ".musicxml", ".xml") and b"MThd" not in start
    return is_named_so or start.startswith(_ZIP) or start.lstrip(_BEFORE_TEXT).startswith(b"<")


def read_partwise(path: Path) -> list[tuple[Element, list[Element]]]:
    """Return each part's <score-part> and its <measure>s, however the file is laid out."""
    root = _root(path)
    bodies = [(part.get("id"), part.findall("measure")) for part in root.findall("part")]
    timewise = defaultdict(list)
    for bar in root.findall("measure"):
        for own in bar.findall("part"):
            timewise[own.get("id")].append(own)
            own.set("number", bar.get("number", ""))
    bodies += timewise.items()
    declared = [(count.text or "").strip()[:9] for count in root.iter("staves")]
    for count, most, what in (
        (len(bodies), _MOST_PARTS, "parts"),
        (
            max(map(int, filter(str.isdecimal, declared)), default=1),
            _MOST_STAVES,
            "staves in a part",
        ),
        (sum(len(bars) for _, bars in bodies), _MOST_BARS, "bars in all its parts"),
        (sum(1 for _ in root.iter("note")), _MOST_NOTES, "notes"),
    ):
        if count > most:
            raise InputError(f"{path} is over the limit of {most} {what}; export less of the score")
    heads = defaultdict(list)  # parts that share an id take its heads in turn
    for head in reversed(root.findall("part-list/score-part")):
        heads[head.get("id")].append(head)
    return [((heads[key] or [Element("score-part")]).pop(), bars) for key, bars in bodies]


def _root(path: Path) -> Element:
    try:
        _check_size(path, path.stat().st_size)
        root = _parsed(path, _unpacked(path) if zipfile.is_zipfile(path) else path.read_bytes())
    except InputError:
        raise
    except (*_UNREADABLE, zipfile.BadZipFile, ElementTree.ParseError, expat.ExpatError) as error:
        raise unreadable(path, error) from None
    if root.tag not in ("score-partwise", "score-timewise"):
        raise InputError(
            f"{path} holds <{root.tag[:40]}>, not a MusicXML score; export it as MusicXML"
        )
    return root


def unreadable(path: Path, error: Exception) -> InputError:
    reason = cause(error)[:200]
    return InputError(f"{path} is not a readable MusicXML file ({reason}); export the score again")


def _unpacked(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:

        def read(name: str) -> bytes:
            member = archive.getinfo(name)
            _check_size(path, member.file_size)
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is not packed by deflate")  # others unpack without a bound
            with archive.open(member) as file:
                return file.read(member.file_size)

        names = [name for name in archive.namelist() if name.endswith((".xml", ".musicxml"))]
        if _CONTAINER in names:
            entries = _parsed(path, read(_CONTAINER)).iterfind(".//{*}rootfile")
            names = [entry.get("full-path", "") for entry in entries]
        if not names:
            raise ValueError("the archive holds no score")
        return read(names[0])


def _check_size(path: Path, size: int) -> None:
    if size > _LARGEST_MIB * 2**20:
        raise InputError(
            f"{path} is over the limit of {_LARGEST_MIB} MiB for a score, unpacked;"
            " export one movement"
        )


def _parsed(path: Path, data: bytes) -> Element:
    """Parse XML, refusing entities, which could name a file or swell without end."""
    text = _FORBIDDEN.sub("", _text(data)).lstrip("\ufeff \t\r\n")
    prolog, elements = expat.ParserCreate(), []

    def refuse(name: str, *_: object) -> None:
        raise InputError(f"{path} defines the entity {name[:40]}; export the score without any")

    prolog.EntityDeclHandler = refuse
    prolog.StartElementHandler = lambda name, _: elements.append(name)
    for start in range(0, len(text), _CHUNK):
        prolog.Parse(text[start : start + _CHUNK])
        if elements:  # entities are declared before the first
            break
    return ElementTree.fromstring(text)


def _text(data: bytes) -> str:
    """Decode by the bytes first, as an editor saves in another encoding and leaves the old name."""
    if declared := _DECLARED.match(data):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, ValueError):
                if (text := data.decode(encoding)).lstrip().startswith("<?xml"):
                    return text
    return decoded_file(data)
