from sepkit.cli import options as shared
from sepkit.cli.output import print_json, print_table, say, warn, working
from sepkit.options import as_typed


def command(as_json: shared.Json = False) -> None:
    """List the installed solvers and front-ends."""
    from sepkit.registry import installed

    with working(as_json):
        registry = installed()
    solvers = [
        {
            "name": name,
            "penalty": offer.item.penalty.name,
            "descends": offer.item.descends,
            "package": offer.package,
            "summary": offer.item.summary,
            "options": dict(offer.item.options),
        }
        for name, offer in registry.factorizers.items()
    ]
    frontends = [
        {"name": name, "package": offer.package, "summary": offer.item.summary}
        for name, offer in registry.frontends.items()
    ]
    if as_json:
        return print_json(
            {"factorizers": solvers, "frontends": frontends, "problems": registry.problems}
        )
    rows = [
        (
            solver["name"],
            "yes" if solver["descends"] else "no",
            solver["package"],
            solver["summary"]
            + "".join(f"; --option {k}={as_typed(v)}" for k, v in solver["options"].items()),
        )
        for solver in solvers
    ]
    print_table(("Solver", "Descends", "Package", "Method"), rows)
    say()
    print_table(("Front-end", "Package", "Matrix"), [list(row.values()) for row in frontends])
    for problem in registry.problems:
        warn(problem)
