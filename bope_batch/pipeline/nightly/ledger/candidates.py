"""Each candidate's count: the time from which its quotes count, and what makes it begin again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial

import numpy as np
import pandas as pd
import sqlalchemy as sa
from numpy.typing import NDArray

from bope_batch.estimation.protected import relative_change
from bope_batch.pipeline.estimates import later_of
from bope_batch.pipeline.nightly.ledger.keeper import Keeper
from bope_batch.pipeline.nightly.plan import Book, Posting
from bope_batch.pipeline.nightly.price_step import (
    Pricer,
    Stored,
    first_after,
    priced_throughout,
    trained_through,
)
from bope_batch.quotes.days import instant
from bope_batch.results.ledger import Count, Restart, Span
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.registry import Registered
from bope_batch.warehouse.tables import nights

# A function or a scored table can change under one version. This many of a night's prices are kept
# to show it, shared among the segments.
_SAMPLED, _FEWEST_SAMPLED = 4_096, 128
_SAME_PRICE = 1e-5  # a model in single precision rounds differently from batch to batch
_MOVED = 0.002
# A launch concerns a candidate if it changes this share of the quotes that the candidate changes.
_OVERLAP = 0.01


def count_candidates(
    keeper: Keeper, pricer: Pricer, candidates: Sequence[Registered], live: Sequence[Registered]
) -> None:
    """Open a book for each candidate in each segment where it has prices.

    A count does not reach back before the first window that evaluated the candidate.
    """
    with reading(keeper.engine) as connection:
        registered = registry.registration_times(connection)
        latest = connection.scalar(sa.select(sa.func.max(nights.c.as_of))) or keeper.as_of
    baseline, zone = keeper.baseline, keeper.config.source.timezone
    against = pricer.stored(baseline.to_dict() if baseline else None)
    baseline_saw = baseline.trained_through if baseline else None
    sampled = cache(partial(_sampled_quotes, pricer))
    launches = {f"{x.name} {x.version} {x.live_since}": x for x in live}
    changed_by = cache(lambda key: _changed_by(pricer, launches[key]))
    for policy in candidates:
        own_day = trained_through(policy.definition)
        after = later_of(own_day, baseline_saw)
        starts = [first_after(after, zone)] if after else []
        starts += [] if own_day else [instant(registered[policy.name, policy.version])]
        can_change = "expression" not in policy.definition or (baseline and not baseline.expression)
        for segment, count in keeper.counts(policy, keeper.plan.terms_hash).items():
            own = pricer.stored(policy.definition)[segment]
            if own.fault or against[segment].fault:
                continue
            prices = cache(partial(_prices, pricer, segment, own, against[segment]))
            overlaps = partial(_overlaps, changed_by, prices, segment)
            count = _after_launches(count, launches, overlaps, keeper.as_of, latest)
            if can_change:
                count = _with_sample(count, prices(), *sampled(segment), keeper.as_of, latest)
            first_day = max([count.read_from, *restarts_by(count, keeper.as_of)])
            book = Book(count=count, since=max(*starts, keeper.days.start(first_day)))
            keeper.keep(book, pricer, partial(_enter, keeper, policy, after))


def restarts_by(count: Count, as_of: date) -> dict[date, Restart]:
    """Those that a night heeds. Even an earlier night is run with the rewritten policy."""
    return {day: why for day, why in count.restarts.items() if day <= as_of or why == "repriced"}


def _enter(
    keeper: Keeper, policy: Registered, after: date | None, pricer: Pricer, span: Span
) -> None:
    # A scored table need not reach back beyond the quotes that count.
    since = 0 if pricer.snapshot_id == keeper.plan.snapshot else span.since
    rules = policy.definition, keeper.baseline.to_dict() if keeper.baseline else None
    own, against = (pricer.stored(rule, since)[span.segment] for rule in rules)
    if fault := own.fault or against.fault:
        keeper.doubt(span, fault)
    else:
        posting = Posting(span=span, target_hash=own.prices_hash, baseline_hash=against.prices_hash)
        keeper.post(pricer, posting, after)


def _changed_by(pricer: Pricer, policy: Registered) -> dict[str, NDArray[np.bool_]]:
    """The quotes whose prices a launch changes. If that cannot be seen, it may be all of them."""
    moved = {
        segment: np.abs(
            relative_change(pricer.load(segment, own.prices_hash), pricer.logged(segment))
        )
        > _MOVED
        for segment, own in pricer.stored(priced_throughout(policy.definition)).items()
    }
    return moved if any(x.any() for x in moved.values()) else {x: ~own for x, own in moved.items()}


def _prices(pricer: Pricer, segment: str, *sides: Stored) -> NDArray[np.float64]:
    """The policy's and the baseline's, side by side."""
    return np.column_stack([pricer.load(segment, side.prices_hash) for side in sides])


def _overlaps(
    changed_by: Callable[[str], Mapping[str, NDArray[np.bool_]]],
    prices: Callable[[], NDArray[np.float64]],
    segment: str,
    launch: str,
) -> bool:
    moved = np.abs(relative_change(*prices().T)) > _MOVED
    return bool(np.sum(changed_by(launch)[segment] & moved) > _OVERLAP * moved.sum())


def _after_launches(
    count: Count,
    live: Mapping[str, Registered],
    overlaps: Callable[[str], bool],
    as_of: date,
    latest: date,
) -> Count:
    """A launch, and its end, change the prices that a candidate is compared with or starts from."""
    launches, restarts = dict(count.launches), dict[date, Restart]()
    for key in live.keys() - launches.keys():
        launches[key] = overlaps(key)
        if launches[key] and (since := live[key].live_since):
            restarts[since] = "launch"
    for key in launches.keys() - live.keys() if as_of >= latest else ():
        if launches.pop(key):
            restarts[as_of] = "launch"
    return replace(count, launches=launches, restarts=restarts | count.restarts)


def _sampled_quotes(pricer: Pricer, segment: str) -> tuple[NDArray[np.intp], list[str]]:
    """Quotes that other nights would pick too, each with a hash of all that a policy may read."""
    quotes, features = pricer.snapshot.segment(segment)
    lots = pd.util.hash_pandas_object(quotes["quote_id"], index=False, categorize=False).to_numpy()
    size = min(max(_SAMPLED // len(pricer.instants), _FEWEST_SAMPLED), len(lots))
    rows = np.sort(np.argpartition(lots, size - 1)[:size])
    read = pd.concat(
        [
            quotes.iloc[rows].drop(columns=["purchased", "units"], errors="ignore"),
            features.iloc[rows],
        ],
        axis=1,
    )
    return rows, [f"{x:016x}" for x in pd.util.hash_pandas_object(read, index=False)]


def _with_sample(
    count: Count,
    prices: NDArray[np.float64],
    rows: NDArray[np.intp],
    keys: list[str],
    as_of: date,
    latest: date,
) -> Count:
    """A policy that was rewritten may have seen every quote so far."""
    sample, restarts = dict(zip(keys, prices[rows].tolist(), strict=True)), count.restarts
    shared = [key for key in sample if key in count.sample]
    now, before = ([each[key] for key in shared] for each in (sample, count.sample))
    if not np.allclose(now, before, rtol=_SAME_PRICE, atol=0):
        restarts = restarts | {max(as_of, latest): "repriced"}
    return replace(count, restarts=restarts, sample=sample if as_of >= latest else count.sample)
