"""Each truck's zones as Samsara last gave them, and the lease of whoever asks it."""

from alembic import op
from sqlalchemy import Double, LargeBinary

from edge.hub.db.tables import key, required

revision, down_revision = "0005", "0004"


# fmt: off
def upgrade() -> None:
    op.create_table("reefer_zones", key("truck"), required("zones", LargeBinary))
    op.create_table("leases", key("job"), required("holder"), required("until_s", Double))
# fmt: on
