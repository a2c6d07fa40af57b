"""What can be known of a hub's store without the hub's libraries."""

from functools import cache
from pathlib import Path

from edge.errors import InputError
from edge.store.history import Query

MIGRATIONS = Path(__file__).with_name("migrations")
WITH_KEYS = "0007"  # the first migration to have `truck_keys`
COUNTED_VERSIONS = 5  # the rows of `versions` in a store that Alembic keeps
WITH_LOGS = "0006"  # the migration that added dropped logs and retention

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
