"""From a policy of any kind to the price that it gives each quote."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.policies.scores import scored_prices
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import find_column
from bope_batch.policies.functions import PolicySettings, function_prices
from bope_batch.policies.isolation import isolated_prices
from bope_batch.policies.prices import BadPrices, Prices, likely_slips, target_prices
from bope_batch.quotes.design import local_times, quoted_after
from bope_batch.quotes.roles import ROLES
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots.format import FEATURE, Snapshot
from bope_batch.tomlfile import validate

MAY_HAVE_SEEN_THE_LOG = (
    "This policy does not state trained_through. If it was fitted or tuned on any of these quotes, "
    "its estimate and bounds are too high. Give the last day of its training data, or any day "
    "before the log if it had none."
)
CALENDAR = {"hour": "hour", "weekday": "day_of_week"}  # with pandas' names; Monday is 0
# The visible columns and the calendar's -> the prices of a rule that has no expression.
Propose = Callable[[pd.DataFrame, pd.DataFrame], Prices]


@dataclass(frozen=True, eq=False)
class Priced:
    """A policy's prices.

    Attributes:
        prices: One for each quote.
        notes: What the policy's author may not have meant.
        faults: Why it cannot price a segment, for each such segment. Their prices are NaN.
    """

    prices: Prices
    notes: tuple[str, ...]
    faults: Mapping[str, str] = field(default_factory=dict)


def price_snapshot(
    definition: Mapping[str, Any],
    snapshot: Snapshot,
    *,
    log: Source,
    source: sa.Engine,
    settings: PolicySettings,
    base_dir: Path,
    by_segment: bool = False,
    isolated: bool = False,
) -> Priced:
    """Price every quote of the snapshot, in its order, or raise a BopeError.

    Args:
        log: The settings that the snapshot was taken with.
        source: The database of a scored policy's table or query. No other kind uses it.
        base_dir: The folder that the paths in `settings` start from.
        by_segment: A bad price is then a fault of its own segment, and the others are priced.
        isolated: Call a function in a process of its own.
    """
    # Checked afresh, because anyone who can write to the registry can change a row.
    rule = validate(Rule, definition, "The policy's definition")
    ids = pd.Index(snapshot.quotes["quote_id"], name="quote_id")
    returned: pd.Series | None = None

    def propose(visible: pd.DataFrame, calendar: pd.DataFrame) -> Prices:
        nonlocal returned
        if rule.function is None:
            return scored_prices(source, rule, pd.Series(visible.index))
        # Called once, or a function of the whole batch would change as segments are left out.
        if returned is None:
            call = isolated_prices if isolated else function_prices
            found = call(rule.function, visible, settings, base_dir, on_request=calendar)
            returned = pd.Series(found, visible.index)
        return np.asarray(returned.reindex(visible.index), np.float64)

    quotes = snapshot.quotes
    visible = visible_columns(quotes, snapshot.features, log.quotes.roles).set_axis(ids)
    faults: dict[str, str] = {}
    while len(quotes) or not faults:
        try:
            priced = price_quotes(rule, quotes, visible, visible.index, log.timezone, propose)
        except BadPrices as error:
            if not by_segment:
                raise
            segments = quotes["segment"].set_axis(visible.index)
            sizes, of_bad = segments.value_counts(), segments.loc[error.labels]
            for name, some in of_bad.groupby(of_bad.to_numpy()).indices.items():
                faults[str(name)] = error.describe(np.asarray(some), sizes[str(name)])
            is_sound = ~segments.isin(faults).to_numpy()
            quotes, visible = quotes[is_sound], visible[is_sound]
            continue
        if not faults:
            return priced
        prices = np.asarray(pd.Series(priced.prices, visible.index).reindex(ids), np.float64)
        return Priced(prices, priced.notes, faults)
    return Priced(np.full(len(ids), np.nan), (), faults)


def price_quotes(
    rule: Rule,
    quotes: pd.DataFrame,
    visible: pd.DataFrame,
    ids: pd.Index,
    timezone: str,
    propose: Propose | None = None,
) -> Priced:
    """Price the quotes after the rule's `trained_through`. The others keep their logged price.

    Args:
        quotes: The role columns.
        visible: What the rule may read, with an index that names each quote in messages.
        ids: They seed a randomized rule, unless there are offers, each of which draws one lot.
    """
    prices = quotes["price"].to_numpy(dtype=float, copy=True)
    ids = pd.Index(quotes["offer"]) if "offer" in quotes else ids
    later = quoted_after(quotes, timezone, rule.trained_through)
    if not later.any():
        return Priced(prices, ())
    if not later.all():
        quotes, visible, ids = quotes.filter(["quoted_at"])[later], visible[later], ids[later]
    calendar = _calendar(rule, quotes, visible, timezone)
    proposed = propose(visible, calendar) if propose and rule.expression is None else None
    visible = pd.concat([visible, calendar], axis="columns")
    prices[slice(None) if later.all() else later] = target_prices(
        rule, visible, ids, proposed=proposed
    )
    notes = likely_slips(rule, visible)
    if rule.expression is None and rule.trained_through is None:
        notes.append(MAY_HAVE_SEEN_THE_LOG)
    return Priced(prices, tuple(notes))


def _calendar(
    rule: Rule, quotes: pd.DataFrame, visible: pd.DataFrame, timezone: str
) -> pd.DataFrame:
    """The local hour and weekday, where the rule may read them and no feature has that name."""
    read = [name for expression in rule.expressions() for name in expression.columns]
    calendar = pd.DataFrame(index=visible.index)
    for name, part in CALENDAR.items():
        is_read = rule.function is not None or any(find_column(each, [name]) for each in read)
        if is_read and not find_column(name, visible.columns):
            if (times := local_times(quotes, timezone)) is not None:
                calendar[name] = getattr(times.dt, part).to_numpy(np.int64)
            elif rule.function is None:
                raise InputError(f"{name!r} needs the time of each quote. Give --quoted-at.")
    return calendar


def visible_columns(
    quotes: pd.DataFrame, features: pd.DataFrame, names: Mapping[str, str]
) -> pd.DataFrame:
    """The columns that a policy may read: the features and the visible roles, never the outcome.

    `names` maps each role to the user's name for its column, and a role is offered under both
    names. A feature keeps its own name, unless that is "price".
    """
    visible = features.rename(columns={"price": FEATURE + "price"})
    roles = [role for role in names if ROLES[role].visible and role in quotes]
    own_names = {names[role]: role for role in roles if names[role] != "price"}
    for name, role in ({role: role for role in roles} | own_names).items():
        if name not in visible:
            visible[name] = quotes[role]
    return visible


def prices_hash(prices: Prices) -> str:
    return hashlib.sha256(np.ascontiguousarray(prices, "<f8").data).hexdigest()
