"""The release after 1.1: each arm's share, and whether a warning voids a curve."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table, column in [
        ("bope_arm_comparisons", sa.Column("share", sa.Double)),
        ("bope_curves", sa.Column("withheld", sa.Boolean)),
    ]:
        # MariaDB commits each statement by itself, so a migration that was killed may have left it.
        existing = sa.inspect(op.get_bind()).get_columns(table)
        if all(each["name"] != column.name for each in existing):
            op.add_column(table, column)
