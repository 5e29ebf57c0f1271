from pathlib import Path
from typing import Annotated

import typer

from sepkit.cli.options import OPENING, option
from sepkit.cli.output import say, warn
from sepkit.utils import limits


def command(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A recording to open at once.")
    ] = None,
    port: Annotated[
        int, option(metavar="N", help="The port to use. [any that is free]", under=OPENING)
    ] = 0,
    no_browser: Annotated[
        bool, option("--no-browser", help="Only print the address.", under=OPENING)
    ] = False,
) -> None:
    """See a recording in the browser, and drag over what you do not want.

    It runs on this computer alone, until you press Ctrl-C.
    """
    import threading
    import webbrowser

    from sepkit.audio.decode.open import require_file
    from sepkit.studio.server import serve

    def on_ready(address: str) -> None:
        say(address)
        warn("the studio is at that address; press Ctrl-C here to close it")
        if not no_browser:  # some browsers keep the caller waiting
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    limits.check_integer("the port", port, 0, 65535)
    if file:
        require_file(Path(file))
    serve(file, port, on_ready)
