"""From the user's keywords to a guide with its options."""

from collections.abc import Mapping

from sepkit.errors import SepkitError, SettingsError, blaming
from sepkit.guides import BY_DEFAULT, BY_KEYWORD
from sepkit.guiding.guide import Guide, options_of
from sepkit.options import Option, read_options
from sepkit.registry import find_guide


def choose_guide(guide: str | Guide | type[Guide] | None, given: Mapping[str, Option]) -> Guide:
    """`given` holds the guide's options, among them any keyword that chooses a built-in guide."""
    if isinstance(guide, Guide):
        if given:
            raise SettingsError(f"a guide object has its options already; leave out {min(given)}")
        find_guide(type(guide))
        return guide
    kind = _by_keyword(given) if guide is None else find_guide(guide)
    for name in given.keys() - options_of(kind).keys():
        if name == "n_components":
            raise SettingsError(f"the guide {kind.name} decides its components; leave -k out")
        if others := [other.name for other in BY_KEYWORD if name in options_of(other)]:
            raise SettingsError(
                f"{name} goes with the guide {' or '.join(others)}, not {kind.name}; leave it out"
            )
    options = read_options(f"guide {kind.name}", options_of(kind), given)
    with blaming(f"guide {kind.name}"):
        try:
            return kind(**{name: options[name] for name in given})
        except SepkitError:
            raise
        except ValueError as error:
            raise SettingsError(f"guide {kind.name}: {error}") from None


def _by_keyword(given: Mapping[str, Option]) -> type[Guide]:
    by_keyword = {next(iter(options_of(kind))): kind for kind in BY_KEYWORD}
    chosen = [keyword for keyword in by_keyword if keyword in given]
    if len(chosen) > 1:
        raise SettingsError(f"{' and '.join(chosen)} each decide the sources; give only one")
    return by_keyword[chosen[0]] if chosen else BY_DEFAULT
