"""A result as it is stored and shown: an evaluation or a failure, and whose it is."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Annotated, Any, Literal

import pydantic

from bope_batch.results.evaluation import Evaluation, ModelWarning
from bope_batch.results.fields import Hash, Money, Name, Share, Word, declared
from bope_batch.results.ledger import Setback

# The segment of every result when no segment column is configured.
ALL_QUOTES = "all"
# Raise it when a release moves the figures for the same quotes and settings. Alerts and charts
# never compare across it, and the ledger's entries are never added across it.
METHOD_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Key:
    """Whose result it is. One from a file of quotes has only a policy."""

    as_of: Annotated[date | None, "the night"] = None
    segment: Annotated[Name, "the segment; `all` without a segment column"] = ALL_QUOTES
    policy: Annotated[Name, "the policy's name"]
    policy_version: Annotated[int, "the version of its definition"] = 1

    @property
    def night(self) -> date:
        """`as_of`, for a row that is known to be a night's."""
        assert self.as_of is not None
        return self.as_of


@dataclass(frozen=True, kw_only=True)
class Context:
    """What is shown beside a row and not stored with it."""

    owner: Annotated[str | None, "who answers for the policy"] = None
    policy_state: Annotated[str | None, "its state, if this is its current version"] = None
    description: Annotated[str | None, "what it is for, if this is its current version"] = None
    backfill: Annotated[bool, "whether a backfill published the row"] = False
    true_revenue: Annotated[Money | None, "the policy's revenue, if a simulator knows it"] = None
    true_lift: Annotated[Money | None, "its lift, if a simulator knows it"] = None


@dataclass(frozen=True, kw_only=True)
class Entry(Context, Key):
    """What every row has, whether or not the policy could be evaluated."""

    run_id: Annotated[int, "the run that published it"] = 0
    solver: Annotated[Word | None, "the solver"] = None
    training_days: Annotated[int | None, "the days of the earlier window fitted on, if any"] = None
    comparisons: Annotated[int, "the policy-segment pairs judged together"] = 1
    snapshot_hash: Annotated[Hash, "the hash of the quotes"] = ""
    settings_hash: Annotated[Hash, "the hash of the settings"] = ""
    prices_hash: Annotated[Hash | None, "the hash of the policy's prices"] = None
    baseline_hash: Annotated[Hash | None, "the hash of the baseline's prices"] = None
    inputs_hash: Annotated[Hash | None, "all that a rerun compares before keeping the row"] = None
    method_version: Annotated[int, "the method's version; 1 is release 1.0's"] = METHOD_VERSION
    trained_through: Annotated[
        date | None, "the last day of quotes that it or its baseline saw"
    ] = None
    stale: Annotated[bool, "whether loading had stalled, so that the quotes are old"] = False

    live_since: Annotated[date | None, "the day that it went live, if it was live by then"] = None
    confirmed: Annotated[bool | None, "whether it is better, however often one looks"] = None
    confirmed_lower_bound: Annotated[
        Money | None, "a lower bound on the verdict's lift that holds on all nights at once"
    ] = None
    confirmed_quotes: Annotated[int | None, "the quotes behind that bound, each once"] = None
    confirmed_since: Annotated[date | None, "the day of the first of those quotes"] = None
    unconfirmed_by: Annotated[
        Setback | None, "what last ended or held up the count, unless it is confirmed"
    ] = None
    counted: Annotated[dict[str, Any] | None, "release 1.1's sums behind that bound"] = None


@dataclass(frozen=True)
class PriceBin:
    """One of the equal bins on which the logged prices and the policy's are counted."""

    price_from: Annotated[float, "its lower edge; the first bin also counts the prices below"]
    price_to: Annotated[float, "its upper edge; the last bin also counts the prices above"]
    logged_share: Annotated[Share, "the share of the logged prices in it"]
    candidate_share: Annotated[Share, "the share of the policy's prices in it"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Evaluation, Entry):
    """A policy's evaluation on one segment."""

    status: Annotated[Literal["ok"], "`ok`; `failed` or `waiting` if it has no figures"] = "ok"
    price_bins: Annotated[tuple[PriceBin, ...], "how the prices are spread"] = ()


@dataclass(frozen=True, kw_only=True)
class Failure(Entry):
    """A policy that could not be evaluated on one segment.

    One that is `waiting` has no quotes after its `trained_through` yet, which is no fault.
    """

    status: Literal["failed", "waiting"] = "failed"
    error: Annotated[str, "why it has no figures"]
    n_quotes: int
    epsilon: float
    model: Word
    warnings: tuple[ModelWarning, ...] = ()


Row = Result | Failure


def as_row(result: Evaluation, policy: str) -> Result:
    return result if isinstance(result, Result) else Result(**vars(result), policy=policy)


_EITHER = declared(Result) | {"error": declared(Failure)["error"]}
# The fields that the warehouse keeps, the repeated ones in tables of their own.
STORED = {name: field for name, field in _EITHER.items() if name not in declared(Context)}

_ROW: pydantic.TypeAdapter[Row] = pydantic.TypeAdapter(
    Annotated[Row, pydantic.Field(discriminator="status")], config={"allow_inf_nan": False}
)


def parse_row(values: Mapping[str, Any]) -> Row:
    """The row that a table or a JSON file holds. A figure that is not finite is an error."""
    if values.get("method_version") == 1 and values.get("assumptions"):
        # Release 1.0 had no such setting, and trusted price differences over time.
        values = {**values, "assumptions": {**values["assumptions"], "stable_market": True}}
    return _ROW.validate_python(values)


def plain_row(row: Row) -> dict[str, Any]:
    """A row's values for a table or a JSON file, with None for a failure's figures.

    A detail that has no `name` is told from the next by its `number`.
    """
    values = dict.fromkeys(_EITHER) | asdict(row)
    for name in (name for name, field in STORED.items() if field.repeated):
        details = enumerate(values[name] or ())
        values[name] = [each if "name" in each else {"number": i, **each} for i, each in details]
    return values
