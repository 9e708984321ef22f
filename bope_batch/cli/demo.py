"""`bope demo`: a simulated warehouse, several nights, and what a pricing manager reads of them."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bope_batch.cli.shell import say


def demo(
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="The folder for the demo's files.")
    ] = Path("bope-demo"),
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="An empty database to use in place of SQLite."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Two small nights, only to try commands on.")
    ] = False,
) -> None:
    """Simulate an insurer's quotes, run several nights, and write a report."""
    say("Simulating a travel insurer's quotes and purchases")

    from rich.console import Console

    from bope_batch.reporting.layout import show
    from bope_batch.reporting.report.page import write_report
    from bope_batch.reporting.terminal import night_answer, print_notes
    from bope_batch.simulation.demo import FULL, QUICK, run_demo

    night = run_demo(folder, QUICK if quick else FULL, url=url, progress=say)
    write_report(night, folder / "report.html")
    say("")
    print_notes(night, Console(stderr=True))
    show(night_answer(night), Console())
    say(f"\nTo go on: cd {shlex.quote(str(folder))}, edit policies.toml, then")
    say("  bope policy sync && bope run")
    say(f"The report is at {(folder / 'report.html').absolute().as_uri()}")
