"""`report`: what `analyze` tells, as one HTML file with plots."""

from pathlib import Path

import click

from agent.cli.analysis_options import AnalysisRequest, analysis_options
from agent.cli.options import json_option, print_json, printable, warn
from agent.errors import BadUsage

STDOUT = Path("-")
OTHER_FORMATS = (".pdf", ".png", ".docx", ".xlsx")


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path),
    default="report.html",
    show_default=True,
    help="Where to write it; - for standard output.",
)
@json_option
@analysis_options
def command(request: AnalysisRequest, output: Path, as_json: bool) -> None:
    """Write the loss, the advice and the plots as one HTML file.

    It works offline, and prints. FILE is as for `analyze`; with none, the report is of the
    station's own store. With --json, the result of `analyze` is printed too.
    """
    if len(request.paths) > 1 and not request.merge:
        raise BadUsage("a report is of one station: name one FILE, or join these with --merge")
    if output == STDOUT and as_json:
        raise BadUsage("--json and -o - both need standard output: give -o a file")
    if output.suffix.lower() in OTHER_FORMATS:
        raise BadUsage(
            f"a report is HTML, not {output.suffix}: give -o a name like report.html. For a PDF,"
            " open that in a browser and print it to PDF"
        )
    if output != STDOUT and _holds_other_data(output):
        raise BadUsage(f"{output} exists and is no report: give -o another name, like report.html")
    name, result = request.station()

    from agent.report.document import report_html, write_report

    if output == STDOUT:
        click.echo(report_html(name, result).encode())
        return
    write_report(output, name, result)
    warn(f"Wrote {printable(str(output))}: open it in a browser.")
    if as_json:
        print_json(result)


def _holds_other_data(path: Path) -> bool:
    """A slip such as `-o logger.csv` or `-o station.db` must not cost the records."""
    if path.suffix.lower() in (".html", ".htm") or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) not in (b"", b"<!doctype html>")
