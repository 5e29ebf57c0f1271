"""Help with its options under headings, the common ones first."""

from typing import Any

from typer.core import TyperCommand

from sepkit.cli.options import HEADINGS, HELP


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(argument.metavar for argument in self._arguments(ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *HEADINGS)}
        rows["Arguments"] = [(argument.metavar, argument.help) for argument in self._arguments(ctx)]
        options: list[Any] = [p for p in self.get_params(ctx) if p.param_type_name == "option"]
        for option in options:
            flags = ", ".join(sorted(option.opts, key=len))
            heading = getattr(option, "rich_help_panel", None) or HELP  # only --help has none
            rows[heading].append((f"{flags} {option.metavar or ''}".strip(), option.help))
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])

    def _arguments(self, ctx: Any) -> list[Any]:
        return [param for param in self.get_params(ctx) if param.param_type_name == "argument"]
