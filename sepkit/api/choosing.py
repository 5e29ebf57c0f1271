"""From the user's keywords to a guide with its options."""

from collections.abc import Mapping

from sepkit.api.guides import BY_DEFAULT, BY_KEYWORD
from sepkit.api.registry import find_guide
from sepkit.guides.base import Guide, options_of
from sepkit.utils.errors import SepkitError, SettingsError, blaming
from sepkit.utils.options import Option, read_options


def _keyword_of(kind: type[Guide]) -> str:
    """A built-in guide is chosen by its first option."""
    return next(iter(options_of(kind)))


# With none of these, the user has said nothing of the sources.
CHOOSING_KEYWORDS = {"guide", _keyword_of(BY_DEFAULT), *map(_keyword_of, BY_KEYWORD)}


def choose_guide(guide: str | Guide | type[Guide] | None, given: Mapping[str, Option]) -> Guide:
    """`given` holds the guide's options, among them any keyword that chooses a built-in guide."""
    if isinstance(guide, Guide):
        if given:
            raise SettingsError(f"a guide object has its options already; leave out {min(given)}")
        find_guide(type(guide))  # refuses one that has no name
        return guide
    kind = _by_keyword(given) if guide is None else find_guide(guide)
    _refuse_other_guides_options(kind, given)
    options = read_options(f"guide {kind.name}", options_of(kind), given)
    with blaming(f"guide {kind.name}"):
        try:
            return kind(**{name: options[name] for name in given})
        except SepkitError:
            raise
        except ValueError as error:
            raise SettingsError(f"guide {kind.name}: {error}") from None


def _by_keyword(given: Mapping[str, Option]) -> type[Guide]:
    by_keyword = {_keyword_of(kind): kind for kind in BY_KEYWORD}
    chosen = [keyword for keyword in by_keyword if keyword in given]
    if len(chosen) > 1:
        raise SettingsError(f"{' and '.join(chosen)} each decide the sources; give only one")
    return by_keyword[chosen[0]] if chosen else BY_DEFAULT


def _refuse_other_guides_options(kind: type[Guide], given: Mapping[str, Option]) -> None:
    for name in given:
        if name in options_of(kind):
            continue
        if name == "n_components":
            raise SettingsError(f"the guide {kind.name} decides its components; leave -k out")
        if others := [other.name for other in BY_KEYWORD if name in options_of(other)]:
            raise SettingsError(
                f"{name} goes with the guide {' or '.join(others)}, not {kind.name}; leave it out"
            )
