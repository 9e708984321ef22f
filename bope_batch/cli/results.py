"""`bope results`, `bope report` and `bope dashboards`: ways to read what was published."""

from pathlib import Path
from typing import Annotated

import typer

from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, parse_date, say

NightOption = Annotated[
    str | None, typer.Option("--date", metavar="DATE", help="The night; by default the latest.")
]
DetailsOption = Annotated[
    bool,
    typer.Option(
        "--details", help="Add each policy's advice, what its bound rests on, and a legend."
    ),
]
OutputOption = Annotated[Path, typer.Option("--output", metavar="FILE", help="The file to write.")]


def results(
    night: NightOption = None,
    details: DetailsOption = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Also write every figure as CSV.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Show a night's results."""
    as_of = None if night is None else parse_date(night, "--date")

    from rich.console import Console

    from bope_batch.pipeline.config import load_config
    from bope_batch.reporting import export, layout, terminal
    from bope_batch.reporting.reading import read_night

    published = read_night(load_config(config).open_warehouse(create=False), as_of, history=False)
    if csv:
        export.write_csv(published.rows, csv)
        say(f"Wrote {csv}")
    terminal.print_notes(published, Console(stderr=True))
    if as_json:
        typer.echo(export.as_json(published.rows))
    else:
        layout.show(terminal.night_answer(published, details=details), Console())


def report(
    night: NightOption = None,
    output: OutputOption = Path("report.html"),
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a night's report as one HTML file."""
    as_of = None if night is None else parse_date(night, "--date")

    from bope_batch.pipeline.config import load_config
    from bope_batch.quotes.validation import REASONS
    from bope_batch.reporting.reading import read_night
    from bope_batch.reporting.report.page import write_report

    engine = load_config(config).open_warehouse(create=False)
    write_report(read_night(engine, as_of, reason_words=REASONS), output)
    say(f"Wrote {output}")


def dashboards(
    output: OutputOption = Path("bope-superset.zip"), config: ConfigOption = DEFAULT_CONFIG
) -> None:
    """Write the Superset bundle, pointed at your warehouse."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.reporting.superset import write_bundle
    from bope_batch.warehouse.connections import resolve_url

    address = resolve_url(load_config(config).warehouse_url)
    write_bundle(address, output)
    say(f"Wrote {output}. Import it on Superset's Dashboards page; it holds no password.")
    if address.get_backend_name() == "sqlite":
        say("Warning: Superset refuses SQLite unless PREVENT_UNSAFE_DB_CONNECTIONS is off.")
