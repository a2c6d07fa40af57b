"""Release 1's tables."""

from alembic import op

from edge.hub.db.layout import RELEASE_1_TABLES

revision, down_revision = "0001", None


def upgrade() -> None:
    for statement in RELEASE_1_TABLES:
        op.execute(statement)
