"""The policies that a night evaluates, and every definition that each has had."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.tomlfile import did_you_mean
from bope_batch.warehouse.tables import policies, policy_versions


@dataclass(frozen=True, kw_only=True)
class Registered:
    """A policy at its current version. `state` is candidate, live or retired.

    `holdout` is the arm that keeps the old prices while it is live.
    """

    name: str
    version: int
    definition: Mapping[str, Any]
    owner: str
    state: str
    description: str
    live_since: date | None
    holdout: str | None = None


@dataclass(frozen=True)
class Version:
    version: int
    definition: Mapping[str, Any]
    created_at: datetime


@dataclass(frozen=True)
class Change:
    before: Registered | None
    after: Registered


def all_policies(connection: sa.Connection) -> list[Registered]:
    current = sa.and_(
        policy_versions.c.policy == policies.c.name, policy_versions.c.version == policies.c.version
    )
    query = sa.select(policies, policy_versions.c.definition).join(policy_versions, current)
    found = [
        Registered(
            name=row.name,
            version=row.version,
            definition=row.definition,
            owner=row.owner,
            state=row.state,
            description=row.description or "",
            live_since=row.live_since,
            holdout=row.holdout,
        )
        for row in connection.execute(query)
    ]
    # Sorted here, since each database has its own alphabet.
    return sorted(found, key=lambda policy: policy.name)


def active_policies(connection: sa.Connection) -> list[Registered]:
    """The candidates and the live policies."""
    return [policy for policy in all_policies(connection) if policy.state != "retired"]


def registration_times(connection: sa.Connection) -> dict[tuple[str, int], datetime]:
    """When each version of each policy was registered."""
    query = sa.select(*policy_versions.c["policy", "version", "created_at"])
    return {(name, version): at for name, version, at in connection.execute(query)}


def find_policy(connection: sa.Connection, name: str) -> Registered:
    known = {policy.name: policy for policy in all_policies(connection)}
    if name not in known:
        advice = did_you_mean(name, known) or " `bope policy list --all` shows the registry."
        raise InputError(f"There is no policy {name!r}.{advice}")
    return known[name]


def versions_of(connection: sa.Connection, name: str) -> list[Version]:
    """Oldest first."""
    query = sa.select(policy_versions).filter_by(policy=name).order_by(policy_versions.c.version)
    return [
        Version(row.version, row.definition, row.created_at) for row in connection.execute(query)
    ]


def revise(
    before: Registered | None,
    *,
    name: str,
    definition: Mapping[str, Any],
    today: date,
    owner: str | None = None,
    description: str | None = None,
    state: str | None = None,
    live_since: date | None = None,
    holdout: str | None = None,
) -> Change:
    """What registering this would change. With no `state`, a live policy stays live.

    It keeps its holdout too, unless another is given. An empty one is none.
    """
    was_live = before is not None and before.state == "live"
    state = state or ("live" if was_live else "candidate")
    is_same = before is not None and before.definition == definition
    if live_since is None and before is not None and state == "retired":
        live_since = before.live_since
    elif live_since is None and state == "live":
        # A new definition starts a new track record: it did not set the earlier prices.
        live_since = before.live_since if before and was_live and is_same else today
    if (
        holdout is None
        and before is not None
        and (state == "retired" or (was_live and state == "live"))
    ):
        holdout = before.holdout
    after = Registered(
        name=name,
        version=1 if before is None else before.version + (not is_same),
        definition=definition,
        owner=getattr(before, "owner", "") if owner is None else owner,
        state=state,
        description=getattr(before, "description", "") if description is None else description,
        live_since=live_since,
        holdout=holdout or None,
    )
    return Change(before, after)


def retire(policy: Registered) -> Change:
    return Change(policy, replace(policy, state="retired"))


def save(connection: sa.Connection, changes: Iterable[Change]) -> None:
    """Store changes that were worked out in this same `writing` transaction."""
    now = datetime.now(UTC)
    for change in changes:
        before, after = change.before, change.after
        if before == after:
            continue
        if before is None or before.version != after.version:
            connection.execute(
                policy_versions.insert().values(
                    policy=after.name,
                    version=after.version,
                    definition=dict(after.definition),
                    created_at=now,
                )
            )
        statement = (
            policies.insert().values(name=after.name)
            if before is None
            else policies.update().filter_by(name=after.name)
        )
        connection.execute(
            statement.values(
                version=after.version,
                owner=after.owner,
                state=after.state,
                description=after.description,
                live_since=after.live_since,
                holdout=after.holdout,
                updated_at=now,
            )
        )
