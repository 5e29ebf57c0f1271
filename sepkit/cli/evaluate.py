from dataclasses import astuple
from typing import Annotated

import typer

from sepkit.cli import options as shared
from sepkit.cli.output import print_json, print_table, say, working

_HEADER = ("Truth", "Estimate", "SDR", "SI-SDR", "BSS SDR", "BSS SIR", "BSS SAR")


def command(
    truth: Annotated[
        str, typer.Argument(metavar="TRUTH_FOLDER", help="A file for each true stem.")
    ],
    estimates: Annotated[
        str, typer.Argument(metavar="ESTIMATE_FOLDER", help="A file for each estimate.")
    ],
    as_json: shared.Json = False,
) -> None:
    """Score stems against the true ones.

    Stems pair by name, or else by best match. A catch-all such as accompaniment or rest is scored
    against the sum of the true stems that nothing else estimates.
    """
    from sepkit.evaluation.metrics import evaluate

    with working(as_json):
        results = evaluate(truth, estimates)
    if as_json:
        return print_json({name: result.to_dict() for name, result in results.items()})
    rows = []
    for name, result in results.items():
        if result.mixture is None:
            rows.append([name, "(the truth is silent)"])
            continue
        own = [f"{value:.2f}" for value in astuple(result.scores)] if result.scores else ["-"] * 5
        beside = zip(own, astuple(result.mixture), strict=True)
        rows.append([name, result.estimate or "(none)", *(f"{a} ({b:.2f})" for a, b in beside)])
    print_table(_HEADER, rows, numeric=range(2, 7))
    say("In dB; higher is better. In brackets: the scaled mixture, which separates nothing.")
