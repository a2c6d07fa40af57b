"""The hub without its extra: it only takes trucks' records, which is all that a demo needs.

It keeps release 1's tables, which a full hub migrates when it first opens the store.
"""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import msgspec

from edge.errors import InputError
from edge.hub.db import layout
from edge.hub.db.sql import check_name, new_token, token_hash
from edge.hub.intake.batches import blocks_of
from edge.store import schema
from edge.sync import wire


@contextlib.contextmanager
def transaction(where: str) -> Iterator[sqlite3.Connection]:
    if layout.is_url(where):
        raise InputError("PostgreSQL needs an extra: pip install 'coldhop[postgres]'")
    try:
        with contextlib.closing(sqlite3.connect(where, timeout=30, isolation_level=None)) as db, db:
            db.execute("BEGIN IMMEDIATE")
            if (kind := schema.kind_of(db, Path(where))) == schema.TRUCK_ID:
                raise InputError(f"{where}: is a truck's store, not a hub's")
            if kind is None:
                db.execute(f"PRAGMA application_id = {schema.HUB_ID}")
                for statement in layout.RELEASE_1_TABLES:
                    db.execute(statement)
            if db.execute("SELECT count(*) FROM versions").fetchone() != (1,):
                raise InputError(f"{where}: writing to a full hub's store {layout.NEEDS_EXTRA}")
            yield db
    except sqlite3.Error as error:
        raise InputError(f"{where}: {error}") from None


def enroll(where: str, role: str, name: str) -> str:
    check_name(name)
    token = new_token()
    with transaction(where) as db:
        db.execute(
            f"INSERT INTO {role} (name, token_hash) VALUES (?, ?)"
            " ON CONFLICT (name) DO UPDATE SET token_hash = excluded.token_hash",
            [name, token_hash(token)],
        )
    return token


def revoke(where: str, role: str, name: str) -> None:
    if not Path(where).is_file():
        raise InputError(f"{where}: there is no such store")
    with transaction(where) as db:
        if not db.execute(f"UPDATE {role} SET token_hash = NULL WHERE name = ?", [name]).rowcount:
            raise InputError(f"{name!r} is not among the hub's {role}")


def receive(db: sqlite3.Connection, truck: str, batch: wire.Batch) -> wire.Receipt:
    """Store a batch, however often it comes. Raises ValueError if it is not sound."""

    def holds(digest: bytes) -> bool:
        sql = "SELECT 1 FROM blocks WHERE truck = ? AND digest = ?"
        return db.execute(sql, [truck, digest]).fetchone() is not None

    sealed, receipt = blocks_of(batch), wire.Receipt(batch.head.hex(), True, time.time())
    if batch.status is not None:
        sql = "UPDATE trucks SET status = ?, seen_s = ? WHERE name = ?"
        db.execute(sql, [batch.status, receipt.utc_s, truck])
    if not (batch.detached or holds(batch.prev)):
        receipt.stored = False  # so the truck starts again, and repeats count once
        return receipt
    for block, content in sealed:
        if not holds(block.digest):
            ((place,),) = db.execute(
                "UPDATE trucks SET blocks = blocks + 1, readings = readings + ?, head = ?"
                " WHERE name = ? RETURNING blocks",
                [len(content.readings.t), block.digest, truck],
            )
            row = truck, place, block.seq, block.marked, block.prev, block.digest, block.body
            db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    return receipt


def serve(where: str, host: str, port: int) -> None:
    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_POST(self) -> None:
            token = self.headers.get("Authorization", "").removeprefix("Bearer ")
            size = self.headers.get("Content-Length", "")
            with transaction(where) as db:
                sql = "SELECT name FROM trucks WHERE token_hash = ?"
                truck = db.execute(sql, [token_hash(token)]).fetchone()
            if self.path != wire.PATH or truck is None:
                return self.send_error(HTTPStatus.UNAUTHORIZED)
            if not (size.isdecimal() and int(size) <= wire.MOST_SENT_BYTES):
                return self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
            try:
                batch = wire.unpack(self.rfile.read(int(size)))
                with transaction(where) as db:
                    receipt = receive(db, truck[0], batch)
            except ValueError:
                return self.send_error(HTTPStatus.BAD_REQUEST)
            with contextlib.suppress(OSError):
                self.send_response(HTTPStatus.OK)
                self.end_headers()
                self.wfile.write(msgspec.json.encode(receipt))
            return None

        def log_message(self, format: str, *args: object) -> None:
            pass

    ThreadingHTTPServer((host, port), Handler).serve_forever()
