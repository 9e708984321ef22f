"""The list of commands, and the one place where an error becomes a message."""

import io
import sys
import traceback
from typing import Annotated

import typer

from bope_batch.cli.alerts import alerts
from bope_batch.cli.benchmark import benchmark
from bope_batch.cli.dags import dags
from bope_batch.cli.demo import demo
from bope_batch.cli.evaluate import evaluate
from bope_batch.cli.grouped_help import GroupedHelp
from bope_batch.cli.init import init
from bope_batch.cli.policy import policy
from bope_batch.cli.propose import design, suggest
from bope_batch.cli.results import dashboards, report, results
from bope_batch.cli.run import prune, run
from bope_batch.cli.shell import say
from bope_batch.cli.study import study
from bope_batch.cli.verify import check, recompute

app = typer.Typer(
    name="bope",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(version("bope-batch"))
        raise typer.Exit


@app.callback()
def bope(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """What each candidate pricing policy would earn, and the least it can safely be expected to."""


# Commands are registered here, in the order that `bope --help` lists them.
app.command()(demo)
app.command(cls=GroupedHelp)(evaluate)
app.command(cls=GroupedHelp)(suggest)
app.command(cls=GroupedHelp)(design)
app.command()(init)
app.add_typer(policy, name="policy")
app.command()(check)
app.command()(run)
app.command()(results)
app.command()(report)
app.command()(dashboards)
app.command()(dags)
app.add_typer(alerts, name="alerts")
app.command()(recompute)
app.command()(prune)
app.add_typer(study, name="study")
app.add_typer(benchmark, name="benchmark")


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Always ends in SystemExit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron, or redirected on Windows, the encoding may lack a letter of a policy's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="bope", obj=sys.argv[1:] if arguments is None else arguments)
    except Exception as error:
        say(_explain(error))
        sys.exit(1)


def _explain(error: Exception) -> str:
    from bope_batch.warehouse.failures import describe_failure, is_expected

    if is_expected(error):
        return f"Error: {describe_failure(error)}"
    return "".join(traceback.format_exception(error)) + "This is a bug in bope-batch."
