"""`bope check` and `bope recompute`: the two commands that try things and write nothing."""

from typing import Annotated

import typer

from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, parse_date, say
from bope_batch.errors import BopeError


def check(
    night: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The night; by default today.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Try the connections, the columns and every policy on a sample, writing nothing."""
    from bope_batch.pipeline.check import check as findings
    from bope_batch.pipeline.config import load_config
    from bope_batch.quotes.window import today
    from bope_batch.redaction import scrub
    from bope_batch.reporting.formatting import one_line

    settings = load_config(config)
    as_of = today(settings.source) if night is None else parse_date(night, "--date")
    n_failed = 0
    for finding in findings(settings, as_of):
        typer.echo(f"{finding.level:8} " + one_line(scrub(f"{finding.subject}: {finding.message}")))
        n_failed += finding.level == "failed"
    if n_failed:
        raise BopeError(
            f"{n_failed} of these checks failed. Mend what they name, then check again."
        )


def recompute(
    night: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The night; by default the latest.")
    ] = None,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="Only this policy.")] = None,
    segment: Annotated[str | None, typer.Option(metavar="NAME", help="Only this segment.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Work published results out again from their snapshot, and compare."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.nightly.plan import code_version
    from bope_batch.pipeline.recompute import WHY_AN_EARLIER_METHOD_DIFFERS
    from bope_batch.pipeline.recompute import recompute as recomputations

    as_of = None if night is None else parse_date(night, "--date")
    differing, n_explained = [], 0
    for found in recomputations(load_config(config), as_of, policy=policy, segment=segment):
        row, again = found.published, found.again
        name = f"{row.as_of} {row.segment!r} {row.policy!r} v{row.policy_version}"
        if again is None:
            typer.echo(f"skipped  {name}: it has no figures that night")
        elif found.differences:
            changes = (
                f"{key} was {vars(row)[key]}, is {vars(again)[key]}" for key in found.differences
            )
            word = "changed" if found.is_explained else "differs"
            typer.echo(f"{word}  {name}: {'; '.join(changes)}")
            differing += [] if found.is_explained else [found]
            n_explained += found.is_explained
        else:
            figures = f"estimate {again.estimate:.6g}, lower bound {again.lower_bound:.6g}"
            typer.echo(f"same     {name}: {figures}")
    if n_explained:
        typer.echo(WHY_AN_EARLIER_METHOD_DIFFERS)
    if differing:
        if differing[0].published_by != code_version():
            say(f"The code was {differing[0].published_by} then, and is {code_version()} now.")
        raise BopeError(
            f"{len(differing)} of these results differ from what was published. To publish them "
            f"afresh, run `bope run --date {differing[0].published.as_of} --force`."
        )
