"""Users, their roles and passwords, and their sessions."""

import secrets
import threading
import time
from functools import cache
from typing import Literal, NamedTuple, get_args

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, delete, func, insert, select, update

from edge.errors import InputError
from edge.hub.access import accounts
from edge.hub.db import changes
from edge.hub.db.database import Database, insert_into, take_turn, upsert
from edge.hub.db.tables import operators, sessions, sign_in_tries, users
from edge.hub.db.values import check_name, storable, token_hash

Role = Literal["viewer", "dispatcher", "admin"]  # each may do all that the one before it may
ROLES: tuple[Role, ...] = get_args(Role)
PASSWORD_CHARS = 12, 200
SESSION_S = 14 * 86400.0
TRIES_S = 15 * 60.0
TRIES_FOR_NAME = 5
TRIES_FOR_ADDRESS = 50  # a whole office may share one

_hasher = PasswordHasher()
_hashing = threading.Semaphore(2)  # each hash takes 64 MiB


class Person(NamedTuple):
    name: str
    role: Role

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


class TooManyTries(Exception):
    pass


def new_password() -> str:
    return "-".join(secrets.token_hex(3) for _ in range(4))


def save(db: Database, name: str, role: str | None, password: str | None, author: str) -> None:
    """Add a user, or change what is given of one. A new password ends their sessions."""
    check_name(name := name.strip().lower())
    if role is not None and role not in ROLES:
        raise InputError(f"{role!r}: a role is viewer, dispatcher or admin")
    row: dict[str, object] = {}
    if password is not None:
        least, most = PASSWORD_CHARS
        if not least <= len(password) <= most:
            raise InputError(f"a password has {least} to {most} characters")
        with _hashing:
            row["password_hash"] = _hasher.hash(password.encode(errors="replace"))
    with db.transaction() as connection:
        take_turn(connection)
        was = connection.scalar(select(users.c.role).where(users.c.name == name))
        if was is None and password is None:
            raise InputError(f"the hub has no user {name!r}")
        row["role"] = role = role or was or "admin"
        if was is None:
            connection.execute(insert(users), row | {"name": name})
            changes.log(connection, author, f"Added {name} as {role}")
            return
        connection.execute(update(users).where(users.c.name == name).values(row))
        if role != was:
            _keep_an_admin(connection, was)
            changes.log(connection, author, f"Changed {name} from {was} to {role}")
        if password is not None:
            connection.execute(delete(sessions).where(sessions.c.name == name))
            connection.execute(delete(sign_in_tries).where(sign_in_tries.c.who == f"name/{name}"))
            changes.log(connection, author, f"Set a new password for {name}")


def remove(db: Database, name: str, author: str) -> None:
    with db.transaction() as connection:
        take_turn(connection)
        gone = delete(users).where(users.c.name == storable(name)).returning(users.c.role)
        if (was := connection.scalar(gone)) is None:
            raise InputError(f"the hub has no user {name!r}")
        _keep_an_admin(connection, was)
        connection.execute(delete(sessions).where(sessions.c.name == name))
        changes.log(connection, author, f"Removed {name}")


def _keep_an_admin(connection: Connection, was: str) -> None:
    admins = select(func.count()).where(users.c.role == "admin")
    if was == "admin" and not connection.scalar(admins):
        raise InputError("that is the only admin: make another first")


def everyone(db: Database) -> list[Person]:
    with db.reading() as connection:
        listed = select(users.c.name, users.c.role).order_by(users.c.name)
        return [Person(*row) for row in connection.execute(listed)]


def sign_in(db: Database, name: str, password: str, address: str) -> str | None:
    """Open a session and return its token, or None if the name or the password is wrong.

    An operator's token will do as the password, to read. Raises TooManyTries.
    """
    name = storable(name.strip().lower(), 100)
    by_name, by_address = f"name/{name}", f"address/{storable(address, 100)}"
    # Counted before the check, so that many at once get no more tries than one after another.
    _spend_try(db, by_address, TRIES_FOR_ADDRESS)
    _spend_try(db, by_name, TRIES_FOR_NAME)
    row: dict[str, object] = {"name": name}
    if operator := accounts.bearer(db, "operators", password.strip()):
        row = {"name": operator, "operator_hash": token_hash(password.strip())}
    elif not _is_password(db, name, password):
        return None
    token, now_s, tries = secrets.token_urlsafe(32), time.time(), sign_in_tries.c
    with db.transaction() as connection:
        if operator:  # which proves nothing about the name that was typed
            forgiven = tries.who.in_([by_name, by_address])
        else:
            connection.execute(delete(sign_in_tries).where(tries.who == by_name))
            forgiven = tries.who.in_([by_address])
        connection.execute(update(sign_in_tries).where(forgiven).values(tries=tries.tries - 1))
        connection.execute(delete(sessions).where(sessions.c.expires_s < now_s))
        row |= {"token_hash": token_hash(token), "expires_s": now_s + SESSION_S}
        upsert(connection, sessions, [row])
    return token


def _spend_try(db: Database, who: str, most: int) -> None:
    now_s, c = time.time(), sign_in_tries.c
    with db.transaction() as connection:
        connection.execute(delete(sign_in_tries).where(c.since_s < now_s - TRIES_S))
        tries = connection.scalar(
            insert_into(connection, sign_in_tries)
            .values(who=who, tries=1, since_s=now_s)
            .on_conflict_do_update(index_elements=[c.who], set_={"tries": c.tries + 1})
            .returning(c.tries)
        )
    if tries is None or tries > most:
        raise TooManyTries


def _is_password(db: Database, name: str, password: str) -> bool:
    with db.reading() as connection:
        hashed = connection.scalar(select(users.c.password_hash).where(users.c.name == name))
    try:
        with _hashing:  # an unknown name takes as long, so the time gives no name away
            _hasher.verify(hashed or _nobodys_hash(), password.encode(errors="replace"))
    except VerificationError:
        return False
    return hashed is not None


@cache
def _nobodys_hash() -> str:
    return _hasher.hash(secrets.token_bytes())


def signed_in(db: Database, token: str) -> Person | None:
    found = (
        select(sessions.c.name, sessions.c.operator_hash, users.c.role, operators.c.token_hash)
        .outerjoin(users, users.c.name == sessions.c.name)
        .outerjoin(operators, operators.c.token_hash == sessions.c.operator_hash)
        .where(sessions.c.token_hash == token_hash(token), sessions.c.expires_s > time.time())
    )
    with db.reading() as connection:
        row = connection.execute(found).first()
    if row and row.operator_hash:
        return Person(row.name, "viewer") if row.token_hash else None
    return Person(row.name, row.role) if row and row.role else None


def sign_out(db: Database, token: str) -> None:
    with db.transaction() as connection:
        connection.execute(delete(sessions).where(sessions.c.token_hash == token_hash(token)))


def knows_password(db: Database, name: str, password: str) -> bool:
    """Check a signed-in user's password again. It counts as a try, so raises TooManyTries."""
    _spend_try(db, f"name/{name}", TRIES_FOR_NAME)
    return _is_password(db, name, password)
