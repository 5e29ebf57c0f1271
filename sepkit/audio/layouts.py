"""Channel layouts: which speaker each channel feeds, and how each format states that."""

from collections.abc import Sequence

from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

# A WAV's channel mask has a bit for each of these, from the lowest up.
MASK_BITS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
_ORDER = (*MASK_BITS, "WL", "WR", "SDL", "SDR", "LFE2", "TSL", "TSR", "BFC", "BFL", "BFR")
_PLAIN_LAYOUTS = {("FC",), ("FL",), ("FL", "FR")}  # recorders mark mono in both ways

Speakers = tuple[str, ...]  # FFmpeg's names, in the order of the samples

# Vorbis has one layout for each number of channels, stored in an order of its own.
_VORBIS = {
    3: ("FL", "FC", "FR"),
    4: ("FL", "FR", "BL", "BR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}
_SIDE_AS_BACK = {"SL": "BL", "SR": "BR"}  # a lone pair of surrounds goes by either name
_ORDINARY = (("FC",), ("FL", "FR"))
_MPEG = ("FL FR FC", "FL FR FC BC", "FL FR FC BL BR", "FL FR FC LFE BL BR")
_XIPH = [tuple(sorted(layout, key=MASK_BITS.index)) for layout in _VORBIS.values()]
_ALAC = (*_MPEG, "FL FR FC LFE BL BR BC", "FL FR FC LFE BL BR FLC FRC")
# Codecs that are written in these layouts alone. The first of each size is for unnamed channels.
_FIXED_LAYOUTS = {
    "vorbis": _XIPH,
    "opus": _XIPH,
    "aac": _XIPH + [tuple(layout.split()) for layout in _MPEG],
    "alac": [tuple(layout.split()) for layout in _ALAC],
}


def speakers_named(names: Sequence[str]) -> tuple[str, ...] | None:
    """In WAV order. None for plain mono and stereo, and unless each channel has its own speaker."""
    speakers = tuple(name for name in _ORDER if name in names)
    return None if len(speakers) != len(names) or speakers in _PLAIN_LAYOUTS else speakers


def speakers_of_mask(mask: int, channels: int) -> tuple[str, ...] | None:
    names = [name for bit, name in enumerate(MASK_BITS) if mask >> bit & 1]
    return speakers_named(names) if len(names) == channels else None


def wav_order(names: Sequence[str]) -> list[int]:
    """The indices that put such channels in WAV order."""
    if not set(names) <= set(_ORDER) or len(set(names)) < len(names):
        return list(range(len(names)))
    return [names.index(name) for name in _ORDER if name in names]


def needs_stating(channels: int, speakers: Speakers | None) -> bool:
    """Whether this is anything but ordinary mono or stereo."""
    return channels > 2 or speakers not in (None, *_ORDINARY)


def check_speakers(format: str, codec: str, channels: int, speakers: Speakers | None) -> None:
    """Refuses to move a channel to another speaker, and notes a layout that is lost or imposed."""
    if not needs_stating(channels, speakers):
        return
    if imposed := _imposed(codec, channels, speakers):
        _check_fixed(format, imposed, speakers)
    elif speakers and not (codec in ("pcm", "flac") and channel_mask(speakers)):
        note(
            f"{format} cannot state the speakers {' '.join(speakers)};"
            " the channels keep their order, but players will guess where they belong"
        )
    elif not speakers and codec == "flac":
        note(
            f"the input names no speakers for its {channels} channels, but most players take"
            " those of a flac file for surround sound; write wav to leave them unnamed"
        )


def _imposed(codec: str, channels: int, speakers: Speakers | None) -> Speakers | None:
    """Choose among a codec's fixed layouts. None if it has none for so many channels."""
    layouts = [layout for layout in _FIXED_LAYOUTS.get(codec, ()) if len(layout) == channels]
    return speakers if speakers in layouts else next(iter(layouts), None)


def _check_fixed(format: str, imposed: Speakers, speakers: Speakers | None) -> None:
    channels = len(imposed)
    if speakers == imposed:
        return
    names = " ".join(imposed)
    if not speakers:
        loss = ", and may keep only the bass of LFE" if channels == 6 else ""
        note(
            f"the input names no speakers, but {format} takes its channels for {names}{loss};"
            " write wav to leave them unnamed"
        )
    elif tuple(_SIDE_AS_BACK.get(name, name) for name in speakers) == imposed:
        note(f"{format} calls the surrounds back (BL BR), where the input says side (SL SR)")
    else:
        raise InputError(
            f"{format} cannot hold the speakers {' '.join(speakers)}"
            f" (its {channels} channels are always {names}); write wav instead"
        )


def stored_order(format: str, channels: int) -> list[int]:
    """For each channel of the file, the channel of the samples that goes there."""
    if format == "ogg" and channels in _VORBIS:
        return list(map(_vorbis_speakers(channels).index, _VORBIS[channels]))
    return list(range(channels))


def ffmpeg_layout(codec: str, channels: int, speakers: Speakers | None) -> str:
    """The layout to give one of FFmpeg's encoders, once `check_speakers` has passed."""
    if imposed := _imposed(codec, channels, speakers):
        return "+".join(imposed)
    if speakers and codec in ("pcm", "flac") and channel_mask(speakers):
        return "+".join(speakers)
    return f"{channels}c" if channels <= max(_VORBIS) else f"{channels} channels"


def _vorbis_speakers(channels: int) -> Speakers:
    return tuple(sorted(_VORBIS[channels], key=MASK_BITS.index))


def channel_mask(speakers: Speakers | None) -> int:
    """0, which names no speaker, unless a mask can name them all in their order."""
    if not speakers or speakers != tuple(name for name in MASK_BITS if name in speakers):
        return 0
    return sum(1 << MASK_BITS.index(name) for name in speakers)
