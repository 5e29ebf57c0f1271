"""The front-ends and guides that come with sepkit, offered through the same hooks as anyone's."""

from sepkit.api.guides import BY_DEFAULT, BY_KEYWORD
from sepkit.api.hooks import hookimpl
from sepkit.frontends import STFT, Bands, Frontend, Mel, Power
from sepkit.guides.base import Guide


@hookimpl
def sepkit_frontends() -> list[type[Frontend]]:
    return [STFT, Power, Mel, Bands]


@hookimpl
def sepkit_guides() -> list[type[Guide]]:
    return [BY_DEFAULT, *BY_KEYWORD]
