from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepkit.cli import options as shared
from sepkit.cli.options import COMPARED, OUTPUT, option
from sepkit.cli.output import print_json, print_table, say, warn, working
from sepkit.utils.errors import SettingsError

if TYPE_CHECKING:
    from sepkit.evaluation.compare import Comparison

# For each measure: its title, and the formats of its mean and its deviation.
_COLUMNS = {
    "objective": ("Objective per entry", ".6g", ".1g"),
    "seconds": ("Seconds", ".2f", ".2f"),
    "iterations": ("Iterations", ".0f", ".0f"),
    "sparseness": ("Sparseness", ".3f", ".3f"),
}


def command(
    context: typer.Context,
    data: Annotated[
        str, typer.Argument(metavar="INPUT", help="Audio, or a matrix in .npy or .npz.")
    ],
    n_components: Annotated[
        int, shared.model("-k", "--components", metavar="N", help="How many components. [8]")
    ] = 8,
    solvers: Annotated[
        list[str] | None,
        option(
            "--solver",
            metavar="NAME",
            help="A method, from `sepkit plugins`; repeatable. [all that take this beta]",
            under=COMPARED,
        ),
    ] = None,
    options: shared.SolverOptions = None,
    n_starts: Annotated[
        int | None,
        option("--starts", metavar="N", help="Random starts for each solver. [3]", under=COMPARED),
    ] = None,
    beta: shared.Beta = None,
    lags: shared.Lags = None,
    sparsity: shared.Sparsity = None,
    alpha: shared.Alpha = None,
    epsilon: Annotated[
        float | None, shared.model(metavar="E", help="The constant in the log penalty, log(h + E).")
    ] = None,
    seed: shared.Seed = None,
    max_iter: shared.MaxIter = None,
    tol: shared.Tol = None,
    paper: Annotated[
        bool,
        option(
            "--paper",
            help="Start and stop as in the paper by Marmin, Goulart and Févotte, with no"
            " acceleration.",
            under=COMPARED,
        ),
    ] = False,
    plot: Annotated[
        str | None,
        option(
            metavar="FILE", help="Draw objective against time: .png, .pdf or .svg.", under=OUTPUT
        ),
    ] = None,
    n_threads: shared.Threads = None,
    as_json: shared.Json = False,
) -> None:
    """Run solvers side by side, from the same starts."""
    from sepkit.evaluation.compare import PAPER, compare
    from sepkit.utils.files import check_writable, replacing

    if plot:
        plot_format = Path(plot).suffix[1:].lower()
        if plot_format not in ("png", "pdf", "svg"):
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
            comparison.plot().savefig(temporary, format=plot_format)
    for failure in comparison.failures.values():
        warn(failure, "error")
    if comparison.failures:
        raise typer.Exit(1)


def _print_tables(comparison: "Comparison") -> None:
    say("A {} x {} matrix. Means over the starts, with their deviations.".format(*comparison.shape))
    titles = [title for title, _, _ in _COLUMNS.values()]
    for penalty in comparison.runs:
        rows = [_cells(row) for row in comparison.summary() if row["penalty"] == penalty]
        say()
        print_table([f"{penalty} penalty", *titles], rows, numeric=range(1, 1 + len(titles)))
    if len(comparison.runs) > 1:
        say()
        say("Each penalty has its own objective, so compare objectives only within a table.")


def _cells(row: dict[str, Any]) -> list[str]:
    cells = [row["solver"]]
    for name, (_, of_mean, of_deviation) in _COLUMNS.items():
        cells.append(f"{row[name]['mean']:{of_mean}} ({row[name]['std']:{of_deviation}})")
    return cells
