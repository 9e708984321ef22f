"""A fall of the whole market, as one alert in place of one for each policy.

The market is what the logged prices earned. It is followed as a policy's bound is, by `judge_drop`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from bope_batch.reporting.alerts.rules import FEWEST_NIGHTS, judge_drop
from bope_batch.reporting.formatting import (
    Earnings,
    Lift,
    conversion_of,
    listed,
    money,
    one_line,
    per,
    plural,
    sold,
    subject,
)
from bope_batch.reporting.records import Alert
from bope_batch.reporting.sentences import fullest
from bope_batch.results.rows import Result
from bope_batch.results.track_record import TrackRecord

_LISTED = 8


def is_about_market(alert: Alert) -> bool:
    return alert.kind == "drop" and alert.policy is None


@dataclass(frozen=True)
class Market:
    """One segment's, or with no `segment` all of them together.

    Attributes:
        results: Those of recent nights under tonight's settings, oldest first and tonight's last.
        records: The track records of those nights.
        drop: The share by which it must fall.
    """

    segment: str | None
    results: Sequence[Result]
    records: Sequence[TrackRecord]
    standing: Alert | None
    drop: float
    window: timedelta

    @cached_property
    def nights(self) -> dict[date, Result]:
        """For each night, a result whose bounds are what the logged prices earned."""
        return {night: _pooled(rows) for night, rows in self._segments.items()}

    @cached_property
    def _segments(self) -> dict[date, list[Result]]:
        by_night: dict[date, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
        for row in self.results:
            by_night[row.night][row.segment].append(row)
        return {night: [*map(fullest, own.values())] for night, own in by_night.items()}

    def fall(self, *, has_moved_a_bound: bool) -> Alert | None:
        """A fall beyond chance. Half of `drop` will do if a policy's bound has fallen with it.

        What a launch has lost is no fall, and neither is the rest of one that was announced.
        """
        if self.standing:
            settled = [x for x in self.nights if x >= self.standing.as_of + self.window]
            if len(settled) <= FEWEST_NIGHTS:
                return None
        found = self._judged(
            self.drop / 2 if has_moved_a_bound and not self.standing else self.drop
        )
        if found is None or found.state != "raised":
            return None
        before, after = found.value_before or 0.0, found.value_after or 0.0
        return (
            found
            if before - after - self._lost_by_launches() > self.drop / 2 * abs(before)
            else None
        )

    def recovery(self) -> Alert | None:
        """At least half of the way back."""
        if self.standing is None or not (before := self.standing.value_before):
            return None
        fell = abs(1 - (self.standing.value_after or 0.0) / before)
        if (found := self._judged(min(self.drop, fell))) is None or found.state != "recovered":
            return None
        body = (
            f"The logged prices{self._where} are back at {money(found.value_after or 0.0)} per "
            f"quote on {found.as_of}. They earned {money(before)} before the fall of "
            f"{self.standing.as_of}."
        )
        return self._as_its_own(found, f"The market has recovered{self._colon}", body)

    def told(self, fall: Alert) -> Alert:
        """The alert of a fall, with whose lifts still stand."""
        before, after = fall.value_before or 0.0, fall.value_after or 0.0
        tonight, rows = self.nights[fall.as_of], self._tonight
        usual = next(x for x in self.nights.values() if Earnings.of(x).bound == before)
        size = f" {1 - after / before:.0%}" if before > 0 else ""
        said = [
            f"The market{self._where} fell{size}: the logged prices earned {money(after, before)} "
            f"per {per(tonight)} in {tonight.verdict_basis} on {fall.as_of}, down from "
            f"{money(before)} on "
            f"{usual.as_of}, and {conversion_of(tonight)}, "
            f"against {sold(usual.logged_conversion, usual)}. All earnings fall with it. "
            f"A fall takes {plural(self.window.days, 'day')} to show in full, so it may be larger."
        ]
        said += [f"Likely cause: {fall.cause}."] if fall.cause else []
        lifts = [
            (x, lift)
            for x in self.records
            if x.as_of == fall.as_of and not x.safely_worse and (lift := Lift.of_record(x))
        ]
        earning = [(x, lift) for x, lift in lifts if lift.low > 0]
        gaining = {x.policy for x, own in lifts if own.estimate > 0 and x.evidence != "assumed"}
        better = [x for x in rows if x.verdict == "safely_better" or x.confirmed]
        standing = [f"{subject(x)} (live, at least {lift.text(lift.low)})" for x, lift in earning]
        standing += [_still_better(x) for x in better if not x.live_since]
        said.append(
            f"These lifts still stand: {_some(standing)}."
            if standing
            else "No policy is safely better now."
        )
        was = {
            (x.policy, x.segment)
            for x in self.results
            if x.as_of == usual.as_of and x.verdict == "safely_better"
        }
        lost = [x for x in rows if (x.policy, x.segment) in was and x not in better]
        if names := [subject(x) for x in lost if not x.live_since]:
            said.append(f"No longer safely better: {_some(names)}.")
        launched = {
            x.policy for x in rows if x.live_since and x.live_since > usual.night - self.window
        }
        if names := [f'"{one_line(x)}"' for x in sorted(launched - gaining)]:
            said.append(f"The launch of {_some(names)} may have a part in the fall.")
        return self._as_its_own(fall, f"The market fell{self._colon}", " ".join(said))

    def net(self, history: Sequence[Result]) -> list[Result]:
        """A policy's earlier results as they would be in tonight's market."""
        tonight = self.nights[self._tonight[0].night]

        def moved(row: Result) -> Result:
            then = self.nights[row.night]
            now, before = (Earnings.of(x).bound for x in (tonight, then))
            ratio = now / before if min(now, before) > 0 else 1.0
            # The margins do not shrink with the market.
            earned, profit = (ratio * x - x for x in (row.estimate, row.profit or 0.0))
            return replace(
                row,
                estimate=row.estimate + earned,
                lower_bound=max(row.lower_bound + earned, 0.0),
                profit=(row.profit or 0.0) + profit,
                profit_lower_bound=(row.profit_lower_bound or 0.0) + profit,
                conversion=row.conversion
                * tonight.logged_conversion
                / (then.logged_conversion or 1),
                logged_conversion=tonight.logged_conversion,
            )

        return [*map(moved, history)]

    def _lost_by_launches(self) -> float:
        """Per quote, on the worst night of two windows: a launch may have been taken back."""
        lost, first = defaultdict[date, float](float), self.results[-1].night - 2 * self.window
        for x in self.records:
            if x.night >= first and x.night in self.nights and x.evidence != "assumed":
                lost[x.night] -= (x.realized_lift or 0.0) * x.n_quotes
        quotes = {night: sum(x.n_quotes for x in self._segments[night]) for night in lost}
        return max([0.0, *(lost[night] / quotes[night] for night in lost)])

    def _judged(self, drop: float) -> Alert | None:
        *history, tonight = self.nights.values()
        return next(judge_drop(tonight, history, self.standing, drop, self.window), None)

    def _as_its_own(self, alert: Alert, title: str, body: str) -> Alert:
        return replace(
            alert,
            title=title,
            body=body,
            policy=None,
            policy_version=None,
            segment=self.segment,
            concerns=tuple(dict.fromkeys(row.policy for row in self._tonight)),
        )

    @property
    def _tonight(self) -> list[Result]:
        return [row for row in self.results if row.as_of == self.results[-1].as_of]

    @property
    def _where(self) -> str:
        return f' in segment "{one_line(self.segment)}"' * (self.segment is not None)

    @property
    def _colon(self) -> str:
        return self._where.replace(" in", ":", 1)


def falls(whole: Market, parts: Sequence[Market], moved: set[str]) -> Iterator[Alert]:
    """One alert if most segments fell together, and else one for each that did.

    Args:
        parts: Each segment's market, if there are several.
        moved: The segments in which a policy's bound has dropped.
    """
    yield from filter(None, (market.recovery() for market in (whole, *parts)))
    fall = whole.fall(has_moved_a_bound=bool(moved))
    if fall and (whole.standing or not parts or _is_shared(whole, fall, parts)):
        yield whole.told(fall)
        return
    for part in parts:
        # Once the whole market's fall has passed through the window, a segment's own is news again.
        if whole.standing and whole.results[-1].night <= whole.standing.as_of + 2 * whole.window:
            return
        if fall := part.fall(has_moved_a_bound=part.segment in moved):
            yield part.told(fall)


def _is_shared(whole: Market, fall: Alert, parts: Sequence[Market]) -> bool:
    """Whether most segments have fallen by at least a third as much as the whole."""
    usual = next(
        day for day, x in whole.nights.items() if Earnings.of(x).bound == fall.value_before
    )

    def kept(market: Market) -> float:
        before = market.nights[usual].logged_revenue if usual in market.nights else 0.0
        return market.nights[fall.as_of].logged_revenue / before if before else 1.0

    return sum(1 - kept(x) >= (1 - kept(whole)) / 3 for x in parts) > len(parts) / 2


def _pooled(rows: Sequence[Result]) -> Result:
    sizes = [row.n_quotes for row in rows]
    revenue, profit, conversion = (
        float(np.average([getattr(row, f"logged_{name}") or 0.0 for row in rows], weights=sizes))
        for name in ("revenue", "profit", "conversion")
    )
    errors = (n * (row.standard_error or math.inf) for n, row in zip(sizes, rows, strict=True))
    # A customer counts once in the test of a fall in conversion.
    return replace(
        rows[0],
        logged_revenue=revenue,
        estimate=revenue,
        lower_bound=revenue,
        profit=profit,
        profit_lower_bound=profit,
        logged_conversion=conversion,
        conversion=conversion,
        standard_error=math.hypot(*errors) / sum(sizes),
        n_quotes=sum(row.n_clusters or row.n_quotes for row in rows),
        n_clusters=None,
    )


def _still_better(row: Result) -> str:
    least = row.confirmed_lower_bound if row.confirmed else row.verdict_lower_bound
    kind = "confirmed" if row.confirmed else "safely better"
    return f"{subject(row)} ({kind}, at least {Lift.of(row).text(least or 0.0)})"


def _some(names: Sequence[str]) -> str:
    more = [f"{len(names) - _LISTED:,} more"] * (len(names) > _LISTED)
    return listed([*names[:_LISTED], *more])
