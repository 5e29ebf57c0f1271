"""The `sepkit` command. Parsing and printing only; heavy imports wait until a command runs."""

import ctypes
import gc
import logging
import os
import sys
from typing import Annotated, Any

import typer

from sepkit.cli import (
    compare,
    debleed,
    denoise,
    evaluate,
    learn,
    plugins,
    remix,
    report,
    separate,
    studio,
    transcribe,
)
from sepkit.cli.options import Command
from sepkit.cli.output import FLAGS, say, warn
from sepkit.utils.errors import SepkitError, SettingsError, show_traceback, traceback_of
from sepkit.utils.feedback import listening
from sepkit.utils.version import __version__

_OBJECTS_PER_SWEEP = 50_000  # imports and the compiler make many objects, and little garbage

_M_TRIM_THRESHOLD = -1  # as in malloc.h
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,  # plain help starts several times faster
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (
    separate,
    denoise,
    debleed,
    transcribe,
    studio,
    learn,
    remix,
    report,
    evaluate,
    compare,
    plugins,
):
    app.command(module.__name__.rpartition(".")[2], cls=Command)(module.command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Separate audio into its sources with sparse NMF. Start with: sepkit separate song.wav"""
    if version or not context.invoked_subcommand:
        say(f"sepkit {__version__}") if version else print(context.get_help())
        raise typer.Exit()
    commands: Any = getattr(context.command, "commands", {})
    for command in (*commands.values(), commands[context.invoked_subcommand]):  # its own flags win
        FLAGS.update({own.name: max(own.opts, key=len) for own in command.params if _is_flag(own)})


def _is_flag(parameter: Any) -> bool:
    return parameter.opts[0].startswith("-")


class _Announcements(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main() -> None:
    """Exit status: 0 done, 1 an input failed, 2 a wrong call, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("sepkit").addHandler(_Announcements())
    # The work is threaded by sepkit itself, and BLAS's own threads would only spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_PER_SWEEP)
    _reuse_memory()
    status = _run()
    gc.freeze()  # spares the exit a sweep through numba's many objects
    sys.exit(status)


def _reuse_memory() -> None:
    """Keep glibc from giving each block's arrays back, only to fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_M_ARENA_MAX, 1)  # or each thread would keep its own


def _run() -> int:
    try:
        with listening(on_note=warn):
            return app(prog_name="sepkit", standalone_mode=False) or 0
    except SepkitError as error:
        show_traceback(traceback_of(error))
        warn(str(error), "error")
        return 2 if isinstance(error, SettingsError) else 1
    except MemoryError:
        warn("ran out of memory; use a shorter input or fewer components", "error")
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage error
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "sepkit")
        warn(f"{error.format_message().rstrip('.?')}; see {command} --help", "error")
        return 2
