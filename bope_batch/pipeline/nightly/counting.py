"""Which quotes a night adds to each policy's running sums, so that each is counted once.

Every result stores its sums up to its window's end. A night takes up those of one earlier night,
and adds its own quotes from that end on. So nothing is ever added twice, whatever was rerun,
backfilled or skipped, and no old snapshot is needed. Only sums of this `METHOD_VERSION` are taken
up, so a new method starts the count again.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pydantic
import sqlalchemy as sa
from numpy.typing import NDArray

from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.problem import Array
from bope_batch.estimation.sequential import block_sums, confirm, sums_of
from bope_batch.pipeline.estimates import Appraisal, Fitted
from bope_batch.pipeline.nightly.plan import Pair, Plan
from bope_batch.quotes.window import Window
from bope_batch.results.rows import METHOD_VERSION, Entry
from bope_batch.results.running_sums import Counted, RunningSums
from bope_batch.warehouse.tables import results

Key = tuple[str, str, int]

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_COUNTED = pydantic.TypeAdapter(Counted)


def instant(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def first_countable(trained_through: date | None, registered_at: datetime, timezone: str) -> int:
    """The start of the day after `trained_through`, or else the version's registration."""
    if trained_through is None:
        return instant(registered_at)
    day = min(max(trained_through, _EPOCH.date()), date.max - timedelta(days=2)) + timedelta(days=1)
    return instant(datetime.combine(day, time(), ZoneInfo(timezone)))


def earlier_sums(
    connection: sa.Connection, window: Window, settings_hash: str
) -> dict[Key, list[Counted]]:
    """Each pair's sums from the nights whose windows may reach this one, and from its latest."""
    key = [results.c.segment, results.c.policy, results.c.policy_version]
    usable = sa.and_(
        results.c.as_of < window.as_of,
        results.c.settings_hash == settings_hash,
        results.c.confirmed_quotes > 0,
        results.c.counted["method_version"].as_integer() == METHOD_VERSION,
    )
    latest = (
        sa.select(*key, sa.func.max(results.c.as_of).label("as_of"))
        .where(usable)
        .group_by(*key)
        .subquery()
    )
    reaches = results.c.as_of >= window.as_of - (window.end - window.start) - timedelta(days=1)
    query = (
        sa.select(*key, results.c.counted)
        .join(latest, sa.and_(*(column == latest.c[column.name] for column in key)))
        .where(usable, reaches | (results.c.as_of == latest.c.as_of))
    )
    found = defaultdict(list)
    for row in connection.execute(query):
        found[row.segment, row.policy, row.policy_version].append(
            _COUNTED.validate_python(row.counted)
        )
    return found


def take_up(
    earlier: Iterable[Counted], first: int, window: Window, instants: NDArray[np.int64]
) -> tuple[Counted | None, int]:
    """The sums to carry on from, and the time from which tonight's quotes are added to them.

    The choice counts the most quotes, which also picks up those that were loaded late. Among
    equals it has the fewest blocks, since long blocks give the tightest bound.

    Args:
        earlier: The pair's sums under tonight's terms.
        first: The earliest time that may be counted.
        instants: The times of the segment's quotes, oldest first.
    """
    start = min(max(first, instant(window.start)), instant(window.end))

    def merit(carried: Counted | None) -> tuple[int, int, int]:
        fresh = len(instants) - int(
            np.searchsorted(instants, max(start, carried.until if carried else 0))
        )
        if carried is None:
            return fresh, 0, 0
        return carried.sums.n_quotes + fresh, -carried.sums.n_blocks, carried.until

    # While the window still holds every quote that may be counted, it is one block.
    carried = max([None, *(earlier if first < start else ())], key=merit)
    if carried is None:
        return None, start
    return replace(carried, missed=carried.missed + max(start - carried.until, 0)), max(
        start, carried.until
    )


def add_tonight(
    plan: Plan,
    pairs: Sequence[Pair],
    appraisals: Sequence[Appraisal],
    targets: Sequence[Array],
    fitted: Fitted,
    terms: Terms,
) -> list[Appraisal]:
    """The appraisals with their running sums. `targets` and `terms` are in the log's order."""
    found, times = list(appraisals), fitted.quotes.instants
    assert times is not None
    for count_from in {pair.count_from for pair in pairs}:
        places = [j for j, pair in enumerate(pairs) if pair.count_from == count_from]
        block, fresh = fitted.since(count_from), dict[int, RunningSums]()
        if block and block.fit is fitted.fit:
            fresh = {
                j: sums_of(fitted.fit, appraisals[j].assessment.contrasts, terms) for j in places
            }
        elif block:
            rows = fitted.fit.log.ordered(times) >= count_from
            own = block_sums(block.fit, [targets[j][rows] for j in places], terms.on(rows))
            fresh = dict(zip(places, own, strict=True))
        for j in places:
            if carried := pairs[j].carried:
                sums = carried.sums + fresh[j] if fresh else carried.sums
                found[j] = replace(found[j], counted=replace(carried, until=plan.until, sums=sums))
            elif fresh:
                since = int(times[times >= count_from].min())
                begun = Counted(plan.terms_hash, since, plan.until, 0, fresh[j], METHOD_VERSION)
                found[j] = replace(found[j], counted=begun)
    return found


def with_confirmation(
    entry: Entry, counted: Counted | None, epsilon: float, timezone: str
) -> Entry:
    """Every pair of the night has an equal share of `epsilon`."""
    if counted is None:
        return replace(entry, confirmed=False, confirmed_quotes=0)
    confirmed, bound = confirm(counted.sums, epsilon / entry.comparisons)
    return replace(
        entry,
        confirmed=confirmed,
        confirmed_lower_bound=bound,
        confirmed_quotes=counted.sums.n_quotes,
        confirmed_since=(_EPOCH + counted.since * _MICROSECOND)
        .astimezone(ZoneInfo(timezone))
        .date(),
        counted=counted,
    )


def missed_note(counted: Counted | None) -> list[str]:
    if counted is None or not counted.missed:
        return []
    days = counted.missed * _MICROSECOND / timedelta(days=1)
    return [
        f"No night's window held {days:.3g} days of this policy's quotes, so `confirmed` does not "
        "count them. To add them, run the skipped nights and all later ones with `bope run --from`."
    ]
