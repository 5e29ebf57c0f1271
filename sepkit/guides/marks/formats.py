"""The files in which editors save labels. Each is told by its content, and read as rows."""

import csv
import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sepkit.audio.decode.open import decode, require_file
from sepkit.audio.tags import read_tags
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note
from sepkit.utils.text import decoded_file

_LARGEST_FILE = 2**20  # bytes
_AUDIO = re.compile(rb"RIFF|RF64|riff.\x91|FORM....AIF|fLaC\W|OggS\0|ID3[\2-\4]|\0...ftyp", re.S)
_BLANK = " \t\x1a\0"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_CLOCK = r"(?:\d+:){1,2}\d+(?:[.,]\d+)?"
_LABEL = re.compile(rf"\s*({_NUMBER})\s+({_NUMBER})(?:\s+(.*))?")
_BAND = re.compile(rf"\s*\\\s+({_NUMBER})\s+({_NUMBER})\s*")
_CUE = re.compile(r"\s*([-\d][\d:.,]*)\s*-->\s*(\S*).*")
_STYLING = re.compile(r"<[^<>]*>|\{\\[^{}]*\}")
_RATE = re.compile(r"([1-9]\d{0,6}) ?(hz|fps)")
_NO_ANNOTATION = re.compile(r"selection|view|channel|.*(\(|file|path|date|time).*")

# What Audition, Reaper and Raven call each column, the likeliest first.
_COLUMNS = {
    "text": ("name", "annotation", "label", "common name", "species"),
    "start": ("start", "begin time (s)"),
    "stop": ("end", "end time (s)"),
    "length": ("duration", "length", "delta time (s)"),
    "low": ("low freq (hz)",),
    "high": ("high freq (hz)",),
    "unit": ("time format",),
    "reaper_id": ("#",),
    "file": ("begin path", "begin file"),
}
_IN_SECONDS = (
    "set View > Time unit for ruler to Minutes:Seconds in Reaper, or View > Time Display to Decimal"
    " in Audition, and export again"
)


class Row(NamedTuple):
    place: str  # for messages
    text: str
    start: float  # seconds
    stop: float
    band: tuple[float, ...] = ()  # Hz


Cells = dict[str, str]  # one label as it is written, by the keys of `_COLUMNS`
Table = Iterator[tuple[int, Cells]]  # with line numbers


def read_rows(path: Path) -> list[Row]:
    with require_file(path).open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if _AUDIO.match(data):
        return _regions(path)
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 1 MiB for labels; is it a label file?")
    text = decoded_file(data)
    table = list(_table([line.strip("\x1a\0") for line in re.split(r"\r\n|\r|\n", text)], path))
    if not table:
        raise InputError(f"{path} holds no labels; export them again")
    _check_one_timeline([cells for _, cells in table], path)
    rows = [_row(f"line {number} of {path}", cells) for number, cells in table]
    _note_if_guessed([row.text for row in rows], data, path)
    return rows


def _regions(path: Path) -> list[Row]:
    with decode(path) as stream:
        markers = read_tags(path, stream.sr).markers
    if not markers:
        raise InputError(
            f"{path} is audio with no markers or regions; save it with them, or give a label file"
        )
    return [
        Row(f"marker {number} of {path}", text, start, start + length)
        for number, (start, length, text) in enumerate(markers, 1)
    ]


def _table(lines: list[str], path: Path) -> Table:
    """The first line that belongs to a format decides, so a title may stand above a header."""
    for index, line in enumerate(lines):
        if _CUE.fullmatch(line):
            return _subtitles(lines)
        for delimiter in "\t,;":
            if delimiter in line and (columns := _columns(_split(line, delimiter))):
                return _under_header(lines, index, delimiter, columns)
    return _audacity(lines, path)


def _audacity(lines: list[str], path: Path) -> Table:
    """Each line is start, end and text. A line that begins with a backslash gives a band."""
    labels: list[tuple[int, Cells]] = []
    for number, line in enumerate(lines, 1):
        if line.startswith('"'):  # a spreadsheet has quoted each cell
            line = "\t".join(_split(line, "\t"))
        if label := _LABEL.fullmatch(line):
            labels.append((number, {"start": label[1], "stop": label[2], "text": label[3] or ""}))
        elif (band := _BAND.fullmatch(line)) and labels:
            labels[-1][1].update(low=band[1], high=band[2])
        elif line.strip(_BLANK):
            raise InputError(
                f"line {number} of {path} is not a label ({line[:40]!r}); each needs a start and an"
                " end in seconds, then its text, with tabs between, as Audacity exports them. Or"
                " give SRT, WebVTT, or a table from Audition, Reaper or Raven with its header"
            )
    return iter(labels)


def _subtitles(lines: list[str]) -> Table:
    """SRT and WebVTT: a line of times, then text as far as a blank line."""
    cues = [(index, cue) for index, line in enumerate(lines) if (cue := _CUE.fullmatch(line))]
    ends = [index for index, _ in cues[1:]] + [len(lines)]
    for (index, cue), end in zip(cues, ends, strict=True):
        below = [line.strip(_BLANK) for line in lines[index + 1 : end]]
        if end < len(lines) and below and below[-1].isdecimal():  # the next one's number
            below.pop()
        text = " ".join(below[: [*below, ""].index("")])
        text = html.unescape(_STYLING.sub("", text)).strip()
        if sound := re.fullmatch(r"[\[(]([^\[\]()]*)[\])]", text):  # as captions name a [cough]
            text = sound[1]
        yield index + 1, {"start": cue[1], "stop": cue[2], "text": text}


def _split(line: str, delimiter: str) -> list[str]:
    """One line at a time, so that a stray quote cannot swallow the labels below it."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _columns(header: list[str]) -> dict[str, int]:
    """Find where each column is. Empty if this is no header."""
    titles = [" ".join(title.casefold().replace("_", " ").split()) for title in header]
    columns = {
        key: titles.index(title)
        for key, known in _COLUMNS.items()
        for title in reversed(known)
        if title in titles
    }
    if "start" not in columns or columns.keys().isdisjoint({"stop", "length"}):
        return {}
    if "selection" in titles:  # Raven's users name their own columns, which come last
        own = [
            at for at, title in enumerate(titles) if title and not _NO_ANNOTATION.fullmatch(title)
        ]
        columns = {"text": own[-1]} | columns if own else columns
    return columns


def _under_header(lines: list[str], header: int, delimiter: str, columns: dict[str, int]) -> Table:
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = _split(line, delimiter)
        if any(cells) and line != lines[header]:
            yield number, {key: cells[at] for key, at in columns.items() if at < len(cells)}


def _check_one_timeline(table: list[Cells], path: Path) -> None:
    """Refuse tables whose times would be read without a fault, and yet be wrong."""
    if len({cells["file"] for cells in table if cells.get("file")}) > 1:
        raise InputError(f"{path} has labels of several recordings; save a table for each")
    times = [cells.get(key, "") for cells in table for key in ("start", "stop")]
    if "reaper_id" in table[0] and "".join(times).isdecimal():  # its seconds have decimals
        raise InputError(f"{path} counts samples or frames, and gives no rate; {_IN_SECONDS}")


def _row(place: str, cells: Cells) -> Row:
    unit = cells.get("unit", "").casefold()
    try:
        start = _seconds(cells.get("start", ""), unit)
        if cells.get("stop"):
            stop = _seconds(cells["stop"], unit)
        elif cells.get("length"):
            stop = start + _seconds(cells["length"], unit)
        elif "reaper_id" in cells:  # its markers are points
            stop = start
        else:
            raise ValueError("the label has no end; add one")
        band = (cells.get("low") or "-1", cells.get("high") or "-1")
        return Row(place, cells.get("text", ""), start, stop, tuple(map(_number, band)))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _seconds(time: str, unit: str) -> float:
    """`unit` is Audition's: decimal, samples as in 44100 Hz, or timecode as in 25 fps."""
    if not time:
        raise ValueError("a time is missing; add it, or delete the line")
    rate = _RATE.fullmatch(unit)
    is_timecode = re.fullmatch(r"\d+(?:[:;]\d+){3}", time)
    if rate and rate[2] == "hz":
        return _number(time) / int(rate[1])
    if rate and is_timecode:
        *clock, frames = re.split("[:;]", time)
        return _seconds(":".join(clock), "") + float(frames) / int(rate[1])
    if re.fullmatch(r"\d+\.\d+\.\d+", time) or re.search("bar|beat|bpm", unit):
        raise ValueError(f"{time[:40]!r} is in bars and beats; {_IN_SECONDS}")
    if is_timecode:
        raise ValueError(f"{time[:40]!r} is timecode with no whole frame rate; {_IN_SECONDS}")
    if unit not in ("", "decimal"):
        raise ValueError(f"the time format {unit[:40]!r} is not in seconds; {_IN_SECONDS}")
    parts = time.split(":") if re.fullmatch(_CLOCK, time) else [time]
    return sum(_number(part) * 60**power for power, part in enumerate(reversed(parts)))


def _number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text):
        raise ValueError(f"{text[:40]!r} stands where a time or a frequency should; correct it")
    return float(text.replace(",", "."))


def _note_if_guessed(names: list[str], data: bytes, path: Path) -> None:
    """Old encodings can only be guessed, and Korean or Russian would be misread."""
    if b"\0" in data[:4] or data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return
    unsure = (name for name in names if re.search(r"[^\0-\x7f]{3}|[\u3000-\uffff]", name))
    if (name := next(unsure, None)) and data.decode(errors="ignore").encode() != data:
        note(
            f"{path} is not in UTF-8; if a label such as {name[:40]!r} is misread, save it as UTF-8"
        )
