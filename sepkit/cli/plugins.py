from typing import Any

from sepkit.cli import options as shared
from sepkit.cli.output import print_json, print_table, say, warn, working
from sepkit.utils.options import as_typed


def command(as_json: shared.Json = False) -> None:
    """List the installed solvers, front-ends and guides."""
    from sepkit.api.registry import installed
    from sepkit.guides.base import options_of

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
    guides = [
        {
            "name": name,
            "package": offer.package,
            "summary": offer.item.summary,
            "options": options_of(offer.item),
        }
        for name, offer in registry.guides.items()
    ]
    if as_json:
        listed = {"factorizers": solvers, "frontends": frontends, "guides": guides}
        return print_json(listed | {"problems": registry.problems})
    rows: list[tuple[Any, ...]] = [
        (
            solver["name"],
            "yes" if solver["descends"] else "no",
            solver["package"],
            _described(solver, "--option"),
        )
        for solver in solvers
    ]
    print_table(("Solver", "Descends", "Package", "Method"), rows)
    say()
    print_table(("Front-end", "Package", "Matrix"), [list(row.values()) for row in frontends])
    say()
    rows = [
        (guide["name"], guide["package"], _described(guide, "--guide-option")) for guide in guides
    ]
    print_table(("Guide", "Package", "Sources"), rows)
    for problem in registry.problems:
        warn(problem)


def _described(plugin: dict[str, Any], flag: str) -> str:
    options = {name: value for name, value in plugin["options"].items() if value not in (None, "")}
    return plugin["summary"] + "".join(f"; {flag} {k}={as_typed(v)}" for k, v in options.items())
