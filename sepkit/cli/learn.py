from pathlib import Path
from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.output import say, working
from sepkit.utils.errors import SettingsError


def command(
    context: typer.Context,
    audio: Annotated[
        list[str],
        typer.Argument(
            metavar="AUDIO...", help="Files, folders or PATH@FROM-TO, all of one sound."
        ),
    ],
    output: Annotated[
        str, shared.output(metavar="FILE.npz", help="The dictionary to write; required.")
    ],
    n_components: Annotated[
        int | None,
        shared.model(
            "-k", "--components", metavar="N", help="How many components (templates). [96]"
        ),
    ] = None,
    solver: shared.Solver = None,
    options: shared.SolverOptions = None,
    beta: shared.Beta = None,
    lags: shared.Lags = None,
    sparsity: shared.Sparsity = None,
    seed: shared.Seed = None,
    max_iter: shared.MaxIter = None,
    tol: shared.Tol = None,
    frontend: shared.Frontend = None,
    n_fft: shared.NFft = None,
    hop_length: shared.HopLength = None,
    window: shared.Window = None,
    n_threads: shared.Threads = None,
) -> None:
    """Learn a sound once, to use with separate --example.

    \b
    sepkit learn piano-takes/ -o piano.npz
    sepkit separate song.wav --example piano=piano.npz
    """
    from sepkit.api.learn import learn
    from sepkit.guides.examples.dictionary import check_dictionary_path

    if Path(output).suffix.lower() != ".npz":
        raise SettingsError(f"a dictionary's name must end in .npz; use -o {output}.npz")
    check_dictionary_path(Path(output))
    with working():
        dictionary = learn(audio, **shared.settings(context, "audio", "output"))
    dictionary.save(output)
    say(f"Wrote {dictionary.W.shape[1]} templates, learned at {dictionary.sr} Hz, to {output}")
