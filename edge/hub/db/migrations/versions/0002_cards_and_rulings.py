"""Tell a token's cards apart, and follow what becomes of each dispatch."""

import msgspec
from alembic import op

from edge.core.trip import Trip
from edge.hub.db.database import query_on
from edge.hub.db.layout import CHAIN_BREAKS
from edge.hub.db.values import storable
from edge.hub.dispatch import tag_claims
from edge.store.history import Query

revision, down_revision = "0002", "0001"

CARDS = f"""
    CREATE TABLE chain_breaks (
        truck TEXT NOT NULL, place BIGINT NOT NULL, PRIMARY KEY (truck, place));
    INSERT INTO chain_breaks {CHAIN_BREAKS};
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
    query = query_on(op.get_bind())
    # A store from before Alembic may have had some of these steps already.
    ((done,),) = query("SELECT count(*) FROM versions", [])
    for script in (CARDS, RULINGS)[done - 1 :]:
        for statement in script.split(";"):
            op.execute(statement)
    if done < 4:
        _index_dispatches(query)
    for version in range(done + 1, 6):
        query("INSERT INTO versions VALUES (?)", [version])


def _index_dispatches(query: Query) -> None:
    """Fill in the id, departure and tags of each trip that release 1 kept only as a document."""
    sql, after = "SELECT id, trip, sent_s FROM dispatches WHERE id > ? ORDER BY id LIMIT 200", ""
    while rows := query(sql, [after]):
        for after, document, sent_s in rows:
            try:
                trip = msgspec.json.decode(document, type=Trip)
            except msgspec.DecodeError:
                continue  # it is still handed over, and the truck says what is wrong with it
            query(
                "UPDATE dispatches SET trip_id = ?, depart_s = ? WHERE id = ?",
                [storable(trip.id), trip.depart.timestamp() if trip.depart else None, after],
            )
            tag_claims.claim(query, after, trip, tag_claims.day_of(trip, sent_s))
