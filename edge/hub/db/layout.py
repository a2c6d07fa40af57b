"""What can be known of a hub's store without the hub's libraries."""

from functools import cache
from pathlib import Path

from edge.errors import InputError
from edge.store.history import Query

MIGRATIONS = Path(__file__).with_name("migrations")
NEEDS_EXTRA = "needs an extra: pip install 'coldhop[hub]'"
WITH_KEYS = "0007"  # the first migration to have `truck_keys`
COUNTED_VERSIONS = 5  # the rows of `versions` in a store that Alembic keeps
WITH_LOGS = "0006"  # the migration that added dropped logs and retention

# Frozen. A hub without its extra still makes these, and a full one then migrates them.
RELEASE_1_TABLES = """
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

# (truck, place) of each block that does not follow the one that came before it.
CHAIN_BREAKS = """
    SELECT later.truck, later.place FROM blocks AS later JOIN blocks AS earlier
    ON earlier.truck = later.truck AND earlier.place = later.place - 1
    WHERE later.prev != earlier.digest"""


def is_url(where: str) -> bool:
    return where.startswith(("postgresql://", "postgres://"))


@cache
def revisions() -> list[str]:
    """List the migrations' ids, oldest first. Each starts its file's name."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def revision_of(query: Query) -> str:
    """Name the last migration that a store has had. Refuses a later release's store."""
    ((count,),) = query("SELECT count(*) FROM versions", [])
    if count < COUNTED_VERSIONS:
        return "0001"  # the next one goes on from wherever the count stands
    revision = str(count)
    if count == COUNTED_VERSIONS:
        ((revision,),) = query("SELECT version_num FROM alembic_version", [])
    if revision not in revisions():
        raise InputError(f"the hub's store is version {revision}, from a later coldhop")
    return revision
