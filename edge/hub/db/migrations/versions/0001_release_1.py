"""Release 1's tables."""

from alembic import op

revision, down_revision = "0001", None

TABLES = """
    CREATE TABLE versions (version INTEGER PRIMARY KEY);
    INSERT INTO versions VALUES (1);
    CREATE TABLE trucks (
        name TEXT PRIMARY KEY, token_hash TEXT UNIQUE, blocks BIGINT NOT NULL DEFAULT 0,
        readings BIGINT NOT NULL DEFAULT 0, head BYTEA, status BYTEA, seen_s DOUBLE PRECISION);
    CREATE TABLE operators (name TEXT PRIMARY KEY, token_hash TEXT UNIQUE);
    CREATE TABLE blocks (
        truck TEXT NOT NULL, place BIGINT NOT NULL, seq BIGINT NOT NULL, marked INTEGER NOT NULL,
        prev BYTEA NOT NULL, digest BYTEA NOT NULL, body BYTEA NOT NULL,
        PRIMARY KEY (truck, place), UNIQUE (truck, digest));
    CREATE INDEX marked_blocks ON blocks (truck, place) WHERE marked = 1;
    CREATE TABLE dispatches (
        id TEXT PRIMARY KEY, truck TEXT NOT NULL, trip TEXT NOT NULL, operator TEXT NOT NULL,
        sent_s DOUBLE PRECISION NOT NULL, taken INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX waiting_dispatches ON dispatches (truck) WHERE taken = 0;
    CREATE TABLE outside (
        sensor TEXT NOT NULL, utc_s DOUBLE PRECISION NOT NULL, temp_c DOUBLE PRECISION NOT NULL,
        humidity_pct DOUBLE PRECISION, battery_pct INTEGER, shipment TEXT,
        received_us BIGINT NOT NULL, PRIMARY KEY (sensor, utc_s));
    CREATE INDEX outside_by_shipment ON outside (shipment, utc_s);
    CREATE INDEX outside_by_arrival ON outside (received_us)
""".split(";")  # noqa: SIM905


def upgrade() -> None:
    for statement in TABLES:
        op.execute(statement)
