"""Tagging what FFmpeg encodes. It knows only some of a format's tags, so we write them after it."""

import os
import re
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO

from sepkit.audio.decode.containers import behind_tags
from sepkit.audio.decode.ogg import replace_second_packet
from sepkit.audio.tags import Marker, Tags, comments, mp4, names
from sepkit.audio.tags.id3 import id3_tag
from sepkit.audio.tags.model import MARKERS, joined

_MATROSKA = ("mkv", "webm")
_WITH_REGIONS = ("wav", "mp3", *_MATROSKA)  # elsewhere a chapter lasts until the next
_WITH_COMMENTS = ("flac", "ogg", "opus")
_SHORTEST_CHAPTER = 0.001  # seconds
_MOVED_AT_ONCE = 2**20  # bytes


def for_ffmpeg(tags: Tags, format: str, seconds: float) -> Tags:
    """Give what FFmpeg is to write, before `finish_tags` has its turn."""
    if format in ("mp3", "flac"):
        return Tags()
    if format == "opus":  # a long comment holds the place of the real ones
        return Tags({"comment": "_" * len(comments.ogg_comments(tags))})
    own = names.MATROSKA if format in _MATROSKA else {}
    text = {own.get(name, name): joined(value) for name, value in tags.text.items()}
    markers = tags.markers if format in _MATROSKA else _end_to_end(tags.markers, seconds)
    return replace(tags, text=text, markers=markers)


def from_zero(tags: Tags, format: str) -> Tags:
    """Give a chapter to the silence that leads a video's sound, where the format needs one."""
    if format in _MATROSKA or not tags.markers:
        return tags
    last = tags.markers[-1]
    return replace(tags, markers=_end_to_end(tags.markers, last.start + last.length))


def _end_to_end(markers: tuple[Marker, ...], seconds: float) -> tuple[Marker, ...]:
    """MP4 states only how long each chapter is, so they must follow one another from 0."""
    if not markers:
        return ()
    markers = tuple(sorted(markers, key=lambda marker: marker.start))
    if markers[0].start >= _SHORTEST_CHAPTER:
        markers = (Marker(0, 0, ""), *markers)
    chapters, start = [], 0.0
    for marker, following in pairwise([*markers, Marker(seconds, 0, "")]):
        end = max(round(following.start, 3), start + _SHORTEST_CHAPTER)
        chapters.append(Marker(start, end - start, marker.text))
        start = end
    return tuple(chapters)


def finish_tags(file: BinaryIO, format: str, tags: Tags) -> None:
    if format == "mp3":
        _replace_start(file, behind_tags(file).start, id3_tag(tags))
    elif format == "flac":
        file.seek(len(b"fLaC"))
        header = comments.flac_header(list(comments.flac_blocks(file)), tags)
        _replace_start(file, file.tell(), header)
    elif format == "opus":
        replace_second_packet(file, b"OpusTags" + comments.ogg_comments(tags))
    elif format not in ("wav", "ogg", *_MATROSKA):
        mp4.replace_list(file, tags)


def _replace_start(file: BinaryIO, size: int, new: bytes) -> None:
    """Put `new` in place of the first `size` bytes, and move the rest to fit."""
    end, shift = file.seek(0, os.SEEK_END), len(new) - size
    starts = range(size, end, _MOVED_AT_ONCE)
    for start in reversed(starts) if shift > 0 else starts:
        file.seek(start)
        data = file.read(min(_MOVED_AT_ONCE, end - start))
        file.seek(start + shift)
        file.write(data)
    file.truncate(end + shift)
    file.seek(0)
    file.write(new)


def lost_in(format: str, tags: Tags, found: Tags) -> list[str]:
    """Name what is missing from `found`, the tags of a trial file that had one marker at most."""
    kept = {name.lower() for name in found.text}
    values = set(found.text.values())
    lost = [
        name
        for name, value in tags.text.items()
        if re.sub(r"\s", "_", name.lower()) not in kept
        and name.lower() not in kept
        and joined(value) not in values
    ]
    lost += ["the cover"] if tags.cover and not found.cover else []
    if tags.markers and not found.markers:
        lost.append(MARKERS)
    elif format in _WITH_COMMENTS and len(tags.markers) > comments.MOST_CHAPTERS:
        lost.append(f"the markers after the first {comments.MOST_CHAPTERS}")
    if format not in _WITH_REGIONS and any(map(_is_region, pairwise(tags.markers))):
        lost.append("where each region ends")
    copied = {block.name for block in found.blocks if block.family}
    lost += [b.label for b in tags.blocks if not b.repeats and b.name not in copied]
    return list(dict.fromkeys(lost))


def _is_region(pair: tuple[Marker, Marker]) -> bool:
    marker, following = pair
    gap = following.start - marker.start - marker.length
    return marker.length > 0 and abs(gap) > 2 * _SHORTEST_CHAPTER
