"""Every table that the job writes. Those of results are read off `bope_batch.results`."""

from collections.abc import Container, Mapping
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, Date, Double, Integer, Table

from bope_batch.results.curve import Curve, CurvePoint
from bope_batch.results.fields import Field, Kind, declared
from bope_batch.results.ledger import Account, Count, Span
from bope_batch.results.rows import ALL_QUOTES as ALL_QUOTES
from bope_batch.results.rows import STORED, Failure, Key
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse.column_types import UtcTime, exact_text, long_text

MAX_NAME_LENGTH = 200

NAME = exact_text(MAX_NAME_LENGTH)
WORD = sa.String(40)
HASH = sa.String(64)
TEXT = long_text()
JSON = sa.JSON(none_as_null=True)

metadata = sa.MetaData()


# A field is stored by its kind where that is listed, and else by its type.
_TYPES: dict[object, Any] = {
    **{Kind.NAME: NAME, Kind.WORD: WORD, Kind.HASH: HASH, Kind.LARGE_COUNT: sa.BigInteger},
    **{str: TEXT, float: Double, int: Integer, bool: Boolean, date: Date},
}


def _table_of(
    name: str,
    fields: Mapping[str, Field],
    *,
    nullable: Container[str] = (),
    key: str = "",
    owner: Mapping[str, Field] = declared(Key),
) -> Table:
    """The table of records that are named by their `owner`, and by any `key` of their own."""
    table = Table(name, metadata)
    for field in {**owner, **fields}.values():
        if field.repeated:
            continue
        is_key = field.name in (*owner, key)
        may_be_null = not is_key and (field.optional or field.name in nullable)
        stored_as = _TYPES.get(field.kind, _TYPES.get(field.type, JSON))
        options: dict[str, Any] = {"primary_key": is_key, "nullable": may_be_null}
        table.append_column(Column(field.name, stored_as, autoincrement=False, **options))
    return table


def _detail_table(detail: Field) -> Table:
    fields = declared(detail.type)
    key = fields.get("name", Field("number", int))
    return _table_of(f"bope_{detail.name}", {key.name: key, **fields}, key=key.name)


policies = Table(
    "bope_policies",
    metadata,
    Column("name", NAME, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("owner", NAME, nullable=False),
    Column("state", WORD, nullable=False),
    Column("description", TEXT),
    Column("live_since", Date),
    Column("updated_at", UtcTime, nullable=False),
    Column("holdout", NAME),
)

policy_versions = Table(
    "bope_policy_versions",
    metadata,
    Column("policy", NAME, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("definition", JSON, nullable=False),
    Column("created_at", UtcTime, nullable=False),
)

runs = Table(
    "bope_runs",
    metadata,
    Column("run_id", Integer, primary_key=True),
    Column("as_of", Date, nullable=False, index=True),
    Column("backfill", Boolean, nullable=False),
    Column("started_by", TEXT, nullable=False),
    Column("status", WORD, nullable=False),
    Column("step", WORD, nullable=False),
    Column("error", TEXT),
    Column("started_at", UtcTime, nullable=False),
    Column("finished_at", UtcTime),
    Column("code_version", HASH, nullable=False),
    Column("settings_hash", HASH, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("window_start", UtcTime),
    Column("window_end", UtcTime),
    Column("snapshot", TEXT),
    Column("snapshot_hash", HASH),
    Column("training_snapshot", TEXT),
    Column("data_docs", TEXT),
    Column("warnings", JSON),
    Column("rows_read", Integer),
    Column("rows_kept", Integer),
    Column("n_results", Integer),
    Column("n_failed", Integer),
    Column("n_reused", Integer),
    sqlite_autoincrement=True,
)

data_quality = Table(
    "bope_left_out",
    metadata,
    Column("run_id", Integer, primary_key=True, autoincrement=False),
    Column("reason", NAME, primary_key=True),
    Column("n_rows", Integer, nullable=False),
    Column("quarantined", Boolean, nullable=False),
)

# The run whose results stand for each date. Readers join through it, and so never mix two runs.
nights = Table(
    "bope_nights",
    metadata,
    Column("as_of", Date, primary_key=True),
    Column("run_id", Integer, nullable=False),
    Column("published_at", UtcTime, nullable=False),
)

# What a failure lacks, what only a failure has, and what a migration added to existing rows.
_NULLABLE = {*STORED} - {*declared(Failure)} | {"error", "method_version", "stale"}
results = _table_of("bope_results", STORED, nullable=_NULLABLE)
sa.Index("ix_bope_results_run_id", results.c.run_id)
# The table of each repeated field of a result, by the field's name.
details = {name: _detail_table(field) for name, field in STORED.items() if field.repeated}
track_record = _table_of("bope_realized", declared(TrackRecord), nullable=["realized_revenue"])
ledger = _table_of("bope_ledger", declared(Span), key="first_day", owner=declared(Account))
counts = _table_of("bope_counts", declared(Count), owner=declared(Account))

_OF_A_SEGMENT = {name: declared(Curve)[name] for name in ("as_of", "segment")}
curves = _table_of("bope_curves", declared(Curve), owner=_OF_A_SEGMENT)
curve_points = _table_of(
    "bope_curve_points",
    {"number": Field("number", int), **declared(CurvePoint)},
    key="number",
    owner=_OF_A_SEGMENT,
)

alerts = Table(
    "bope_alerts",
    metadata,
    Column("alert_id", Integer, primary_key=True),
    Column("as_of", Date, nullable=False),
    Column("kind", WORD, nullable=False),
    Column("state", WORD, nullable=False),
    Column("policy", NAME),
    Column("policy_version", Integer),
    Column("segment", NAME),
    Column("settings_hash", HASH),
    Column("value_before", Double),
    Column("value_after", Double),
    Column("cause", TEXT),
    Column("title", TEXT, nullable=False),
    Column("body", TEXT, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("method_version", Integer),
)

# A channel is stored by its name in bope.toml, because its address holds a secret.
deliveries = Table(
    "bope_deliveries",
    metadata,
    Column("alert_id", Integer, primary_key=True, autoincrement=False),
    Column("channel", NAME, primary_key=True),
    Column("status", WORD, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", TEXT),
    Column("attempted_at", UtcTime),
    Column("reached", TEXT),  # hashes of the recipients who have it, while others do not
)
