"""`bope benchmark`: speed and memory on this machine."""

import os
import platform
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.cli.file_options import option
from bope_batch.cli.shell import prepare_out, say, showing_progress
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.simulation.studies.findings import Findings

benchmark = typer.Typer(no_args_is_help=True, help="Measure speed and memory on this machine.")

DEFAULT_OUT = Path("bope-benchmarks")
FEWEST_QUOTES, MOST_QUOTES = 100, 10**8

Out = Annotated[Path, option("DIR", "The folder for tables and plots.")]
Server = Annotated[
    str | None, option("URL", "A PostgreSQL server for scratch databases; else SQLite.")
]
Sizes = Annotated[str, option("N,N", "The numbers of quotes.")]


@benchmark.command()
def night(
    url: Server = None,
    quotes: Sizes = "10000,100000,1000000",
    policies: Annotated[int, typer.Option(metavar="N", min=1, help="How many policies.")] = 10,
    segments: Annotated[
        int, typer.Option(metavar="N", min=1, help="Share the quotes among this many segments.")
    ] = 1,
    tiny: Annotated[
        int, typer.Option(metavar="N", min=0, help="Add this many segments of 20 of the quotes.")
    ] = 0,
    counted: Annotated[
        bool,
        typer.Option("--counted", help="Count the quotes towards confirmations."),
    ] = False,
    against: Annotated[
        Path | None, option("DIR", "A checkout of another release, to run on the same quotes.")
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Whole nights, from the database to published rows, with default settings."""
    sizes = _sizes(quotes)
    if (segments + tiny) * FEWEST_QUOTES > sizes[0]:
        raise InputError(f"--segments is {segments}; leave each at least {FEWEST_QUOTES} quotes.")
    if against and not (against / "bope_batch" / "__init__.py").is_file():
        raise InputError(f"--against is {against}; give a folder that holds `bope_batch`.")
    _require("psutil")
    from bope_batch.simulation.benchmarks.night import benchmark_night
    from bope_batch.simulation.benchmarks.workload import Workload

    _run(
        lambda: benchmark_night(
            [Workload(n, policies, segments, tiny, counted) for n in sizes], url, against
        ),
        out,
    )


@benchmark.command()
def history(
    url: Server = None,
    nights: Annotated[
        int, typer.Option(metavar="N", min=31, max=10_000, help="The long history.")
    ] = 3_000,
    quotes: Annotated[int, typer.Option(metavar="N", min=1_000, help="In a window.")] = 10_000,
    policies: Annotated[int, typer.Option(metavar="N", min=2, help="How many policies.")] = 10,
    out: Out = DEFAULT_OUT,
) -> None:
    """A night after a long history, beside one after 30 nights."""
    from bope_batch.simulation.benchmarks.history import benchmark_history

    _run(lambda: benchmark_history([30, nights], quotes, policies, url), out)


@benchmark.command()
def policies(
    quotes: Annotated[
        int, typer.Option(metavar="N", min=FEWEST_QUOTES, help="How many.")
    ] = 200_000,
    count: Annotated[int, typer.Option(metavar="N", min=2, help="How many policies.")] = 20,
    out: Out = DEFAULT_OUT,
) -> None:
    """What a further policy costs on one core, in matrix products."""
    from bope_batch.simulation.benchmarks.policies import benchmark_policies

    _run(lambda: benchmark_policies(quotes, count), out)


@benchmark.command()
def double_ml(quotes: Sizes = "100000,1000000", out: Out = DEFAULT_OUT) -> None:
    """One policy, beside DoubleML with boosted trees."""
    sizes = _sizes(quotes)
    _require("psutil", "doubleml")
    from bope_batch.simulation.benchmarks.double_ml import benchmark_double_ml

    _run(lambda: benchmark_double_ml(sizes), out)


@benchmark.command()
def suggest(quotes: Sizes = "100000,1000000", out: Out = DEFAULT_OUT) -> None:
    """A suggestion with a frontier, from a CSV file to its report."""
    sizes = _sizes(quotes)
    _require("psutil")
    from bope_batch.simulation.benchmarks.suggestion import benchmark_suggestion

    _run(lambda: benchmark_suggestion(sizes), out)


@benchmark.command()
def catalogue(quotes: Sizes = "1000000", out: Out = DEFAULT_OUT) -> None:
    """One policy on a file of ten products, and on files of 50,000 and 100,000."""
    size = _sizes(quotes)[-1]
    _require("psutil")
    from bope_batch.simulation.benchmarks.catalogue import benchmark_catalogue

    _run(lambda: benchmark_catalogue(size), out)


@benchmark.command()
def start_up(out: Out = DEFAULT_OUT) -> None:
    """The time to load the command, the package and the DAG files."""
    _require("psutil")
    from bope_batch.simulation.benchmarks.start_up import benchmark_start_up

    _run(benchmark_start_up, out)


@benchmark.command()
def solvers(
    quick: Annotated[bool, typer.Option("--quick", help="Small problems, to try it.")] = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """The native solvers beside Gurobi, Clarabel and one matrix product."""
    _require("gurobipy", "cvxpy", "clarabel")
    from bope_batch.simulation.benchmarks.solvers import benchmark_solvers

    _run(lambda: benchmark_solvers(*((1, 100, 500) if quick else (5, 2_000, 200_000))), out)


def _require(*packages: str) -> None:
    for name in packages:
        if find_spec(name) is None:
            raise InputError(f"This needs {name}. Install this package's `benchmark` extra.")


def _sizes(listed: str) -> list[int]:
    words = [word.strip() for word in listed.split(",")]
    if not all(word.isdecimal() and FEWEST_QUOTES <= float(word) <= MOST_QUOTES for word in words):
        raise InputError(
            f"--quotes is {listed!r}; give whole numbers from {FEWEST_QUOTES} to "
            f"{MOST_QUOTES:,}, such as 10000,100000."
        )
    return sorted(set(map(int, words)))


def _run(measure: Callable[[], "Findings"], out: Path) -> None:
    prepare_out(out)
    say(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with showing_progress():
        findings = measure()
    typer.echo(findings.to_markdown())
    findings.save(out)
    say(f"Wrote the figures to {out / findings.name}*.")
