"""The front-ends that come with sepkit, offered through the same hook as anyone else's."""

from sepkit.frontends import STFT, Bands, Frontend, Mel, Power
from sepkit.registry.hooks import hookimpl


@hookimpl
def sepkit_frontends() -> list[type[Frontend]]:
    return [STFT, Power, Mel, Bands]
