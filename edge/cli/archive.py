"""Opens a truck's or a hub's store for reading, whichever it turns out to be."""

import contextlib
import sqlite3
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from edge.errors import InputError
from edge.formats.options import listing
from edge.hub.db import layout
from edge.hub.index import reading
from edge.store import ed25519, key_file, schema
from edge.store.history import Query, Record


class Archive(NamedTuple):
    records: list[Record]
    hub: Query | None  # where the store is a hub's


def open_archive(where: str, truck: str | None = None) -> Archive:
    if layout.is_url(where):
        if not find_spec("sqlalchemy"):
            raise InputError("PostgreSQL needs an extra: pip install 'coldhop[postgres]'")
        from edge.hub.db.database import connect

        return _of_hub(connect(where).query, truck)
    path = Path(where)

    def query(sql: str, values: Sequence[object]) -> list[Any]:
        try:
            return list(connection.execute(sql, list(values)))
        except sqlite3.Error as error:
            raise InputError(f"{path}: is damaged: {error}") from None

    try:
        connection = schema.read_only(path)
        kind = schema.kind_of(connection, path)
        if kind == schema.HUB_ID:
            layout.revision_of(query)
            return _of_hub(query, truck)
        if kind is None:
            return Archive([], None)
        schema.version_of(connection, path)
        connection.execute("BEGIN")  # one view, though the agent goes on writing
        pruned = sum(it for (it,) in query("SELECT seq FROM cursors WHERE name = 'pruned'", []))
        head = next((it for (it,) in query("SELECT digest FROM head", [])), None)
    except sqlite3.Error as error:
        raise InputError(f"{path}: is not a coldhop store, or is damaged: {error}") from None
    record = Record(query, pruned_through=pruned, head=head)
    with contextlib.suppress(OSError, ValueError):  # only the agent's own user may read it
        if secret := key_file.read(path):
            record.keys, record.must_be_signed = frozenset([ed25519.public_key(secret)]), True
    return Archive([record], None)


def _of_hub(query: Query, truck: str | None) -> Archive:
    records = reading.records(query)
    chosen = [record for record in records if truck in (None, record.truck)]
    if truck and not chosen:
        raise InputError(
            f"--truck: the hub has no {truck!r}; it has {listing([it.truck for it in records])}"
        )
    return Archive(chosen, query)
