"""Tokens for trucks and operators. Only their hashes are kept."""

from typing import Literal

from sqlalchemy import bindparam, select, update

from edge.errors import InputError
from edge.hub.access import truck_keys
from edge.hub.db import changes
from edge.hub.db.database import Database, upsert
from edge.hub.db.tables import operators, trucks
from edge.hub.db.values import check_name, new_token, storable, token_hash

Role = Literal["trucks", "operators"]
TABLES = {"trucks": trucks, "operators": operators}
_BEARERS = {
    role: select(table.c.name).where(table.c.token_hash == bindparam("hashed"))
    for role, table in TABLES.items()
}


def enroll(
    db: Database,
    role: Role,
    name: str,
    author: str = changes.COMMAND_LINE,
    key: bytes | None = None,
) -> str:
    """A new token, which replaces any earlier one of that name. `key` is a truck's public one."""
    check_name(name)
    token, keyed = new_token(), f", whose key is {key.hex()}" if key else ""
    with db.transaction() as connection:
        upsert(connection, TABLES[role], [{"name": name, "token_hash": token_hash(token)}])
        if role == "trucks":
            account = update(trucks).where(trucks.c.name == name)
            connection.execute(account.values(token_shared=0, enrolled_place=trucks.c.blocks))
            truck_keys.at_enrolment(connection, name, key)
        changes.log(connection, author, f"Made a token for the {role[:-1]} {name}{keyed}")
    return token


def revoke(db: Database, role: Role, name: str, author: str = changes.COMMAND_LINE) -> None:
    table = TABLES[role]
    with db.transaction() as connection:
        account = update(table).where(table.c.name == storable(name))
        if not connection.execute(account.values(token_hash=None)).rowcount:
            raise InputError(f"{name!r} is not among the hub's {role}")
        changes.log(connection, author, f"Revoked the token of the {role[:-1]} {name}")


def bearer(db: Database, role: Role, token: str) -> str | None:
    with db.reading() as connection:
        name: str | None = connection.scalar(_BEARERS[role], {"hashed": token_hash(token)})
    return name
