"""What each kind of tag calls a field. The common name is FFmpeg's, where it has one."""

import re

# A dash is for a kind that has no field of its own, and so takes the common name as free text.
_TABLE = """
common             id3   comment          mp4   info  matroska
title              TIT2  TITLE            ©nam  INAM  -
artist             TPE1  ARTIST           ©ART  IART  -
album              TALB  ALBUM            ©alb  IPRD  -
album_artist       TPE2  ALBUMARTIST      aART  -     -
date               TDRC  DATE             ©day  ICRD  -
genre              TCON  GENRE            ©gen  IGNR  -
track              TRCK  TRACKNUMBER      trkn  IPRT  -
disc               TPOS  DISCNUMBER       disk  -     -
tracktotal         -     TRACKTOTAL       -     -     -
disctotal          -     DISCTOTAL        -     -     -
comment            COMM  COMMENT          ©cmt  ICMT  -
lyrics             USLT  LYRICS           ©lyr  -     -
composer           TCOM  COMPOSER         ©wrt  -     -
lyricist           TEXT  LYRICIST         -     -     -
conductor          TPE3  CONDUCTOR        -     -     -
remixer            TPE4  REMIXER          -     -     REMIXED_BY
publisher          TPUB  LABEL            -     -     -
copyright          TCOP  COPYRIGHT        cprt  ICOP  -
encoded_by         TENC  ENCODEDBY        -     ITCH  -
language           TLAN  LANGUAGE         -     ILNG  -
grouping           TIT1  GROUPING         ©grp  -     -
subtitle           TIT3  SUBTITLE         -     -     -
discsubtitle       TSST  DISCSUBTITLE     -     -     -
bpm                TBPM  BPM              tmpo  -     -
initialkey         TKEY  INITIALKEY       -     -     INITIAL_KEY
isrc               TSRC  ISRC             -     -     -
mood               TMOO  MOOD             -     -     -
media              TMED  MEDIA            -     -     -
originaldate       TDOR  ORIGINALDATE     -     -     -
compilation        TCMP  COMPILATION      cpil  -     -
sort_name          TSOT  TITLESORT        sonm  -     -
sort_artist        TSOP  ARTISTSORT       soar  -     -
sort_album         TSOA  ALBUMSORT        soal  -     -
sort_album_artist  TSO2  ALBUMARTISTSORT  soaa  -     -
sort_composer      TSOC  COMPOSERSORT     soco  -     -
description        -     DESCRIPTION      desc  -     -
synopsis           -     -                ldes  -     -
show               -     -                tvsh  -     -
media_type         -     -                stik  -     -
performer          -     PERFORMER        -     -     -
creation_time      -     -                -     -     -
time_reference     -     -                -     -     -
timecode           -     -                -     -     -
"""
_LINES = [line.split() for line in _TABLE.strip().splitlines()]
_KINDS = _LINES[0]
_ROWS = _LINES[1:]


def _column(kind: str) -> dict[str, str]:
    column = _KINDS.index(kind)
    return {row[0]: row[column] for row in _ROWS if row[column] != "-"}


ID3 = _column(_KINDS[1])
COMMENT = _column(_KINDS[2])
MP4 = _column(_KINDS[3])
INFO = _column(_KINDS[4])
MATROSKA = _column(_KINDS[5])

_COMMON = {row[0]: row[0] for row in _ROWS}
_COMMON |= {own.lower(): name for kind in (COMMENT, MATROSKA) for name, own in kind.items()}
# FFmpeg leaves a frame's name on free text, as in TBPM=96. TEXT is a plain word too.
_COMMON |= {own.lower(): name for name, own in ID3.items() if own != "TEXT"}
_COMMON |= {"year": "date", "album artist": "album_artist", "unsyncedlyrics": "lyrics"}
_COMMON |= {"totaltracks": "tracktotal", "totaldiscs": "disctotal", "key": "initialkey"}
_COMMON |= {"tmpo": "bpm", "tempo": "bpm", "organization": "publisher", "author": "artist"}
_LYRICS = re.compile(r"lyrics-.{0,3}", re.I)  # FFmpeg adds the language of an ID3 frame

# These describe the old encoding or the old loudness, and would be untrue of ours.
_STALE = re.compile(
    r"encoder.*|major_brand|minor_version|compatible_brands|itun(smpb|norm|pgap)|replaygain.*|r128.*"
    r"|mp3gain.*|waveformatextensible.*|tlen|tsiz|duration.*|bps.*|number_of_.*|_statistics.*"
    r"|id3v2_priv.*|md5|handler_name|vendor_id|wmfsdk.*|isvbr|deviceconformancetemplate"
    r"|software|encoding params|gapless_playback"
)


def common_name(name: str) -> str:
    """Give the common name of a tag that is named in words. An unknown one stays as it is."""
    return "lyrics" if _LYRICS.fullmatch(name) else _COMMON.get(name.lower(), name)


def is_stale(name: str) -> bool:
    return bool(_STALE.fullmatch(name.lower()))


def inverse(names: dict[str, str]) -> dict[str, str]:
    return {own: common for common, own in names.items()}
