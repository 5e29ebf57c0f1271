from pathlib import Path
from typing import Annotated

from sepkit.cli import options as shared
from sepkit.cli.options import option
from sepkit.cli.output import print_json, print_sources, working
from sepkit.errors import SettingsError


def command(
    folder: shared.Folder,
    group: Annotated[
        list[str] | None,
        option(metavar="NAME=1,4,5", help="Sources to join, by number or name; repeatable."),
    ] = None,
    gain: Annotated[
        list[str] | None, option(metavar="NAME=DB", help="A group's gain; repeatable.")
    ] = None,
    output: Annotated[
        str | None, option("-o", "--output", metavar="DIR", help="The new folder. [FOLDER-remix]")
    ] = None,
    format: shared.Format = "wav",
    bit_depth: shared.BitDepth = None,
    as_json: shared.Json = False,
) -> None:
    """Join sources into groups, and set their gains.

    Sources left out go to a stem named rest. FOLDER stays as it is.
    """
    from sepkit.separation.result import load
    from sepkit.store.manifest import read_manifest

    groups = shared.pairs("--group", "NAME=1,4,5", _members)(group or [])
    gains = shared.pairs("--gain", "NAME=DB", lambda text: float(text.lower().removesuffix("db")))(
        gain or []
    )
    if not groups and not gains:
        raise SettingsError("there is nothing to change; give a group, as in --group piano=1,4,5")
    named = Path(folder) if Path(folder).name not in ("", "..") else Path(folder).resolve()
    target = Path(output or f"{named}-remix")
    with working(as_json):
        load(folder).regroup(groups or {}, gains).save(target, format=format, bit_depth=bit_depth)
    sources = read_manifest(target)["sources"]
    if as_json:
        print_json({"folder": target, "sources": sources})
    else:
        print_sources(sources, target)


def _members(text: str) -> list[str]:
    return [member.strip() for member in text.split(",")]
