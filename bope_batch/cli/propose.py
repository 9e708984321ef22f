"""`bope suggest` and `bope design`: on a file of quotes, or on the latest night's snapshot."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.cli.evaluate import JsonOption, MemoryOption, file_job
from bope_batch.cli.file_options import (
    FILE_HELP,
    Assuming,
    Judging,
    Reading,
    changed,
    names,
    option,
    with_flags,
)
from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, say, showing_progress, warn
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.pipeline.one_file import FileJob

OptionalFile = Annotated[
    Path | None, typer.Argument(help=f"{FILE_HELP} By default, the latest snapshot.")
]


@with_flags
def suggest(
    *,
    file: OptionalFile = None,
    by: Annotated[
        list[str] | None, option("A,B", "The features that may set prices; by default none.")
    ] = None,
    max_change: Annotated[float, option("SHARE", "The largest change in any price.")] = 0.1,
    max_groups: Annotated[int, option("N", "The most groups of customers.")] = 8,
    floor: Annotated[str | None, option("AMOUNT", "The lowest price, or an expression.")] = None,
    cap: Annotated[str | None, option("AMOUNT", "The highest price, or an expression.")] = None,
    round_to: Annotated[
        float | None, option("STEP", "The step that prices are rounded to.")
    ] = None,
    ending: Annotated[float | None, option("AMOUNT", "What prices end in, such as 0.99.")] = None,
    add: Annotated[str | None, option("NAME", "Register the rule as a candidate.")] = None,
    reading: Reading,
    judging: Judging,
    assuming: Assuming,
    memory_gb: MemoryOption = 4,
    as_json: JsonOption = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Search for the readable rule with the best safe lift."""
    from rich.console import Console

    from bope_batch.pipeline import proposing
    from bope_batch.pipeline.config import load_config
    from bope_batch.policies.definition import as_toml
    from bope_batch.reporting import export, proposals, terminal

    if add is not None:
        proposing.require_free_name(load_config(config), add)
    job = _job(file, reading, judging, assuming, memory_gb, config)
    limits = {"floor": floor, "cap": cap, "round_to": round_to, "ending": ending}
    by = [name for listed in by or () for name in names(listed)]
    with showing_progress():
        found, row = proposing.suggest_for(
            job, by=by, max_change=max_change, max_groups=max_groups, **limits
        )
    groups = [dataclasses.asdict(group) for group in found.groups]
    if as_json:
        typer.echo(export.as_json([row], {"expression": found.expression, "groups": groups}))
    else:
        proposals.print_suggestion(found.expression, found.groups, row, Console())
    terminal.print_warnings([row], Console(stderr=True))
    if add is not None and not found.groups:
        say(f"{add!r} was not registered, since there is no change to confirm.")
    elif add is not None:
        policy = proposing.register_suggestion(load_config(config), add, found, job)
        say(f"Registered {add!r}. Nights judge it on quotes after {policy.trained_through}.")
        say(f"If you use `bope policy sync`, add this to your policy file:\n\n{as_toml(policy)}")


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
    from bope_batch.reporting import proposals

    job = _job(file, reading, judging, assuming, memory_gb, config)
    with showing_progress():
        found = proposing.design_for(
            job, policy, lift=lift, power=power, max_days=max_days, quotes_per_day=quotes_per_day
        )
    if as_json:
        plain = dataclasses.asdict(found)
        typer.echo(json.dumps([plain.pop("chosen") | plain], indent=2, allow_nan=False))
    else:
        proposals.print_design(found, Console())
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
