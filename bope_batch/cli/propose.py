"""`bope suggest` and `bope design`: on a file of quotes, or on the latest night's snapshot."""

import dataclasses
import json
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.cli.evaluate import (
    JsonOption,
    MemoryOption,
    ReportOption,
    check_outputs,
    file_job,
    write_results,
)
from bope_batch.cli.file_options import (
    FILE_HELP,
    Assuming,
    Judging,
    Reading,
    amounts,
    changed,
    names,
    option,
    switch,
    with_flags,
)
from bope_batch.cli.hand_off import Exporting
from bope_batch.cli.results import DetailsOption
from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, say, showing_progress, warn
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.pipeline.one_file import FileJob
    from bope_batch.results.proposals import Alternative

OptionalFile = Annotated[
    Path | None, typer.Argument(help=f"{FILE_HELP} By default, the latest snapshot.")
]

# As Python's messages name them, outside the quotes around a user's own text.
_ARGUMENTS = re.compile(
    r"(?<!['\w])(?:(?:min|max)_(?:conversion|revenue|average_change|change|groups|gap)"
    r"|price_points|verdict_basis)(?!['\w])"
)


@dataclasses.dataclass(frozen=True)
class Searching:
    """The limits on a suggestion. Each is the argument of `bope_batch.suggest` of its name."""

    max_change: Annotated[
        float | None,
        option("SHARE", "The largest change in any price; 0.1, or no limit with --prices."),
    ] = None
    max_groups: Annotated[int, option("N", "The most groups of customers.")] = 8
    price_points: Annotated[
        str | None,
        typer.Option("--prices", metavar="A,B", help="The only prices allowed, such as 39,49,59."),
    ] = None
    floor: Annotated[str | None, option("AMOUNT", "The lowest price, or an expression.")] = None
    cap: Annotated[str | None, option("AMOUNT", "The highest price, or an expression.")] = None
    round_to: Annotated[float | None, option("STEP", "The step that prices are rounded to.")] = None
    ending: Annotated[float | None, option("AMOUNT", "What prices end in, such as 0.99.")] = None
    min_conversion: Annotated[
        float | None, option("SHARE", "The least share of quotes that must be bought.")
    ] = None
    min_revenue: Annotated[
        str | None, option("AMOUNT", "When the aim is profit: per quote, or 98% of the baseline's.")
    ] = None
    max_average_change: Annotated[
        float | None, option("SHARE", "The most that prices may move on average, either way.")
    ] = None
    frontier: Annotated[
        bool, switch("--frontier", "Also show the best rule at each of several conversions.")
    ] = False


@with_flags
def suggest(
    context: typer.Context,
    *,
    file: OptionalFile = None,
    by: Annotated[
        list[str] | None, option("A,B", "The features that may set prices; by default none.")
    ] = None,
    searching: Searching,
    add: Annotated[str | None, option("NAME", "Register the rule as a candidate.")] = None,
    reading: Reading,
    judging: Judging,
    assuming: Assuming,
    memory_gb: MemoryOption = 4,
    details: DetailsOption = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
    exporting: Exporting,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Search for the best readable rule that is safely better."""
    from rich.console import Console

    from bope_batch.pipeline import proposing
    from bope_batch.pipeline.config import load_config
    from bope_batch.policies.definition import Rule, as_toml
    from bope_batch.proposals.suggestion import Search
    from bope_batch.reporting import export, layout, proposals, suggestions, terminal

    check_outputs([report, exporting.output], inputs=[file, config])
    hand_off, limits = exporting.checked(), changed(searching)
    if searching.price_points is not None:
        limits["price_points"] = amounts(searching.price_points, "--prices")
    if add is not None:
        proposing.require_free_name(load_config(config), add)
    job = _job(file, reading, judging, assuming, memory_gb, config)
    by = [name for listed in by or () for name in names(listed)]
    with showing_progress():
        try:
            found = proposing.suggest_for(job, Search(by, **limits))
        except InputError as error:
            raise InputError(_ARGUMENTS.sub(_as_flag, str(error))) from None
    command = _command(context.obj or ["suggest"], found.excluded) if found.excluded else None
    shown = suggestions.shown_row(found)
    if as_json:
        plain = dataclasses.asdict(dataclasses.replace(found, prices=found.prices[:0]))
        del plain["prices"], plain["evaluation"], plain["n_quotes"]
        judged = dataclasses.replace(shown, n_quotes=found.evaluation.n_quotes)
        typer.echo(export.as_json([judged], plain | {"command": command}))
    else:
        layout.show(proposals.suggestion_answer(found, command or "", details=details), Console())
    terminal.print_warnings([shown], Console(stderr=True))
    title = "The latest night" if file is None else file.name
    write_results(job.night(title, [shown], suggestion=found), report=report)
    if not found.groups:
        if add is not None:
            say(f"{add!r} was not registered, since there is no change to confirm.")
        if hand_off:
            say(f"{exporting.output} was not written, since there is no change to ship.")
        return
    if add is not None:
        policy = proposing.register_suggestion(load_config(config), add, found, job)
        say(f"Registered {add!r}. Nights judge it on quotes after {policy.trained_through}.")
        say(f"If you use `bope policy sync`, add this to your policy file:\n\n{as_toml(policy)}")
    if hand_off:
        with showing_progress():
            exporting.write(hand_off.of_file(job, Rule(**found.definition)))


def _as_flag(argument: re.Match[str]) -> str:
    return "--" + argument[0].replace("price_points", "prices").replace("_", "-")


def _command(arguments: list[str], excluded: "Alternative") -> str:
    """The command as it was given, with the limits that would allow this tested price."""
    from bope_batch.policies.syntax import written

    needs, kept, words = excluded.allowed_by or {}, [], iter(arguments)
    for word in words:
        if word in ("--max-change", "--prices"):
            next(words, None)
        elif not word.startswith(("--max-change=", "--prices=")):
            kept.append(word)
    if points := needs["price_points"]:
        return shlex.join(["bope", *kept, "--prices", ",".join(map(written, points))])
    return shlex.join(["bope", *kept, "--max-change", written(needs["max_change"])])


@with_flags
def design(
    *,
    file: OptionalFile = None,
    policy: Annotated[
        str, option("EXPR", "The policy to test: an expression, or a registered name.")
    ],
    lift: Annotated[float, option("SHARE", "The lift that is worth detecting.")] = 0.02,
    power: Annotated[float, option("SHARE", "The chance of detecting it.")] = 0.8,
    max_days: Annotated[
        int, typer.Option(metavar="N", min=1, help="How long the test may take.")
    ] = 28,
    quotes_per_day: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The traffic; by default the log's.")
    ] = None,
    reading: Reading,
    judging: Judging,
    assuming: Assuming,
    memory_gb: MemoryOption = 4,
    as_json: JsonOption = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Plan the cheapest price test that would settle a policy, and a holdout for its launch."""
    from rich.console import Console

    from bope_batch.pipeline import proposing
    from bope_batch.reporting import layout, proposals

    job = _job(file, reading, judging, assuming, memory_gb, config)
    with showing_progress():
        found = proposing.design_for(
            job, policy, lift=lift, power=power, max_days=max_days, quotes_per_day=quotes_per_day
        )
    if as_json:
        plain = dataclasses.asdict(found)
        typer.echo(json.dumps([plain.pop("chosen") | plain], indent=2, allow_nan=False))
    else:
        layout.show(proposals.design_answer(found), Console())
    warn(job.fitted().fit.warnings)


def _job(
    file: Path | None,
    reading: Reading,
    judging: Judging,
    assuming: Assuming,
    memory_gb: float,
    config: Path,
) -> "FileJob":
    if file is not None:
        return file_job(file, reading, judging.over({}), assuming, memory_gb, {})
    if given := changed(reading):
        flag = "--" + next(iter(given)).replace("still_", "").replace("_", "-")
        raise InputError(f"{flag} describes a file. Name the file, or leave the flag out.")
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.proposing import latest_job

    loaded = load_config(config)
    settings = judging.over(loaded.evaluation.model_dump())
    with showing_progress():
        return latest_job(loaded, settings, assuming.over(loaded.assumptions))
