"""`bope study`: measure the estimators against a known truth."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.cli.file_options import Assuming, File, Reading, names, with_flags
from bope_batch.cli.shell import prepare_out, say, warn
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.quotes.files.reader import QuoteFile
    from bope_batch.simulation.studies.effort import Effort
    from bope_batch.simulation.studies.findings import Findings

study = typer.Typer(no_args_is_help=True, help="Measure the estimators against a known truth.")

DEFAULT_OUT = Path("bope-studies")
MAX_SCALE = 100

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for tables, plot and draws.")]
Scale = Annotated[
    float, typer.Option(metavar="FACTOR", help="Multiplies the number of draws in the manual.")
]
Jobs = Annotated[int, typer.Option(metavar="N", min=1, max=256, help="Processes to run at once.")]
Draws = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Draws in each cell, in place of --scale.")
]
FirstDraw = Annotated[
    int, typer.Option(metavar="N", min=0, help="Start at this draw, for independent draws.")
]
Cells = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help="Only these cells, such as '*/500' (repeatable)."),
]
Minutes = Annotated[
    float | None, typer.Option(metavar="M", min=0, help="Stop after this long, and summarize.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Keep the draws that are in --out, and add to them.")
]

# The studies that need no file: each one's module in `simulation.studies`, and its help.
SIMULATED = {
    "random": ("random_study", "Coverage, width and error on markets drawn at random."),
    "menus": ("menus", "Coverage on random menus, units sold, rows of counts and catalogues."),
    "nights": ("nights", "Confirmations over 90 nights: false, lost, and ended by a turn."),
    "launches": ("launches", "A live policy's bounds beside its holdout, read on every night."),
    "suggestions": ("suggestions", "Suggested rules on random markets, beside the best possible."),
    "proposals": ("proposals", "The curve's band and designed tests, against the truth."),
    "verdicts": ("verdicts", "How often a verdict picks a false winner, and finds a true one."),
    "alerts": ("alerts", "False and true drop alerts on steady nights and after a fall."),
    "warnings": (
        "false_warnings",
        "How often each warning is raised on random markets.",
    ),
    "paper": ("paper_tables", "The paper's four synthetic tables, beside the published figures."),
}


def _add_simulated(name: str, module: str, summary: str) -> None:
    @study.command(name, help=summary)
    def command(
        out: Out = DEFAULT_OUT,
        scale: Scale = 1,
        jobs: Jobs = 1,
        draws: Draws = None,
        first_draw: FirstDraw = 0,
        cells: Cells = None,
        minutes: Minutes = None,
        resume: Resume = False,
    ) -> None:
        code = import_module(f"bope_batch.simulation.studies.{module}")

        def measure(effort: "Effort") -> "Findings":
            journal = out / f"{name}-journal.jsonl"
            if journal.exists() and not resume:
                journal.replace(journal.with_suffix(".old"))
            chosen = replace(
                effort,
                per_cell=draws,
                first_draw=first_draw,
                cells=cells,
                minutes=math.inf if minutes is None else minutes,
                journal=journal,
            )
            return code.summarize(code.simulate(chosen))

        _run(measure, out, scale, jobs)


for _name, _described in SIMULATED.items():
    _add_simulated(_name, *_described)


@study.command()
@with_flags
def log(
    *,
    file: File,
    quotes: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=10, help="Quotes per draw (repeatable): 50 and 2,000."),
    ] = None,
    reading: Reading,
    assuming: Assuming,
    out: Out = DEFAULT_OUT,
    scale: Scale = 1,
    jobs: Jobs = 1,
) -> None:
    """Coverage on your own log, with boosted trees standing in for the truth."""
    from bope_batch.simulation.studies.own_log import simulate, summarize

    assumed, logged = assuming.over(), _read(reading, file)
    _run(
        lambda effort: summarize(simulate(effort, logged, quotes or [], assumed)), out, scale, jobs
    )


@study.command()
@with_flags
def holdout(
    *,
    file: File,
    strata: Annotated[
        str, typer.Option(metavar="A,B", help="The features within which prices were randomized.")
    ] = "",
    hidden: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="Of the prices to hide (repeatable): 0.25, 0.5, 0.75."),
    ] = None,
    reading: Reading,
    assuming: Assuming,
    out: Out = DEFAULT_OUT,
) -> None:
    """Hide the high or the low prices of a randomized test, and predict what they earned."""
    from bope_batch.simulation.studies.holdout import simulate, summarize

    assumed, logged = assuming.over(), _read(reading, file)
    _run(lambda effort: summarize(simulate(effort, logged, names(strata), hidden, assumed)), out)


@study.command()
@with_flags
def samples(
    *, file: File, reading: Reading, out: Out = DEFAULT_OUT, scale: Scale = 1, jobs: Jobs = 1
) -> None:
    """How often each warning is raised on your own log, and on random samples of it."""
    from bope_batch.simulation.studies.false_warnings import simulate, summarize

    logged = _read(reading, file)
    _run(lambda effort: summarize(simulate(effort, logged)), out, scale, jobs)


def _read(reading: Reading, file: Path) -> "QuoteFile":
    logged = reading.read(file)
    if {"offer", "units"} & {*logged.quotes}:
        raise InputError(
            "This study resamples single quotes that were bought or not, so it takes no offers or "
            "units. `bope study menus` measures those on simulated markets."
        )
    warn(logged.warnings)
    return logged


def _run(
    measure: Callable[["Effort"], "Findings"], out: Path, scale: float = 1, jobs: int = 1
) -> None:
    from bope_batch.simulation.studies.effort import Effort

    if not 0 < scale <= MAX_SCALE:
        raise InputError(f"--scale is {scale}; give a number above 0 and up to {MAX_SCALE}.")
    prepare_out(out)
    findings = measure(Effort(scale=scale, jobs=jobs, progress=say))
    typer.echo(findings.to_markdown())
    findings.save(out)
    say(f"Wrote the tables, the plot and every draw to {out / findings.name}*.")
