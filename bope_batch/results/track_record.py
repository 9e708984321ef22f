"""What a live policy has earned, beside what was said of it before."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from bope_batch.results.evaluation import Basis, Evidence, Per
from bope_batch.results.fields import LargeCount, Money, Name
from bope_batch.results.rows import Key

Promise = Literal["kept", "in_doubt", "missed"]


@dataclass(frozen=True, kw_only=True)
class TrackRecord(Key):
    """One night's record of one live policy on one segment.

    A lift is money per quote that the policy priced, in `basis`, over all days since the launch.
    Those with a default of None are absent from records that releases 1.0 and 1.1 published.
    """

    run_id: Annotated[int, "the run that published it"] = 0
    live_since: Annotated[date, "the day that the policy went live"]
    n_quotes: Annotated[int, "the window's quotes that it priced"]
    realized_revenue: Annotated[Money, "what they earned"]
    realized_standard_error: Annotated[Money | None, "the standard error of that"]
    promised_as_of: Annotated[date | None, "the night of its last result before going live"] = None
    promised_estimate: Annotated[Money | None, "that night's estimate of revenue"] = None
    promised_lower_bound: Annotated[Money | None, "that night's safe bound on revenue"] = None

    holdout: Annotated[Name | None, "the arm that keeps the old prices, if there is one"] = None
    basis: Annotated[Basis | None, "what the lifts and totals are in"] = None
    evidence: Annotated[Evidence | None, "what they rest on"] = None
    compared_quotes: Annotated[LargeCount | None, "the quotes since the launch behind them"] = None
    realized_baseline: Annotated[Money | None, "what the old prices would have earned"] = None
    realized_lift: Annotated[Money | None, "what the policy earned over that"] = None
    realized_lift_lower_bound: Annotated[
        Money | None, "the least that it was; this and the next hold together on all nights"
    ] = None
    realized_lift_upper_bound: Annotated[Money | None, "the most that it was"] = None
    realized_total: Annotated[float | None, "the lift times `compared_quotes`"] = None
    realized_total_lower_bound: Annotated[float | None, "the least that the total was"] = None
    worth_per_30_days: Annotated[float | None, "the lift on 30 days of the window's traffic"] = None
    worth_per_30_days_lower_bound: Annotated[float | None, "the least that it is worth"] = None
    safely_worse: Annotated[
        bool | None, "whether it safely loses, since the launch or in the window alone"
    ] = None

    pilot: Annotated[bool | None, "whether it prices only some kinds of quote"] = None
    promised_baseline: Annotated[Money | None, "what such quotes earned before the launch"] = None
    promised_lift: Annotated[Money | None, "the lift that was estimated for them"] = None
    promised_lift_lower_bound: Annotated[Money | None, "the least that it was said to be"] = None
    promise: Annotated[Promise | None, "how the lift compares with that, both as shares"] = None
    note: Annotated[str | None, "why figures are missing, or cover only some quotes"] = None
    per: Annotated[Per | None, "what money is per and the quotes count, if not a quote"] = None
