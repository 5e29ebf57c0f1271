from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import option
from sepkit.cli.output import print_json, print_table, say, warn, working
from sepkit.errors import SettingsError

if TYPE_CHECKING:
    from sepkit.evaluation.compare import Comparison

_DIGITS = {
    "objective": (".6g", ".1g"),
    "seconds": (".2f", ".2f"),
    "iterations": (".0f", ".0f"),
    "sparseness": (".3f", ".3f"),
}


def command(
    context: typer.Context,
    data: Annotated[
        str, typer.Argument(metavar="INPUT", help="Audio, or a matrix in .npy or .npz.")
    ],
    n_components: Annotated[
        int, option("-k", "--components", metavar="N", help="How many. [8]")
    ] = 8,
    solvers: Annotated[
        list[str] | None, option("--solver", metavar="NAME", help="Repeatable. [all]")
    ] = None,
    options: shared.SolverOptions = None,
    n_starts: Annotated[
        int | None, option("--starts", metavar="N", help="Starts for each solver. [3]")
    ] = None,
    beta: shared.Beta = None,
    lags: shared.Lags = None,
    sparsity: shared.Sparsity = None,
    alpha: shared.Alpha = None,
    epsilon: Annotated[float | None, option(metavar="E", help="Of the log penalty.")] = None,
    seed: shared.Seed = None,
    max_iter: shared.MaxIter = None,
    tol: shared.Tol = None,
    paper: Annotated[
        bool, option("--paper", help="The paper's start and stopping rule, with no acceleration.")
    ] = False,
    plot: Annotated[
        str | None, option(metavar="FILE", help="Draw objective against time: .png, .pdf or .svg.")
    ] = None,
    n_threads: shared.Threads = None,
    as_json: shared.Json = False,
) -> None:
    """Run solvers side by side, from the same starts."""
    from sepkit.evaluation.compare import PAPER, compare
    from sepkit.storage import check_writable, replacing

    if plot:
        if Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise SettingsError(f"a plot's name must end in .png, .pdf or .svg, unlike {plot}")
        check_writable(Path(plot).parent)
    settings = shared.settings(context, "paper", "plot", "as_json")
    with working(as_json):
        comparison = compare(**settings, **(PAPER if paper else {}))
    if as_json:
        print_json(
            {
                "shape": comparison.shape,
                "solvers": comparison.summary(),
                "failures": comparison.failures,
            }
        )
    else:
        _print_tables(comparison)
    if plot:
        with replacing(Path(plot)) as temporary:
            comparison.plot().savefig(temporary, format=Path(plot).suffix[1:].lower())
    for failure in comparison.failures.values():
        warn(failure, "error")
    if comparison.failures:
        raise typer.Exit(1)


def _print_tables(comparison: "Comparison") -> None:
    say("A {} x {} matrix. Means over the starts, with their deviations.".format(*comparison.shape))
    for penalty in comparison.runs:
        rows = [
            [row["solver"]]
            + [
                f"{row[name]['mean']:{a}} ({row[name]['std']:{b}})"
                for name, (a, b) in _DIGITS.items()
            ]
            for row in comparison.summary()
            if row["penalty"] == penalty
        ]
        say()
        header = (
            f"{penalty} penalty",
            "Objective per entry",
            "Seconds",
            "Iterations",
            "Sparseness",
        )
        print_table(header, rows, numeric=range(1, 5))
    if len(comparison.runs) > 1:
        say()
        say("Each penalty has its own objective, so compare objectives only within a table.")
