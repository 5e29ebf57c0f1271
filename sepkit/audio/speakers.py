"""Which speaker each channel feeds, by FFmpeg's names."""

from collections.abc import Sequence

# A WAV's channel mask has a bit for each of these, from the lowest up.
MASK_BITS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
_ORDER = (*MASK_BITS, "WL", "WR", "SDL", "SDR", "LFE2", "TSL", "TSR", "BFC", "BFL", "BFR")
_ORDINARY = {("FC",), ("FL",), ("FL", "FR")}  # recorders mark mono in both ways


def speakers_named(names: Sequence[str]) -> tuple[str, ...] | None:
    """In WAV order. None for plain mono and stereo, and unless each channel has its own speaker."""
    speakers = tuple(name for name in _ORDER if name in names)
    return None if len(speakers) != len(names) or speakers in _ORDINARY else speakers


def speakers_of_mask(mask: int, channels: int) -> tuple[str, ...] | None:
    names = [name for bit, name in enumerate(MASK_BITS) if mask >> bit & 1]
    return speakers_named(names) if len(names) == channels else None


def wav_order(names: Sequence[str]) -> list[int]:
    """The indices that put such channels in WAV order."""
    if not set(names) <= set(_ORDER) or len(set(names)) < len(names):
        return list(range(len(names)))
    return [names.index(name) for name in _ORDER if name in names]
