"""`bope run` and `bope prune`: a night, or a range of nights, on this machine."""

import signal
from datetime import date, timedelta
from typing import Annotated

import typer

from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, parse_date, say, showing_progress
from bope_batch.errors import InputError


def run(
    night: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The night; by default today.")
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first night of a backfill.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last night of a backfill.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Evaluate again even what has not changed.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Evaluate every registered policy for a night, and publish the results."""
    nights = _nights(night, first, last)

    from rich.console import Console

    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.nightly.local import run_night
    from bope_batch.pipeline.nightly.steps import require_past
    from bope_batch.quotes.window import today
    from bope_batch.reporting.layout import show
    from bope_batch.reporting.reading import read_night
    from bope_batch.reporting.terminal import night_answer, print_warnings
    from bope_batch.warehouse.failures import describe_failure, is_expected

    settings = load_config(config)
    nights = nights or [today(settings.source)]
    for as_of in (nights[0], nights[-1]):
        require_past(settings, as_of)
    settings.open_store()

    troubled, shown = [], None
    # A scheduler's request to stop is then recorded like Ctrl-C.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for as_of in nights:
            say(f"Night of {as_of}")
            try:
                with showing_progress():
                    outcome = run_night(settings, as_of, backfill=first is not None, force=force)
                error, shown = outcome.error, as_of if outcome.published else shown
            except Exception as failure:
                if not is_expected(failure):
                    raise
                error = describe_failure(failure)
            if error:
                troubled.append(as_of)
                say(f"Error: {error}")
    finally:
        signal.signal(signal.SIGTERM, before)

    if shown:
        published = read_night(settings.open_warehouse(), shown, history=False)
        # The snapshot's own warnings were shown as it was taken.
        print_warnings(published.rows, Console(stderr=True), but=published.notes)
        show(night_answer(published), Console())
    if troubled and len(nights) > 1:
        listed = ", ".join(map(str, troubled[:10])) + (", ..." if len(troubled) > 10 else "")
        say(f"{len(troubled)} of {len(nights)} nights did not succeed: {listed}")
    if troubled:
        raise typer.Exit(1)


def prune(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Remove the snapshots that are older than keep_days. Results stay."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.nightly.finalize import prune_store

    settings = load_config(config)
    if settings.snapshots.keep_days is None:
        raise InputError(f"{config} keeps snapshots for ever. Set keep_days in [snapshots].")
    if pruned := prune_store(settings, settings.open_warehouse(create=False)):
        say(f"Removed the files of {len(pruned)} nights, from {pruned[0]} to {pruned[-1]}.")
    else:
        say("No night is old enough to remove.")


def _nights(night: str | None, first: str | None, last: str | None) -> list[date]:
    if first is None and last is None:
        return [] if night is None else [parse_date(night, "--date")]
    if night is not None or first is None or last is None:
        raise InputError("Give either --date, or both --from and --to.")
    start, end = parse_date(first, "--from"), parse_date(last, "--to")
    if start > end:
        raise InputError(f"--from {start} is after --to {end}. Swap them.")
    return [start + timedelta(days=i) for i in range((end - start).days + 1)]
