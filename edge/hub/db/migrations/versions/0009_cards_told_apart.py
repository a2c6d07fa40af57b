"""Keep which of a token's blocks belong to which truck, where it has had several cards."""

from alembic import op
from sqlalchemy import BigInteger, Integer, LargeBinary, select

from edge.hub.db.tables import chain_breaks, key, required
from edge.hub.index import cards

revision, down_revision = "0009", "0008"


# fmt: off
def upgrade() -> None:
    op.create_table(
        "card_chains", key("truck"), required("through", BigInteger), required("settled", Integer),
        required("chains", LargeBinary), required("clocks", LargeBinary),
    )
    connection = op.get_bind()
    for truck in connection.scalars(select(chain_breaks.c.truck).distinct()).all():
        cards.tell_apart(connection, truck)
# fmt: on
