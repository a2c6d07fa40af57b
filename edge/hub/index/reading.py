"""Reads records out of a hub's store of any release. It needs none of the hub's libraries."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from edge.core.thermal.shelf_life import TimedTemp
from edge.errors import InputError
from edge.formats.logs.earlier import tag_key
from edge.hub.db import layout
from edge.hub.db.values import marks, storable
from edge.hub.index import cards
from edge.records.dropped import DroppedLog, LoggedReading
from edge.store.history import Query, Record
from edge.sync.wire import FeedReading


def feed_readings(query: Query) -> Iterator[FeedReading]:
    sql = (
        "SELECT sensor, utc_s, temp_c, humidity_pct, battery_pct, shipment FROM outside"
        " WHERE (sensor, utc_s) > (?, ?) ORDER BY sensor, utc_s LIMIT 5000"
    )
    after: Sequence[object] = ["", 0.0]
    while rows := query(sql, after):
        yield from (FeedReading(*row) for row in rows)
        after = rows[-1][:2]
    if _has_logs(query):
        for (log,) in query("SELECT id FROM tag_logs ORDER BY tag_key, first_s", []):
            yield from _logged(query, None, "id = ?", [log])


def feed_readings_between(
    query: Query, sensor: str, from_s: float, to_s: float
) -> list[FeedReading]:
    rows = feed_rows(query, [sensor], "utc_s BETWEEN ? AND ?", [from_s, to_s])
    found = [FeedReading(*row[:-1]) for row in rows]
    if _has_logs(query):
        where = "tag_key = ? AND last_s >= ? AND first_s <= ?"
        logged = _logged(query, sensor, where, [storable(tag_key(sensor)), from_s, to_s])
        found += (it for it in logged if from_s <= it.utc_s <= to_s)
    return found


def _has_logs(query: Query) -> bool:
    return layout.revision_of(query) >= layout.WITH_LOGS


def _logged(
    query: Query, sensor: str | None, where: str, values: list[object]
) -> Iterator[LoggedReading]:
    """The readings of dropped logs, the earliest drop's first, as `sensor`'s if that is given."""
    rows = query(
        "SELECT tag, readings, file, author, dropped_s, first_s,"
        " (SELECT min(from_s) FROM tag_spells AS its"
        " WHERE its.tag_key = tag_logs.tag_key AND (to_s IS NULL OR to_s > first_s))"
        f" FROM tag_logs WHERE {where} ORDER BY dropped_s, id",
        values,
    )
    for tag, packed, *about in rows:
        origin = DroppedLog(*about)
        for utc_s, temp_c in unpack_log(packed):
            yield LoggedReading(sensor or tag, utc_s, temp_c, log=origin)


def pack_log(readings: Sequence[TimedTemp]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(readings))


def unpack_log(packed: bytes) -> list[TimedTemp]:
    return msgspec.msgpack.decode(zlib.decompress(packed), type=list[TimedTemp])


def feed_rows(query: Query, names: list[str], where: str, values: list[object]) -> list[Any]:
    """Each row under whichever of `names` is its device's or its shipment's."""
    among = f"IN ({marks(len(names))})"
    return query(
        f"SELECT CASE WHEN sensor {among} THEN sensor ELSE shipment END, utc_s, temp_c,"
        " humidity_pct, battery_pct, received_us FROM outside"
        f" WHERE (sensor {among} OR shipment {among}) AND {where}",
        [*names * 3, *values],
    )


def records(query: Query) -> list[Record]:
    """Every truck's record, and one more for each truck that has shared another's token."""
    names = query("SELECT name FROM trucks ORDER BY name", [])
    return [record for (name,) in names for record in cards.records_of(query, name)]


def record(query: Query, truck: str) -> Record:
    """The record of that name, which may be a copy's, such as `t07~2`."""
    for enrolled in (truck, truck.rpartition(cards.COPY_MARK)[0]) if truck.isprintable() else ():
        for found in cards.records_of(query, enrolled):
            if found.truck == truck:
                return found
    raise InputError(f"the hub has no truck {truck!r}; `coldhop hub enroll` adds one")
