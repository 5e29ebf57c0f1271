from sepkit.cli import options as shared
from sepkit.cli.output import print_page, working


def command(folder: shared.Folder) -> None:
    """Write a page for listening, looking and grouping.

    FOLDER/report.html is one file that needs no network.
    """
    from sepkit.results.report.page import write_report

    with working():
        path = write_report(folder)
    print_page(path)
