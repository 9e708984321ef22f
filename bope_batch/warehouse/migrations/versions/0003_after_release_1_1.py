"""The release after 1.1: the ledger, holdouts, what a launch earned, who pays more, and menus."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from bope_batch.warehouse.column_types import exact_text, long_text

revision = "0003"
down_revision = "0002"

NAME = exact_text(200)
WORD = sa.String(40)
HASH = sa.String(64)
TEXT = long_text()
JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    _add("bope_arm_comparisons", share=sa.Double)
    _add("bope_curves", withheld=sa.Boolean, per=WORD, outcome=WORD)
    _add("bope_alerts", method_version=sa.Integer)
    _add("bope_policies", holdout=NAME)
    worth = dict.fromkeys(("worth_per_30_days", "worth_per_30_days_lower_bound"), sa.Double)
    _add("bope_results", live_since=sa.Date, unconfirmed_by=WORD, **worth, per=WORD, outcome=WORD)
    _add("bope_results", verdict_reason=WORD)
    _add(
        "bope_realized",
        holdout=NAME,
        basis=WORD,
        evidence=WORD,
        compared_quotes=sa.BigInteger,
        realized_baseline=sa.Double,
        realized_lift=sa.Double,
        realized_lift_lower_bound=sa.Double,
        realized_lift_upper_bound=sa.Double,
        realized_total=sa.Double,
        realized_total_lower_bound=sa.Double,
        **worth,
        safely_worse=sa.Boolean,
        pilot=sa.Boolean,
        promised_baseline=sa.Double,
        promised_lift=sa.Double,
        promised_lift_lower_bound=sa.Double,
        promise=WORD,
        note=TEXT,
        per=WORD,
    )
    _create_account_table(
        "bope_ledger",
        sa.Column("first_day", sa.Date, primary_key=True),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("is_closed", sa.Boolean, nullable=False),
        sa.Column("inputs_hash", HASH, nullable=False),
        sa.Column("n_priced", sa.Integer, nullable=False),
        sa.Column("evidence", WORD),
        sa.Column("doubt", TEXT),
        sa.Column("day_hashes", JSON, nullable=False),
        sa.Column("days", JSON, nullable=False),
    )
    _create_account_table(
        "bope_counts",
        sa.Column("read_from", sa.Date, nullable=False),
        sa.Column("marks", JSON, nullable=False),
        sa.Column("restarts", JSON, nullable=False),
        sa.Column("launches", JSON, nullable=False),
        sa.Column("sample", JSON, nullable=False),
        sa.Column("old_snapshot", TEXT),
    )
    _create_detail_table(
        "bope_protected_groups",
        sa.Column("feature", TEXT, nullable=False),
        sa.Column("label", TEXT, nullable=False),
        sa.Column("n_quotes", sa.Integer, nullable=False),
        sa.Column("price_change", sa.Double, nullable=False),
    )
    figures = ("price_change", "logged_sales", "sales_change", "logged_revenue", "lift")
    _create_detail_table(
        "bope_items",
        sa.Column("item", TEXT, nullable=False),
        sa.Column("n_rows", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in figures),
        sa.Column("profit_lift", sa.Double),
        sa.Column("moved_alone", sa.Boolean),
    )


def _create_detail_table(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("as_of", sa.Date, primary_key=True),
        sa.Column("segment", NAME, primary_key=True),
        sa.Column("policy", NAME, primary_key=True),
        sa.Column("policy_version", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        *columns,
        if_not_exists=True,
    )


def _add(table: str, **types: Any) -> None:
    # MariaDB commits each statement by itself, so a migration that was killed may have left some.
    existing = {column["name"] for column in sa.inspect(op.get_bind()).get_columns(table)}
    for name, stored_as in types.items():
        if name not in existing:
            op.add_column(table, sa.Column(name, stored_as))


def _create_account_table(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("policy", NAME, primary_key=True),
        sa.Column("policy_version", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("segment", NAME, primary_key=True),
        sa.Column("terms_hash", HASH, primary_key=True),
        *columns,
        if_not_exists=True,
    )
