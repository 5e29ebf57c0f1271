from pathlib import Path
from typing import Annotated, Any

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import OUTPUT, WHAT, option
from sepkit.cli.output import print_json, print_sources, say, working
from sepkit.errors import SettingsError


def command(
    context: typer.Context,
    folder: shared.Folder,
    groups: Annotated[
        list[str] | None,
        option(
            "--group",
            metavar="NAME=1,4,5",
            help="Sources to join, by number or name; repeatable.",
            under=WHAT,
            read=shared.pairs("--group", "NAME=1,4,5", lambda text: _members(text)),
        ),
    ] = None,
    gains: Annotated[
        list[str] | None,
        option(
            "--gain",
            metavar="NAME=DB",
            help="A group's or a source's gain; repeatable.",
            under=WHAT,
            read=shared.read_gains,
        ),
    ] = None,
    keep: shared.Keep = None,
    remove: shared.Remove = None,
    mix: shared.Mix = False,
    output: Annotated[
        str | None,
        option(
            "-o",
            "--output",
            metavar="DIR|FILE|-",
            help="The new folder, or where the mix goes. [FOLDER-remix]",
            under=OUTPUT,
        ),
    ] = None,
    format: shared.Format = None,
    bit_depth: shared.BitDepth = None,
    bitrate: shared.Bitrate = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
) -> None:
    """Join saved stems into groups, set their gains, or mix them as one file.

    Sources left out of every group go to a stem named rest. FOLDER stays as it is.
    """
    given = shared.settings(context, "folder", "mix", "output", "as_json")
    named = Path(folder) if Path(folder).name not in ("", "..") else Path(folder).resolve()
    if mix or keep or remove:
        _write_mix(named, output, given, as_json)
    elif groups or gains:
        _write_stems(named, output or f"{named}-remix", given, as_json)
    else:
        raise SettingsError("there is nothing to change; give --group, --gain, --keep or --remove")


def _write_stems(folder: Path, output: str, given: dict[str, Any], as_json: bool) -> None:
    from sepkit.batch.placing import check_meant_as_a_folder
    from sepkit.separation.result import load
    from sepkit.store.manifest import read_manifest

    check_meant_as_a_folder(output)
    del given["overwrite"]
    with working(as_json):
        remixed = load(folder).regroup(given.pop("groups", {}), given.pop("gains", None))
        remixed.save(output, **given)
    sources = read_manifest(Path(output))["sources"]
    if as_json:
        print_json({"folder": Path(output), "sources": sources})
    else:
        print_sources(sources, Path(output))


def _write_mix(folder: Path, output: str | None, given: dict[str, Any], as_json: bool) -> None:
    from sepkit.batch.placing import names_one_file
    from sepkit.separation.result import load
    from sepkit.store.exporting import as_target

    if (is_piped := output == "-") and as_json:
        raise SettingsError("audio and JSON cannot share standard output; leave --json out")
    extension = given.get("format", "wav")
    if output is None:
        output = f"{folder}-remix.{extension}"
    elif not names_one_file(output):
        output = str(Path(output, f"{folder.name}.{extension}"))
    target = as_target(output)
    with working(as_json or is_piped):
        separation = load(folder)
        if groups := given.pop("groups", None):
            separation = separation.regroup(groups)
        separation.export(target, **given)
    if as_json:
        print_json({"file": output})
    elif not is_piped:
        say(f"Wrote {output}")


def _members(text: str) -> list[str]:
    return [member.strip() for member in text.split(",")]
