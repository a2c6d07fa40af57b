"""Tell a token's cards apart, and follow what becomes of each dispatch."""

import msgspec
from alembic import op
from sqlalchemy import Connection, func, insert, select, update

from edge.core.trip import Trip
from edge.hub.db.tables import dispatches, versions
from edge.hub.db.values import storable
from edge.hub.dispatch import tag_claims

revision, down_revision = "0002", "0001"

CARDS = """
    CREATE TABLE chain_breaks (
        truck TEXT NOT NULL, place BIGINT NOT NULL, PRIMARY KEY (truck, place));
    INSERT INTO chain_breaks
        SELECT later.truck, later.place FROM blocks AS later JOIN blocks AS earlier
        ON earlier.truck = later.truck AND earlier.place = later.place - 1
        WHERE later.prev != earlier.digest;
    ALTER TABLE trucks ADD COLUMN enrolled_place BIGINT NOT NULL DEFAULT 0;
    ALTER TABLE trucks ADD COLUMN token_shared INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE trucks ADD COLUMN copies INTEGER NOT NULL DEFAULT 0
"""
RULINGS = """
    ALTER TABLE trucks ADD COLUMN agent_release INTEGER;
    ALTER TABLE dispatches ADD COLUMN kind TEXT NOT NULL DEFAULT 'trip';
    ALTER TABLE dispatches ADD COLUMN trip_id TEXT NOT NULL DEFAULT '';
    ALTER TABLE dispatches ADD COLUMN depart_s DOUBLE PRECISION;
    ALTER TABLE dispatches ADD COLUMN offered INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE dispatches ADD COLUMN result TEXT;
    ALTER TABLE dispatches ADD COLUMN why TEXT NOT NULL DEFAULT '';
    ALTER TABLE dispatches ADD COLUMN trip_key TEXT;
    CREATE INDEX dispatches_by_truck ON dispatches (truck, id);
    CREATE INDEX dispatches_by_trip ON dispatches (trip_id, id);
    CREATE TABLE trips (
        truck TEXT NOT NULL, trip_key TEXT NOT NULL, trip_id TEXT NOT NULL,
        depart_s DOUBLE PRECISION, phase TEXT, phase_t DOUBLE PRECISION,
        PRIMARY KEY (truck, trip_key));
    CREATE INDEX trips_by_id ON trips (truck, trip_id);
    CREATE TABLE tag_claims (
        day TEXT NOT NULL, sensor TEXT NOT NULL, dispatch TEXT NOT NULL,
        PRIMARY KEY (day, sensor, dispatch))
"""


def upgrade() -> None:
    connection = op.get_bind()
    # A store from before Alembic may have had some of these steps already.
    done = connection.scalars(select(func.count()).select_from(versions)).one()
    for script in (CARDS, RULINGS)[done - 1 :]:
        for statement in script.split(";"):
            op.execute(statement)
    if done < 4:
        _index_dispatches(connection)
    for version in range(done + 1, 6):
        connection.execute(insert(versions).values(version=version))


def _index_dispatches(connection: Connection) -> None:
    """Fill in the id, departure and tags of each trip that release 1 kept only as a document."""
    page = select(*dispatches.c["id", "trip", "sent_s"]).order_by(dispatches.c.id).limit(200)
    after = ""
    while rows := connection.execute(page.where(dispatches.c.id > after)).all():
        for after, document, sent_s in rows:
            try:
                trip = msgspec.json.decode(document, type=Trip)
            except msgspec.DecodeError:
                continue  # it is still handed over, and the truck says what is wrong with it
            depart_s = trip.depart.timestamp() if trip.depart else None
            sent = update(dispatches).filter_by(id=after)
            connection.execute(sent.values(trip_id=storable(trip.id), depart_s=depart_s))
            tag_claims.claim(connection, after, trip, tag_claims.day_of(trip, sent_s))
