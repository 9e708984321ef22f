"""Bringing policies, as their authors wrote them, into the registry."""

from collections.abc import Iterator, Sequence
from datetime import date

import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.config import Config
from bope_batch.policies.definition import Policy
from bope_batch.policies.expressions import find_column
from bope_batch.policies.syntax import parse
from bope_batch.quotes import window
from bope_batch.tomlfile import validate
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import writing
from bope_batch.warehouse.registry import Change, Registered


def register_policies(
    engine: sa.Engine, policies: Sequence[Policy], *, today: date, retire_others: bool = False
) -> list[Change]:
    """Add or revise every policy, or none of them."""
    with writing(engine) as connection:
        changes = _plan(registry.all_policies(connection), policies, today, retire_others)
        registry.save(connection, changes)
    return changes


def sync_policies(config: Config, policies: Sequence[Policy], *, dry_run: bool) -> list[Change]:
    """Make these the only policies that are evaluated."""
    _require_settings(config, policies)
    engine, today = config.open_warehouse(), window.today(config.source)
    if not dry_run:
        return register_policies(engine, policies, today=today, retire_others=True)
    with engine.connect() as connection:
        return _plan(registry.all_policies(connection), policies, today, retire_others=True)


def add_policy(config: Config, policy: Policy) -> Change:
    _require_settings(config, [policy])
    today = window.today(config.source)
    return register_policies(config.open_warehouse(), [policy], today=today)[0]


def set_state(
    config: Config,
    name: str,
    state: str,
    *,
    live_since: date | None = None,
    holdout: str | None = None,
) -> Change:
    if holdout is not None:
        given = {"name": name, "expression": "price", "state": state, "holdout": holdout}
        checked = validate(Policy, given, f"Policy {name!r}")
        _require_settings(config, [checked])
        holdout = checked.holdout
    with writing(config.open_warehouse()) as connection:
        before = registry.find_policy(connection, name)
        change = registry.revise(
            before,
            name=name,
            definition=before.definition,
            state=state,
            live_since=live_since,
            holdout=holdout,
            today=window.today(config.source),
        )
        registry.save(connection, [change])
    return change


def cautions(change: Change) -> Iterator[str]:
    """What is easily overlooked when a policy goes live, or changes while it is."""
    before, after = change.before, change.after
    was_live = before is not None and before.state == "live"
    is_revised = before is not None and before.version != after.version
    if after.state != "live" or (was_live and not is_revised):
        return
    if before is not None and was_live and before.live_since == after.live_since:
        yield (
            f"The track record of {after.name!r} still starts on {after.live_since}. Set "
            "live_since to the day from which this version sets prices."
        )
    expression = after.definition.get("expression", "price")
    if expression != "price" and find_column("price", parse(expression).columns):
        yield (
            f"{after.name!r} starts from the logged price. Once it sets that price, nights "
            "estimate applying it a second time; its track record shows what it earns."
        )


def _require_settings(config: Config, policies: Sequence[Policy]) -> None:
    for policy in policies:
        if policy.function is not None:
            config.policies.require(policy.function)
        if policy.holdout and config.source.quotes.arm is None:
            raise InputError(
                f"The holdout of {policy.name!r} is an arm, and no column of arms is declared. "
                "Log each quote's side of the launch, and name that column as arm in "
                "[source.quotes]."
            )


def _plan(
    known: Sequence[Registered], policies: Sequence[Policy], today: date, retire_others: bool
) -> list[Change]:
    # Dashboards and spreadsheets would merge two names that differ in letter case alone.
    remaining = {policy.name.casefold(): policy for policy in known}
    changes = []
    for policy in policies:
        before = remaining.pop(policy.name.casefold(), None)
        if before is not None and before.name != policy.name:
            raise InputError(
                f"{policy.name!r} differs only in letter case from the registered policy "
                f"{before.name!r}. Use that spelling, or another name."
            )
        changes.append(
            registry.revise(
                before,
                name=policy.name,
                definition=policy.to_dict(),
                owner=policy.owner,
                description=policy.description,
                state=policy.state,
                live_since=policy.live_since,
                holdout=policy.holdout,
                today=today,
            )
        )
    if retire_others:
        changes += [registry.retire(old) for old in remaining.values() if old.state != "retired"]
    return changes
