"""The front-ends and guides that come with sepkit, offered through the same hooks as anyone's."""

from sepkit.frontends import STFT, Bands, Frontend, Mel, Power
from sepkit.guides import BY_DEFAULT, BY_KEYWORD
from sepkit.guiding.guide import Guide
from sepkit.registry.hooks import hookimpl


@hookimpl
def sepkit_frontends() -> list[type[Frontend]]:
    return [STFT, Power, Mel, Bands]


@hookimpl
def sepkit_guides() -> list[type[Guide]]:
    return [BY_DEFAULT, *BY_KEYWORD]
