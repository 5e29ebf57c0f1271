"""Writing a file like its input: in its container and its codec, or as a plain copy."""

from dataclasses import dataclass, replace
from pathlib import Path

from sepkit.audio import FORMATS, KIN
from sepkit.audio.decode.containers import codec_in
from sepkit.audio.formats import Quality, codecs_of
from sepkit.audio.inputs import Upload, is_video_name, name_of
from sepkit.utils.feedback import note


@dataclass(frozen=True)
class LikeInput:
    """Each file in its input's format, or else in one that loses nothing of it.

    The inputs may differ, so each takes the bit depth or the bitrate, whichever its codec has.
    """

    lossless: Quality
    lossy: Quality


def format_like(input: Path | Upload, chosen: Quality | LikeInput) -> str:
    if isinstance(chosen, Quality):
        return chosen.format
    if (extension := _extension(input)) in FORMATS | KIN:
        return extension
    return "mkv" if is_video_name(name_of(input)) else "wav"


def quality_for(
    input: Path | Upload, chosen: Quality | LikeInput, stream: int | None = None
) -> Quality:
    """Choose the quality of a mix. A format that is named keeps only a lossless codec."""
    format = format_like(input, chosen)
    codec, is_lossy = codec_in(input, stream) or (None, False)
    own = Quality(format, own_codec=codec if codec in codecs_of(format) else None)
    if isinstance(chosen, LikeInput):
        return replace(
            chosen.lossy if own.is_lossy else chosen.lossless,
            format=format,
            own_codec=own.own_codec,
        )
    is_alike = own.family == KIN.get(_extension(input), _extension(input))
    if is_alike and not (is_lossy or chosen.bitrate or chosen.bit_depth):
        return own
    return chosen


def note_changes(
    input: Path | Upload, chosen: Quality | LikeInput, stream: int | None = None
) -> None:
    """Say where a file cannot be like its input, or takes no such setting as was given."""
    if isinstance(chosen, Quality):
        return
    own = quality_for(input, chosen, stream)
    opening = f"{name_of(input)} is written as {own.format}"
    codec, _ = codec_in(input, stream) or (own.codec, False)
    if _extension(input) not in ("", own.format):
        note(f"{opening}, since sepkit does not write {_extension(input)}")
    elif codec != own.codec and own.format != "wav":
        note(f"{opening} with {own.codec} sound, since sepkit does not write {codec} there")
    if (chosen.lossy.bitrate or chosen.lossless.bit_depth) and not (own.bit_depth or own.bitrate):
        unused = "bitrate" if chosen.lossy.bitrate else "bit depth"
        note(f"{opening}, so the {unused} is not used; name another format if you want it")


def has_lossy_sound(input: Path | Upload, stream: int | None = None) -> bool:
    return (codec_in(input, stream) or ("", False))[1]


def may_be_lossless(name: str, quality: Quality) -> bool:
    """Tell whether an input of that name could have made a lossy quality a lossless one."""
    extension = Path(name).suffix[1:].lower()
    is_alike = quality.family == KIN.get(extension, extension)
    return is_alike and quality.is_lossy and not quality.bitrate and "alac" in codecs_of(extension)


def stands_for(input: Path | Upload, quality: Quality, stream: int | None = None) -> bool:
    """Tell whether a copy of the input serves for its unchanged sound in that quality."""
    if _extension(input) != quality.format or quality.bit_depth:
        return False
    return not quality.bitrate or has_lossy_sound(input, stream)


def _extension(input: Path | Upload) -> str:
    return Path(name_of(input)).suffix[1:].lower()
