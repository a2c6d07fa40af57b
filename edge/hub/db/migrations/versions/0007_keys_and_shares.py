"""The keys that trucks sign with, and the links that share a delivery's record."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, LargeBinary, Text

from edge.hub.db.tables import key, required

revision, down_revision = "0007", "0006"


# fmt: off
def upgrade() -> None:
    op.create_table(
        "truck_keys", key("truck"), key("key", LargeBinary), required("source"),
        required("noted_s", Double), Column("place", BigInteger),
    )
    op.create_table(
        "shares", key("id"), Column("token_hash", Text, unique=True, nullable=False),
        required("record"), required("trip_id"), required("place", BigInteger), required("stop"),
        required("author"), required("made_s", Double), required("expires_s", Double),
        Column("revoked_s", Double),
    )
    op.create_index("shares_by_delivery", "shares", ["record", "place"])
# fmt: on
