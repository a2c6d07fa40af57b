"""Each truck's last known state."""

import time

import msgspec
from sqlalchemy import func, select

from edge.core.status import Status
from edge.hub.db import tables
from edge.hub.db.database import Database, query_on
from edge.hub.db.tables import board, trucks
from edge.hub.dispatch import dispatches
from edge.hub.dispatch.dispatches import DispatchState
from edge.hub.index import cards


class TruckState(msgspec.Struct):
    name: str
    age_s: float | None  # since it last sent its state
    readings: int
    trips_waiting: int
    revoked: bool
    status: Status | None
    release: int | None = None  # of its agent; None until that has called
    dispatches: list[DispatchState] = []  # those that wait, and the last two days'; newest first
    records: list[str] = []  # its name, and one more for each truck that has shared its token
    warnings: list[str] = []
    data_age_s: float | None = None  # since `status` was true; None if that is not known


def states(db: Database, after: str = "", most: int = 200) -> list[TruckState]:
    sent = tables.dispatches.c
    waiting = select(func.count()).where(sent.truck == trucks.c.name, sent.taken == 0)
    page = (
        select(trucks, board.c.data_s, waiting.scalar_subquery().label("waiting"))
        .outerjoin(board, board.c.truck == trucks.c.name)
        .where(trucks.c.name > after.replace("\0", ""))
        .order_by(trucks.c.name)
        .limit(most)
    )
    with db.reading() as connection:
        rows = connection.execute(page).all()
        recent = dispatches.recent(query_on(connection), [row.name for row in rows])
    return [
        TruckState(
            row.name,
            row.seen_s and time.time() - row.seen_s,
            row.readings,
            row.waiting,
            not row.token_hash,
            status_in(row.status),
            row.agent_release,
            recent.get(row.name, []),
            [cards.record_name(row.name, copy) for copy in range(row.copies + 1)],
            [cards.TOKEN_SHARED] if row.token_shared else [],
            row.data_s and time.time() - row.data_s,
        )
        for row in rows
    ]


def status_in(document: bytes | None) -> Status | None:
    try:
        return msgspec.json.decode(document, type=Status) if document else None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
