"""The release after 1.1: each arm's share, whether a warning voids a curve, an alert's method."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table, column in [
        ("bope_arm_comparisons", sa.Column("share", sa.Double)),
        ("bope_curves", sa.Column("withheld", sa.Boolean)),
        ("bope_alerts", sa.Column("method_version", sa.Integer)),
    ]:
        # MariaDB commits each statement by itself, so a migration that was killed may have left it.
        existing = sa.inspect(op.get_bind()).get_columns(table)
        if all(each["name"] != column.name for each in existing):
            op.add_column(table, column)
