from pathlib import Path
from typing import Annotated, Any

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import GROUPS, option
from sepkit.cli.output import pipes_audio, print_json, print_sources, say, working
from sepkit.utils.errors import SettingsError


def _members(text: str) -> list[str]:
    return [member.strip() for member in text.split(",")]


def command(
    context: typer.Context,
    folder: shared.Folder,
    groups: Annotated[
        list[str] | None,
        option(
            "--group",
            metavar="NAME=1,4,5",
            help="Sources to join, by number or name; repeatable.",
            under=GROUPS,
            read=shared.pairs("--group", "NAME=1,4,5", _members),
        ),
    ] = None,
    gains: Annotated[
        list[str] | None,
        option(
            "--gain",
            metavar="NAME=DB",
            help="Make this group or source louder or quieter; repeatable.",
            under=GROUPS,
            read=shared.read_gains,
        ),
    ] = None,
    keep: shared.Keep = None,
    remove: shared.Remove = None,
    mix: shared.Mix = False,
    output: Annotated[
        str | None,
        shared.output(
            metavar="DIR|FILE|-",
            help="The folder for the new stems or the mix. A file such as out.mp3 gets the mix, and"
            " - is standard output. [FOLDER-remix, or FOLDER-remix.wav]",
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
    from sepkit.api.batch.paths import names_an_audio_file

    given = shared.settings(context, "folder", "mix", "output", "as_json")
    # The output is named after the folder, and . and .. have no names.
    named = Path(folder) if Path(folder).name not in ("", "..") else Path(folder).resolve()
    if mix or keep or remove or (output and names_an_audio_file(output)):
        _write_mix(named, output, given, as_json)
    elif groups or gains:
        _write_stems(named, output or f"{named}-remix", given, as_json)
    else:
        raise SettingsError("there is nothing to change; give --group, --gain, --keep or --remove")


def _write_stems(folder: Path, output: str, given: dict[str, Any], as_json: bool) -> None:
    from sepkit.api.batch.paths import check_meant_as_a_folder
    from sepkit.results.manifest import owner_in, read_manifest
    from sepkit.results.save import note_replaced
    from sepkit.results.separation import load

    check_meant_as_a_folder(output)
    del given["overwrite"]  # only an earlier remix of the same input is ever replaced
    with working(as_json):
        remixed = load(folder).regroup(given.pop("groups", {}), given.pop("gains", None))
        is_replacing = owner_in(Path(output)) is not None
        remixed.save(output, **given)
    if is_replacing:
        note_replaced(Path(output))
    sources = read_manifest(Path(output))["sources"]
    if as_json:
        print_json({"folder": Path(output), "sources": sources})
    else:
        print_sources(sources, Path(output))


def _write_mix(folder: Path, output: str | None, given: dict[str, Any], as_json: bool) -> None:
    from sepkit.api.batch.paths import names_one_file, note_if_named_like_a_file
    from sepkit.results.export import as_target
    from sepkit.results.separation import load

    is_piped = pipes_audio(output, as_json)
    extension = given.get("format", "wav")
    if output is None:
        output = f"{folder}-remix.{extension}"
    elif not names_one_file(output):
        note_if_named_like_a_file(output)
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
