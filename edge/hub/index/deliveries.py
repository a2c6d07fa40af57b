"""Finds deliveries, newest first."""

import base64
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

import msgspec
from sqlalchemy import Connection, Table, and_, func, select, tuple_

from edge.errors import InputError
from edge.hub.db.tables import deliveries, holds, lines, pallets, trucks, visits
from edge.hub.db.values import lot_key, storable
from edge.hub.index.cards import COPY_MARK
from edge.records.overall import JudgedBy
from edge.records.verdict import Verdict

_ORDER = deliveries.c["at_s", "truck", "trip_key", "stop"]
FEW = 500  # deliveries
MOST_AT_ONCE = 10_000
RARE = 3000  # pallets of one id
_NAMES = "truck", "trip_key", "stop"


class DeliveryCall(msgspec.Struct, frozen=True):
    """One visit to the stop."""

    outcome: str
    arrived: datetime | None
    left: datetime | None


class Delivery(msgspec.Struct, frozen=True):
    truck: str
    trip: str
    stop: str
    customer: str
    time: datetime | None  # of the hand-over
    outcome: str
    verdict: Verdict  # by the pallets' own tags
    pallets: int
    above_min: float  # this and the next two are each of its worst pallet
    below_min: float
    unmeasured_min: float
    lots: list[str]
    report: str  # the path of its record
    address: str
    calls: list[DeliveryCall]  # oldest first: a dock that was closed has several
    trip_key: str  # tells apart trips that share an id
    on_hold: bool  # retention leaves it alone
    air_verdict: Verdict
    probe_verdict: Verdict | None
    overall_verdict: Verdict
    judged_by: JudgedBy


class DeliveryPage(msgspec.Struct, frozen=True):
    deliveries: list[Delivery]
    next: str | None  # give it as `after` for the next page


class DeliverySearch(NamedTuple):
    """Whatever is empty matches all."""

    lot: str = ""
    customer: str = ""  # a stop's id, or any part of its name or address
    truck: str = ""
    verdict: str = ""
    since: str = ""  # an ISO date or time
    until: str = ""  # a date counts to its end
    after: str = ""
    pallet: str = ""
    air_verdict: str = ""
    overall_verdict: str = ""


def find(connection: Connection, search: DeliverySearch, zone: tzinfo, most: int) -> DeliveryPage:
    """Raises InputError. A date, or a time with no zone, is in `zone`."""
    newest = select(deliveries).order_by(*(it.desc() for it in _ORDER)).limit(most + 1)
    rows = connection.execute(newest.where(*_conditions(connection, search, zone))).all()
    cursor = None
    if len(rows) > most:
        last = [getattr(rows[most - 1], it.name) for it in _ORDER]
        cursor = base64.urlsafe_b64encode(msgspec.json.encode(last)).decode()
    rows = rows[:most]
    lots, calls = _lots(connection, rows), _calls(connection, rows)
    held = set(map(tuple, connection.execute(select(*holds.c[_NAMES]))))
    found = []
    for row in rows:
        name = row.truck, row.trip_key, row.stop
        found.append(_delivery(row, lots.get(name, []), calls.get(name, []), name in held))
    return DeliveryPage(found, cursor)


def find_all(connection: Connection, search: DeliverySearch, zone: tzinfo) -> list[Delivery]:
    """Every page of a search. Raises InputError."""
    matching = select(deliveries.c.stop).where(*_conditions(connection, search, zone))
    if connection.execute(matching.offset(MOST_AT_ONCE).limit(1)).first():
        raise InputError(f"over {MOST_AT_ONCE:,} deliveries match: give a shorter time")
    page = find(connection, search, zone, FEW)
    found = page.deliveries
    while page.next:
        page = find(connection, search._replace(after=page.next), zone, FEW)
        found += page.deliveries
    return found


def _conditions(connection: Connection, search: DeliverySearch, zone: tzinfo) -> list[Any]:
    c, conditions = deliveries.c, list[Any]()
    if search.lot:
        carried = select(*pallets.c["truck", "trip_key", "stop"]).select_from(_with_lines())
        conditions += _among(connection, carried.where(*is_lot(search.lot)))
    if search.pallet:
        typed = storable(search.pallet)
        spellings = sorted({typed, typed.lower(), typed.upper()})  # which the index can serve
        loaded = pallets.c.pallet.in_(spellings), pallets.c.state != "not_loaded"
        its = select(*pallets.c[_NAMES]).where(*loaded)
        if _is_rare(connection, its):
            conditions += _among(connection, its)
        else:
            # Such as "1", which is used again on every trip: the newest few are soon found.
            conditions.append(its.where(*(pallets.c[name] == c[name] for name in _NAMES)).exists())
    if customer := storable(search.customer):
        named = c.customer_key.contains(customer.casefold(), autoescape=True)
        conditions.append(named | (c.stop == customer))
    if search.truck:
        conditions.append(
            c.truck == (truck_named(connection, search.truck) or storable(search.truck))
        )
    for name in ("verdict", "air_verdict", "overall_verdict"):
        if wanted := getattr(search, name):
            conditions.append(c[name] == storable(wanted))
    if search.since:
        conditions.append(c.at_s >= _moment_s(search.since, zone, "from", days=0))
    if search.until:
        conditions += [c.at_s > 0, c.at_s < _moment_s(search.until, zone, "to", days=1)]
    if search.after:
        conditions.append(tuple_(*_ORDER) < tuple_(*_cursor(search.after)))
    return conditions


def at_record(connection: Connection, record: str, place: int, stop: str | None) -> Any:
    """The `truck`, `trip_key`, `stop` and `on_hold` of the delivery that a record is of, if any."""
    c = deliveries.c
    on_hold = select(holds.c.stop).where(*(holds.c[it] == c[it] for it in _NAMES)).exists()
    # By the truck too, so that a key serves. A copied card's record is named as `t07~2`.
    trucks_named = c.truck.in_([record, record.rpartition(COPY_MARK)[0]])
    its = trucks_named, c.record == record, c.place == place, c.stop == stop
    return connection.execute(select(*c[_NAMES], on_hold.label("on_hold")).where(*its)).first()


def truck_named(connection: Connection, typed: str) -> str | None:
    """The truck of that name, whatever its case, if there is just one."""
    name, typed = trucks.c.name, storable(typed)
    alike = connection.scalars(select(name).where(func.lower(name) == func.lower(typed))).all()
    return typed if typed in alike else alike[0] if len(alike) == 1 else None


def _among(connection: Connection, found: Any) -> list[Any]:
    """Give the conditions that pick the deliveries that a query names.

    A few are spelt out. Given the query itself, PostgreSQL may try every delivery against it.
    """
    names, c = set(map(tuple, connection.execute(found))), deliveries.c
    if len(names) > FEW:
        return [tuple_(*c[_NAMES]).in_(found)]
    each = (c[name].in_({it[at] for it in names}) for at, name in enumerate(_NAMES))
    return [*each, tuple_(*c[_NAMES]).in_(list(names))]


def _is_rare(connection: Connection, found: Any) -> bool:
    return connection.execute(found.offset(RARE).limit(1)).first() is None


def is_lot(lot: str) -> list[Any]:
    key = lot_key(lot)
    return (
        [lines.c.lot_key == key] if key else [lines.c.lot_key == "", lines.c.lot == storable(lot)]
    )


def _with_lines() -> Any:
    """The pallets that were loaded, each with its lines."""
    same = (pallets.c[name] == lines.c[name] for name in ("truck", "trip_key", "number"))
    return pallets.join(lines, and_(pallets.c.state != "not_loaded", *same))


def _moment_s(text: str, zone: tzinfo, name: str, days: int) -> float:
    try:
        if len(text) <= len("2026-07-01"):
            day = date.fromisoformat(text) + timedelta(days)
            return datetime.combine(day, time(), zone).timestamp()
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{name}: {text[:40]!r} is no date or time, such as 2026-07-01") from None


def _cursor(text: str) -> list[Any]:
    try:
        packed = base64.urlsafe_b64decode(text)
        at_s, *names = msgspec.json.decode(packed, type=tuple[float, str, str, str])
    except ValueError:
        raise InputError("after: give the `next` of the page before") from None
    return [at_s, *map(storable, names)]


def _of_trips(connection: Connection, listed: Any, table: Table, rows: Any) -> list[Any]:
    """Run a query for these deliveries. It may bring a few others too."""
    among = (table.c[name].in_({getattr(row, name) for row in rows}) for name in _NAMES)
    return list(connection.execute(listed.where(*among)))


def _lots(connection: Connection, rows: Any) -> dict[tuple[str, ...], list[str]]:
    lots: dict[tuple[str, ...], list[str]] = {}
    listed = select(*pallets.c[_NAMES], lines.c.lot).select_from(_with_lines())
    for *delivery, lot in _of_trips(connection, listed, pallets, rows):
        lots.setdefault(tuple(delivery), []).append(lot)
    return lots


def _calls(connection: Connection, rows: Any) -> dict[tuple[str, ...], list[DeliveryCall]]:
    calls: dict[tuple[str, ...], list[DeliveryCall]] = {}
    listed = select(*visits.c[*_NAMES, "number", "outcome", "arrived_s", "left_s"])
    for it in sorted(_of_trips(connection, listed, visits, rows), key=lambda it: it.number):
        call = DeliveryCall(it.outcome, moment(it.arrived_s), moment(it.left_s))
        calls.setdefault(tuple(it[:3]), []).append(call)
    return calls


def moment(utc_s: float | None, zone: tzinfo = UTC) -> datetime | None:
    try:
        return datetime.fromtimestamp(round(utc_s), zone) if utc_s else None
    except (ValueError, OverflowError, OSError):
        return None


def report_path(record: str, trip: str, place: int, stop: str | None = None) -> str:
    query = {"place": place, "trip": trip} | ({"stop": stop} if stop else {})
    return f"/v1/trucks/{quote(record, safe='')}/report?{urlencode(query)}"


def _delivery(row: Any, lots: list[str], calls: list[DeliveryCall], on_hold: bool) -> Delivery:
    return Delivery(
        *(row.truck, row.trip_id, row.stop, row.customer, moment(row.at_s), row.outcome),
        *(row.verdict, row.pallets, row.above_min, row.below_min, row.unmeasured_min),
        sorted(set(lots) - {""}),
        report_path(row.record, row.trip_id, row.place, row.stop),
        *(row.address, calls, row.trip_key, on_hold),
        air_verdict=row.air_verdict,
        probe_verdict=row.probe_verdict,
        overall_verdict=row.overall_verdict,
        judged_by=row.judged_by,
    )
