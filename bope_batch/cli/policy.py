"""`bope policy`: the registry of policies."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.cli.evaluate import check_outputs
from bope_batch.cli.file_options import amounts, option, with_flags
from bope_batch.cli.hand_off import Exporting
from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, parse_date, say, showing_progress

if TYPE_CHECKING:
    from bope_batch.warehouse.registry import Change, Registered

policy = typer.Typer(help="Manage the policies that each night evaluates.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The policy's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print a JSON list and nothing else.")]


@policy.command()
def sync(
    file: Annotated[
        Path | None, typer.Argument(help="By default, policies.toml beside the settings file.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Make the registry match a file. Policies that it does not list are retired."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.policies.registration import sync_policies
    from bope_batch.policies.definition import load_policy_file

    settings = load_config(config)
    policies = load_policy_file(file or settings.folder / "policies.toml")
    _print_changes(sync_policies(settings, policies, dry_run=dry_run))
    if dry_run:
        say("This was a dry run: the registry is as it was.")


@policy.command()
def add(
    context: typer.Context,
    name: Name,
    expression: Annotated[
        str | None, typer.Argument(metavar="[EXPRESSION]", help="Such as 'price * 1.05'.")
    ] = None,
    table: Annotated[str | None, option("NAME", "Or a table of scored prices.")] = None,
    query: Annotated[str | None, option("SQL", "Or a SELECT of scored prices.")] = None,
    function: Annotated[str | None, option("NAME", "Or a function or model in bope.toml.")] = None,
    id_column: Annotated[str | None, option("COL", "The scored quote id [quote_id].")] = None,
    price_column: Annotated[str | None, option("COL", "The scored price [price].")] = None,
    seed: Annotated[int | None, option("N", "The seed of a random expression [0].")] = None,
    floor: Annotated[str | None, option("LIMIT", "An amount or an expression.")] = None,
    cap: Annotated[str | None, option("LIMIT", "An amount or an expression.")] = None,
    round_to: Annotated[float | None, option("STEP", "Round prices to this step.")] = None,
    ending: Annotated[float | None, option("AMOUNT", "End prices in this, such as 0.99.")] = None,
    prices: Annotated[str | None, option("A,B", "Or go to the nearest of these prices.")] = None,
    trained_through: Annotated[
        str | None, option("DATE", "The last day of its training data. Only later quotes judge it.")
    ] = None,
    owner: Annotated[str | None, option("TEAM", "Who answers for it.")] = None,
    description: Annotated[str | None, option("TEXT", "What it is for.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Add a candidate, or give a policy a new version."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.policies.registration import add_policy
    from bope_batch.policies.definition import Policy
    from bope_batch.tomlfile import validate

    given = {k: v for k, v in context.params.items() if k in Policy.model_fields and v is not None}
    if prices is not None:
        given["price_points"] = amounts(prices, "--prices")
    if trained_through is not None:
        given["trained_through"] = parse_date(trained_through, "--trained-through")
    new = validate(Policy, given, f"Policy {name!r}")
    _print_changes([add_policy(load_config(config), new)])


@policy.command("list")
def list_(
    with_retired: Annotated[bool, typer.Option("--all", help="Include retired ones.")] = False,
    as_json: AsJson = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """List the candidates and the live policies."""
    from dataclasses import asdict

    from bope_batch.pipeline.config import load_config
    from bope_batch.warehouse.registry import active_policies, all_policies

    with load_config(config).open_warehouse().connect() as connection:
        found = all_policies(connection) if with_retired else active_policies(connection)
    if as_json:
        typer.echo(json.dumps([asdict(each) for each in found], indent=2, default=str))
    elif found:
        _print_table(found)
    else:
        say("There are no policies to evaluate. Use `bope policy add` or `bope policy sync`.")


@policy.command()
def show(name: Name, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Show a policy and every version that it has had."""
    from bope_batch.pipeline.config import load_config
    from bope_batch.policies.definition import describe
    from bope_batch.warehouse.registry import find_policy, versions_of

    with load_config(config).open_warehouse().connect() as connection:
        found, versions = find_policy(connection, name), versions_of(connection, name)
    owned = f", owned by {found.owner}" if found.owner else ""
    _print(f"{found.name}: {_standing(found)}{owned}")
    if found.description:
        _print(found.description)
    for old in reversed(versions):
        _print(f"  version {old.version}, {old.created_at:%Y-%m-%d}: {describe(old.definition)}")


@policy.command()
@with_flags
def export(name: Name, *, exporting: Exporting, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Write a policy as SQL, as the latest night's prices, or as a rate table."""
    from bope_batch.pipeline.config import load_config

    check_outputs([exporting.output], inputs=[config])
    hand_off = exporting.checked(may_print=True)
    assert hand_off is not None
    with showing_progress():
        exporting.write(hand_off.of_registered(load_config(config), name))


@policy.command()
def live(
    name: Name,
    since: Annotated[str | None, option("DATE", "Its first whole day in use [today].")] = None,
    holdout: Annotated[
        str | None, option("ARM", "The arm that keeps the old prices, to measure it against.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Record that a policy now sets real prices, which starts its track record."""
    _set_state(config, name, "live", since, holdout)


@policy.command()
def retire(name: Name, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Stop evaluating a policy. Its results stay."""
    _set_state(config, name, "retired")


@policy.command()
def candidate(name: Name, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Make a live or retired policy a candidate again."""
    _set_state(config, name, "candidate")


def _set_state(
    config: Path, name: str, state: str, since: str | None = None, holdout: str | None = None
) -> None:
    from bope_batch.pipeline.config import load_config
    from bope_batch.pipeline.policies.registration import set_state

    day = None if since is None else parse_date(since, "--since")
    _print_changes([set_state(load_config(config), name, state, live_since=day, holdout=holdout)])


def _print_changes(changes: Sequence["Change"]) -> None:
    from bope_batch.pipeline.policies.registration import cautions

    for change in changes:
        _print(f"{change.after.name}: {_what_changed(change.before, change.after)}")
        for caution in cautions(change):
            say(f"Note: {caution}")


def _what_changed(before: "Registered | None", after: "Registered") -> str:
    if before is None:
        return f"added, {_standing(after)}"
    changed = {
        f"now version {after.version}": before.version != after.version,
        f"now {_standing(after)}": _standing(before) != _standing(after),
        "new owner": before.owner != after.owner,
        "new description": before.description != after.description,
    }
    return ", ".join(words for words, is_so in changed.items() if is_so) or "unchanged"


def _standing(found: "Registered") -> str:
    if found.state != "live":
        return found.state
    return f"live since {found.live_since}" + f', with the holdout "{found.holdout}"' * bool(
        found.holdout
    )


def _print(line: str) -> None:
    from bope_batch.reporting.formatting import one_line

    typer.echo(one_line(line))


def _print_table(policies: Sequence["Registered"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from bope_batch.policies.definition import describe
    from bope_batch.reporting.formatting import one_line

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("Policy", "Version", "State", "Owner", "Prices"):
        table.add_column(heading, overflow="fold")
    for each in policies:
        cells = (each.name, each.version, _standing(each), each.owner, describe(each.definition))
        table.add_row(*(Text(one_line(cell)) for cell in cells))
    Console().print(table)
