"""A plugin's own options, as a user types them or a program passes them."""

import math
from collections.abc import Mapping
from itertools import chain, repeat
from typing import Any

from sepkit.utils.errors import SettingsError

Option = Any  # usually a bool, a number, text, or a tuple of these

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


def read_options(
    owner: str, defaults: Mapping[str, Option], given: Mapping[str, Option]
) -> dict[str, Option]:
    """Overlay the defaults with `given`. A value takes the type of its default."""
    options = dict(defaults)
    for name, value in given.items():
        if name not in defaults:
            known = f"it has {', '.join(defaults)}" if defaults else "it has none"
            raise SettingsError(f"{owner} has no option {name!r}; {known}")
        try:
            options[name] = _like(defaults[name], value)
        except (KeyError, TypeError, ValueError):
            raise SettingsError(
                f"option {name} of {owner.split()[-1]} takes one {type(defaults[name]).__name__},"
                f" such as {as_typed(defaults[name])}, not {value!r}"
            ) from None
    return options


def as_typed(value: Option) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def as_plain(value: Any) -> Any:
    """Convert NumPy's values to Python's, and anything else to text, for `json.dumps`."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _like(default: Option, value: Option) -> Option:
    """Convert `value` to the type of `default`."""
    if isinstance(default, tuple | list):
        if not isinstance(value, str):
            return type(default)(value)
        texts = [text.strip(" '\"") for text in value.strip("()[] ").split(",") if text.strip()]
        # Items beyond the default's own are like its last, or are text if it has none.
        models = chain(default, repeat(default[-1] if default else ""))
        return type(default)(map(_like, models, texts))
    if isinstance(default, bool):
        return _TRUTHS[str(value).lower()]
    is_plain = isinstance(default, str | int | float)
    if default is None or not (is_plain or isinstance(value, str)):
        return value  # no type is known, or a program passes an object of its own
    converted = type(default)(str(value))
    if isinstance(converted, float) and not math.isfinite(converted):
        raise ValueError(value)
    return converted
