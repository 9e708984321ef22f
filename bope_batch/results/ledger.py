"""The ledger: what each day's quotes say of a lift, kept so that later nights count them once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Annotated, Literal

from bope_batch.results.evaluation import Evidence
from bope_batch.results.fields import Hash, LargeCount, Name

Mark = Literal["void", "ended"]
# A count begins again after the policy's time live, another's launch, or a change of its prices.
Restart = Literal["live", "launch", "repriced"]
Setback = Literal["live", "launch", "repriced", "contradicted", "void"]

VOID = "A warning voids the bounds on their quotes."


@dataclass(frozen=True)
class Tally:
    """One estimand, summed over a day.

    Attributes:
        quotes: How many quotes the day stands for.
        bias: The most by which `estimate` may be too high, noise apart.
        variance: That of its noise, apart from `lasting`.
        lasting: The standard error that returning customers bring to day after day.
        largest: The most that one quote or cluster can move it, if its noise is not normal.
    """

    quotes: float
    estimate: float
    bias: float
    variance: float
    lasting: float = 0.0
    largest: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Day:
    """A day's entry. Money is in the verdict's basis, and is summed over the day's quotes.

    Attributes:
        earned: What the logged prices brought.
        gain, loss: The lift and its negative. A count needs only the first.
        guardrail: Conversion above the least that is allowed, if there is such a limit.
        lift: The best estimate of the lift, where there is a `loss`.
        sketch: Of the customers' errors in a holdout's span. Only its last day has one.
    """

    day: date
    n_quotes: int
    n_sales: int
    earned: float
    gain: Tally
    loss: Tally | None = None
    guardrail: Tally | None = None
    lift: float | None = None
    sketch: list[float] | None = None


@dataclass(frozen=True, kw_only=True)
class Account:
    """Whose entries they are. Only those of one account may be added up."""

    policy: Annotated[Name, "the policy's name"]
    policy_version: Annotated[int, "the version of its definition"]
    segment: Annotated[Name, "the segment"]
    terms_hash: Annotated[Hash, "the hash of the method, the settings and what is compared"]

    @property
    def account(self) -> "Account":
        """Of a span or a count."""
        return Account(**{each.name: getattr(self, each.name) for each in fields(Account)})


@dataclass(frozen=True, kw_only=True)
class Span(Account):
    """Days that were weighed together, from one window of quotes."""

    first_day: Annotated[date, "the span's first day"]
    last_day: Annotated[date, "the last of its days that were read"]
    since: Annotated[LargeCount, "the time from which quotes count, in microseconds since 1970"]
    is_closed: Annotated[bool, "whether it is whole, and comes from its own quotes alone"]
    inputs_hash: Annotated[Hash, "the hash of the quotes, prices and code that it came from"] = ""
    n_priced: Annotated[int, "the quotes that a live policy priced in it, compared or not"] = 0
    evidence: Annotated[Evidence | None, "what a launch's entries rest on"] = None
    doubt: Annotated[str | None, "why its days do not count, if they do not"] = None
    day_hashes: Annotated[dict[date, str], "each day's rows in the source, as a hash"] = field(
        default_factory=dict
    )
    days: Annotated[list[Day], "its entries"] = field(default_factory=list)

    def corrected(self, hashes: Mapping[date, str], first: date, last: date) -> list[date]:
        """Its days that differ in a later reading of the days from `first` to `last`."""
        first, last = max(first, self.first_day), min(last, self.last_day)
        if first > last:
            return []
        days = (x for x in self.day_hashes.keys() | hashes.keys() if first <= x <= last)
        return sorted(x for x in days if self.day_hashes.get(x) != hashes.get(x))


@dataclass(frozen=True, kw_only=True)
class Count(Account):
    """What nights have seen of an account that its spans do not show."""

    read_from: Annotated[date, "the first day of the earliest window"]
    marks: Annotated[dict[date, Mark], "the last days of void windows, and the ends of counts"]
    restarts: Annotated[dict[date, Restart], "the days on which the count began again, and why"]
    launches: Annotated[dict[str, bool], "the live policies, and whether each changes its quotes"]
    sample: Annotated[dict[str, list[float]], "some quotes' prices, which show a rewritten policy"]
    old_snapshot: Annotated[str | None, "the snapshot of the quotes before its launch"] = None
