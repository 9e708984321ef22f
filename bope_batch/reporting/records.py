"""What the table, the report and the export are drawn from, with or without a warehouse."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import Basis
from bope_batch.results.proposals import ArmVerdicts, Suggestion
from bope_batch.results.rows import Result, Row
from bope_batch.results.track_record import TrackRecord

State = Literal["raised", "recovered", "closed", "announced"]
# The kind of alert that is sent first and alone: a live policy is safely worse than the old prices.
URGENT = "live_worse"


@dataclass(frozen=True, kw_only=True)
class Alert:
    """A change of state: a row of `bope_alerts`. A `closed` one ends an alert and tells no one.

    One that is `announced` is good news: it is sent once, and is never open.

    Attributes:
        method_version: That of the result which it is about. Releases up to 1.1 stored none.
        is_open: Whether it was raised and has not ended. Only a stored alert knows.
        concerns: The policies whose recipients also hear of an alert about the market. Not stored.
    """

    as_of: date
    kind: str
    state: State
    title: str
    body: str
    policy: str | None = None
    policy_version: int | None = None
    segment: str | None = None
    settings_hash: str | None = None
    method_version: int | None = None
    value_before: float | None = None
    value_after: float | None = None
    cause: str | None = None
    is_open: bool = False
    concerns: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Night:
    """Everything that one report shows.

    Attributes:
        data_quality: The rows `read` and `kept`, and those left out under each reason's words.
        features: The names of the features, if they are known.
        notes: What the reader should know of the quotes, or of a later run that did not publish.
        reading_notes: How a file was read, where that is no cause for doubt.
        history: Results of this and earlier nights, oldest first.
        alerts: Those that are open or recent, oldest first.
        arms: A file's price test, if no policy was given.
        basis: What the curve is judged by, if there are no rows to say.
        suggestion: What `bope suggest` found, if its result is the one row.
    """

    title: str
    rows: Sequence[Row]
    data_quality: Mapping[str, int] = field(default_factory=dict)
    features: Sequence[str] | None = None
    notes: Sequence[str] = ()
    reading_notes: Sequence[str] = ()
    as_of: date | None = None
    window: tuple[datetime, datetime] | None = None
    history: Sequence[Row] = ()
    alerts: Sequence[Alert] = ()
    track_record: Sequence[TrackRecord] = ()
    curves: Sequence[Curve] = ()
    suggestion: Suggestion | None = None
    arms: ArmVerdicts | None = None
    basis: Basis = "revenue"

    @property
    def other_notes(self) -> list[str]:
        """The notes that no row carries as a warning."""
        carried = {warning.message for row in self.rows for warning in row.warnings}
        return [note for note in self.notes if note not in carried]


def evaluated(rows: Iterable[Row]) -> list[Result]:
    """The rows that have figures."""
    return [row for row in rows if isinstance(row, Result)]


def series_of(row: Row | Alert) -> tuple[object, ...]:
    """Results may be compared from night to night only when this and their method are the same."""
    return row.policy, row.segment, row.policy_version, row.settings_hash
