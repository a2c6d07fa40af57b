"""Opens the hub's store, on SQLite or PostgreSQL, and brings it up to date."""

import re
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cache, lru_cache
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

from sqlalchemy import (
    Connection,
    Engine,
    QueuePool,
    Table,
    TextClause,
    create_engine,
    exc,
    func,
    inspect,
    select,
    text,
)

from edge.errors import Failure, InputError
from edge.hub.db import layout
from edge.hub.db.layout import is_url
from edge.hub.db.tables import versions
from edge.store import schema
from edge.store.history import Query

CONNECTIONS = 8  # of each process, and as many again in a rush
STORE_IS_DOWN = exc.OperationalError, exc.TimeoutError  # or busy: the same work may yet succeed


class Database:
    def __init__(self, engine: Engine) -> None:
        self._engine, self.is_sqlite = engine, engine.dialect.name == "sqlite"
        self._reader: Engine = engine.execution_options(isolation_level="AUTOCOMMIT")
        # SQLite's own wait for its one writer polls, and may starve a thread.
        self._turn: AbstractContextManager[object] = nullcontext()
        if self.is_sqlite:
            self._reader, self._turn = engine, threading.Lock()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Committed durably when the block ends. Never open one inside another."""
        with self._turn, self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def reading(self) -> Connection:
        """A connection, for a `with`, that holds up no writer."""
        return self._reader.connect()

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with self.reading() as connection:
            return query_on(connection)(sql, values)

    def close(self) -> None:
        self._engine.dispose()


def query_on(connection: Connection) -> Query:
    """Run plain SQL with `?` for each value, as the code that also reads trucks' stores does."""

    def query(sql: str, values: Sequence[object]) -> list[Any]:
        result = connection.execute(_text(sql), {f"v{at}": it for at, it in enumerate(values)})
        return [tuple(row) for row in result] if result.returns_rows else []

    return query


@lru_cache(256)
def _text(sql: str) -> TextClause:
    numbers = count()
    return text(re.sub(r"\?", lambda _: f":v{next(numbers)}", sql))


def insert_into(connection: Connection, table: Table) -> Any:
    """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return _insert(connection.dialect.name, table)


def _insert(dialect: str, table: Table) -> Any:
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, object]]) -> None:
    """Insert rows, or set the given columns of those that are there."""
    if rows:
        connection.execute(_upsert(connection.dialect.name, table, tuple(rows[0])), rows)


@cache
def _upsert(dialect: str, table: Table, names: tuple[str, ...]) -> Any:
    new = _insert(dialect, table)
    changed = {name: new.excluded[name] for name in names if not table.c[name].primary_key}
    return new.on_conflict_do_update(index_elements=list(table.primary_key), set_=changed)


def take_turn(connection: Connection) -> None:
    """Wait for every other transaction that has called this to end."""
    connection.execute(select(versions).where(versions.c.version == 1).with_for_update())


def as_it_is(where: str, create: bool) -> Database:
    """Open a store, and leave its tables as they are."""
    return Database(_postgres(where) if is_url(where) else _sqlite(Path(where), create))


def connect(where: str, create: bool = True, revision: str = "head") -> Database:
    db = as_it_is(where, create)
    try:
        with db.transaction() as connection:
            migrate(connection, revision)
    except BaseException:
        db.close()
        raise
    return db


def migrate(connection: Connection, revision: str) -> None:
    """Bring a store up to `revision`, in the caller's transaction: all the steps or none."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"PRAGMA application_id = {schema.HUB_ID}")
    else:
        connection.execute(select(func.pg_advisory_xact_lock(schema.HUB_ID)))
    is_new = not inspect(connection).has_table("versions")
    had = None if is_new else layout.revision_of(query_on(connection))
    if had == layout.revisions()[-1]:
        return
    from alembic import command, config

    alembic = config.Config(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(layout.MIGRATIONS).replace("%", "%%"))
    if had == "0001":
        command.stamp(alembic, had)
    command.upgrade(alembic, revision)


def _sqlite(path: Path, create: bool) -> Engine:
    def opened() -> sqlite3.Connection:
        connection = sqlite3.connect(
            path, timeout=30, check_same_thread=False, isolation_level=None
        )
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    if not (create or path.is_file()):
        raise InputError(f"{path}: there is no such store")
    try:
        with closing(opened()) as first:
            if schema.kind_of(first, path) == schema.TRUCK_ID:
                raise InputError(f"{path}: is a truck's store, not a hub's")
            first.execute("PRAGMA journal_mode = WAL")
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
    return create_engine("sqlite://", creator=opened, poolclass=QueuePool, max_overflow=-1)


def _postgres(url: str) -> Engine:
    try:
        import psycopg
    except ImportError:
        raise InputError("PostgreSQL needs an extra: pip install 'coldhop[postgres]'") from None
    try:
        psycopg.connect(url, connect_timeout=10).close()
    except psycopg.Error as error:
        cause = re.sub(r"://\S*@", "://", str(error)).strip().partition("\n")[0]
        raise Failure(f"cannot reach PostgreSQL: {cause}") from None
    # libpq reads the URL, since it knows forms that SQLAlchemy does not.
    return create_engine(
        "postgresql+psycopg://",
        creator=lambda: psycopg.connect(url, connect_timeout=10),
        pool_size=CONNECTIONS,
        max_overflow=CONNECTIONS,
        pool_timeout=10,
        hide_parameters=True,
    )
