"""Write docs/api.md from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import sepkit

PAGE = Path(__file__).with_name("api.md")
MODULES = (sepkit, sepkit.frontends, sepkit.plugin, sepkit.testing)
INTRODUCTION = """# API reference

Every public function and class, from its docstring. [The Python API](python.md) shows them at work.
The examples assume `import numpy as np`, and that the name is imported.
`sepkit.plugin` also holds the penalties `L1` and `LOG`, and pluggy's marker `hookimpl`, which
[Writing a solver](plugins.md) explains. `python docs/make_api.py` writes this page.
"""
SECTION = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)
LISTS = ("Parameters", "Attributes", "Returns", "Raises", "See Also")


def public_items() -> Iterator[tuple[str, Any]]:
    """Give each public function and class once, and after a class its own public members."""
    seen = []
    for module in MODULES:
        for name in sorted(module.__all__, key=str.lower):
            item = getattr(module, name)
            if (inspect.isfunction(item) or inspect.isclass(item)) and item not in seen:
                seen.append(item)
                yield f"{module.__name__}.{name}", item
                yield from _members(name, item) if inspect.isclass(item) else ()


def _members(owner: str, kind: type) -> Iterator[tuple[str, Any]]:
    fields = getattr(kind, "__dataclass_fields__", {})
    for name, member in vars(kind).items():
        is_method = inspect.isfunction(member) or isinstance(member, classmethod)
        is_property = isinstance(member, property | cached_property)
        if (is_method or is_property) and not name.startswith("_") and name not in fields:
            yield f"{owner}.{name}", getattr(kind, name)


def parameters_of(item: Any) -> list[inspect.Parameter] | None:
    """Give the arguments that a user passes, or None for a property or an error."""
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return None
    every = inspect.signature(item).parameters.values()
    return [own for own in every if own.name != "self" and not own.name.startswith("_")]


def _signature(name: str, item: Any) -> str:
    if (parameters := parameters_of(item)) is None:
        return ""
    bare = inspect.Signature([own.replace(annotation=own.empty) for own in parameters])
    without_addresses = re.sub(
        r"<function [^=]*? at \w+>|\w+\(name=.*?\)(?=[,)])", "...", str(bare)
    )
    return f"`{name.rpartition('.')[2]}{without_addresses}`\n\n"


def _markdown(docstring: str) -> str:
    summary, *rest = SECTION.split(docstring)
    parts = [summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        text = body.strip()
        if title in LISTS:
            entries = re.findall(r"^(\S.*)((?:\n {4}.*)*)", text, re.MULTILINE)
            text = "\n".join(
                f"- `{head}` {' '.join(more.split())}".strip() for head, more in entries
            )
        elif title == "Examples":
            text = f"```pycon\n{text}\n```"
        parts += [f"**{title}**", text]
    return "\n\n".join(parts)


def page() -> str:
    entries = [INTRODUCTION]
    for name, item in public_items():
        level = "##" if name.startswith("sepkit.") else "###"
        text = _markdown(inspect.getdoc(item) or "")
        entries.append(f"{level} {name}\n\n{_signature(name, item)}{text}\n")
    return "\n".join(entries)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
