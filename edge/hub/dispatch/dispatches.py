"""Trips and withdrawals on their way to trucks, and what became of each.

A truck gets all that was sent to it, in the order sent, and rules on each itself. The hub refuses
only what it already knows cannot be taken.
"""

import time
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal

import msgspec
from msgspec import Struct
from sqlalchemy import select

from edge.core.events import Phase
from edge.core.journey.offers import SAME_TRIP_S
from edge.core.trip import Trip
from edge.errors import InputError
from edge.formats.trip.choice import Chosen
from edge.formats.trip.withdrawal import Withdrawal
from edge.hub.db import changes
from edge.hub.db.database import Database, query_on, take_turn
from edge.hub.db.tables import trucks
from edge.hub.db.values import marks, storable
from edge.hub.dispatch import tag_claims
from edge.store.history import Query

HANDED_AT_ONCE = 3  # each may be 4 MiB, and a truck reads a reply of 16
PAGE = 200
RECENT_S = 2 * 86400.0
MOST_RECENT = 20  # for each truck in the list
MOST_NAMED = 5
NEVER_LEFT = "it had not left the hub"
STATE = "coalesce(result, CASE WHEN taken = 0 THEN 'waiting' ELSE 'received' END)"


class Conflict(Exception):
    """The order is sound in itself, but does not fit what the hub knows."""


Order = Trip | Withdrawal | Chosen


class DispatchState(Struct, frozen=True):
    dispatch: str
    truck: str
    kind: Literal["trip", "withdrawal", "choice"]
    trip: str  # empty for a choice
    depart_utc_s: float | None
    operator: str
    sent_utc_s: float
    # "received": it is on the truck, which has not yet said what it made of it.
    state: Literal["waiting", "received", "new", "revision", "withdrawn", "chosen", "refused"]
    why: str  # why it was refused, or what of it was left out
    phase: Phase | None  # the trip's, as the truck last told it


def send(
    db: Database,
    truck: str,
    order: Order,
    operator: str,
    how: str = "",
    based_on: Trip | None = None,
) -> DispatchState:
    """Queue an order; `how` adds to its line in the log. Raises Conflict, or InputError.

    An order that was worked out from a version of a trip, `based_on`, is refused if that is no
    longer the latest: it would undo the change in between.
    """
    with db.transaction() as connection:
        query = query_on(connection)
        # One sender at a time, so that two cannot claim one tag, nor share a place in the order.
        take_turn(connection)
        enrolled = select(trucks.c.name).where(trucks.c.name == storable(truck))
        if not connection.scalar(enrolled.with_for_update()):
            raise InputError(f"the hub has no truck {truck!r}; `coldhop hub enroll` adds one")
        if based_on is not None:
            _check_latest(query, truck, based_on)
        if isinstance(order, Trip):
            dispatch = _queue_trip(query, truck, order, operator)
            what = f"the trip {order.id} {how}".strip()
        elif isinstance(order, Withdrawal):
            dispatch = _queue_withdrawal(query, truck, order, operator)
            what = f"the withdrawal of {order.withdraw}"
        else:
            dispatch, what = _insert(query, truck, order, operator), f"the choice {order.choose}"
        (sent,) = find(query, dispatch=dispatch)
        changes.log(connection, operator, f"Sent {truck} {what}")
        return sent


def _check_latest(query: Query, truck: str, trip: Trip) -> None:
    depart_s = trip.depart.timestamp() if trip.depart else None
    if latest_version(query, truck, trip.id, depart_s) != trip:
        raise Conflict("someone has just changed this trip, so nothing was sent: look again")


def _queue_trip(query: Query, truck: str, trip: Trip, operator: str) -> str:
    day = tag_claims.day_of(trip, time.time())
    if trip.depart:
        _check_unfinished(query, truck, trip.id, trip.depart)
    _check_tags(query, truck, trip, day)
    dispatch = _insert(query, truck, trip, operator)
    tag_claims.claim(query, dispatch, trip, day)
    return dispatch


def _check_unfinished(query: Query, truck: str, trip_id: str, depart: datetime) -> None:
    sql = "SELECT phase FROM trips WHERE truck = ? AND trip_id = ? AND depart_s = ?"
    phases = {phase for (phase,) in query(sql, [truck, storable(trip_id), depart.timestamp()])}
    if "finished" in phases and phases <= {"finished", "withdrawn"}:
        raise Conflict(f"too late: {truck} has finished the trip {trip_id!r} with that depart")


def _check_tags(query: Query, truck: str, trip: Trip, day: str) -> None:
    standing: dict[tuple[str, str], set[str]] = {}
    clashes = []
    for sensor, dispatch, other, trip_id in tag_claims.rival_claims(query, truck, trip, day):
        if (other, trip_id) not in standing:
            trips = _standing(query, other, trip_id)
            standing[other, trip_id] = {versions[-1].dispatch for versions in trips}
        if dispatch in standing[other, trip_id]:
            clashes.append(f"the tag {sensor!r} is on {other}'s trip {trip_id!r}")
    if clashes:
        more = f" (and {len(clashes) - MOST_NAMED} more)" if len(clashes) > MOST_NAMED else ""
        named = "; ".join(clashes[:MOST_NAMED])
        raise Conflict(f"on {day} {named}{more}: revise or withdraw that trip first")


def _queue_withdrawal(query: Query, truck: str, withdrawal: Withdrawal, operator: str) -> str:
    versions = _to_withdraw(query, truck, withdrawal)
    gone_out = [it for it in versions if not _recall(query, it.dispatch)]
    settled = bool(versions) and not gone_out and not _is_on_truck(query, truck, versions[-1])
    if gone_out and (depart_s := gone_out[-1].depart_utc_s) is not None:
        withdrawal = Withdrawal(withdrawal.withdraw, _utc(depart_s))  # as the truck knows it
    dispatch = _insert(query, truck, withdrawal, operator)
    if settled:
        _close(query, dispatch, "withdrawn", NEVER_LEFT)
    return dispatch


def _to_withdraw(query: Query, truck: str, withdrawal: Withdrawal) -> list[DispatchState]:
    """Find the versions of the trip that is meant. With none, it may have come by the inbox."""
    trip_id, depart = withdrawal.withdraw, withdrawal.depart
    trips = _standing(query, truck, trip_id)
    if depart:
        _check_unfinished(query, truck, trip_id, depart)
        trips = [it for it in trips if is_same_departure(it[-1].depart_utc_s, depart.timestamp())]
        trips.sort(key=lambda it: abs((it[-1].depart_utc_s or 0.0) - depart.timestamp()))
        return trips[0] if trips else []
    # Trips that 1.0 recorded have no phase, so all of them would seem to be open still.
    trips = [
        it for it in trips if it[-1].state in ("waiting", "received") or it[-1].phase
    ] or trips[-1:]
    if len(trips) > 1:
        times = [_utc(it[-1].depart_utc_s or 0.0).isoformat() for it in trips[-MOST_NAMED:]]
        raise Conflict(
            f"{truck} has {len(trips)} trips {trip_id!r}: give the depart, {' or '.join(times)}"
        )
    sql = "SELECT DISTINCT phase FROM trips WHERE truck = ? AND trip_id = ?"
    phases = {phase for (phase,) in query(sql, [truck, storable(trip_id)])}
    if not trips and phases == {"finished"}:
        raise Conflict(f"too late: {truck} has finished the trip {trip_id!r}")
    return trips[0] if trips else []


def _recall(query: Query, dispatch: str) -> bool:
    """Withdraw a dispatch that no truck has been offered; return whether it was one."""
    unsent = bool(query("SELECT 1 FROM dispatches WHERE id = ? AND offered = 0", [dispatch]))
    if unsent:
        _close(query, dispatch, "withdrawn", NEVER_LEFT)
    return unsent


def _is_on_truck(query: Query, truck: str, sent: DispatchState) -> bool:
    """Whether the truck has told of an open trip that this would have revised."""
    sql = (
        "SELECT depart_s FROM trips WHERE truck = ? AND trip_id = ?"
        " AND coalesce(phase, '') NOT IN ('finished', 'withdrawn')"
    )
    return any(
        is_same_departure(at_s, sent.depart_utc_s) for (at_s,) in query(sql, [truck, sent.trip])
    )


def _standing(query: Query, truck: str, trip_id: str) -> list[list[DispatchState]]:
    """List the trips of one id that are not known to be over, each as its versions in order."""
    trips: list[list[DispatchState]] = []
    for sent in reversed(find(query, truck=truck, trip=trip_id)):
        if sent.state == "refused" or (sent.kind, sent.state) == ("trip", "withdrawn"):
            continue
        same = [it for it in trips if is_same_departure(it[-1].depart_utc_s, sent.depart_utc_s)]
        if sent.kind == "withdrawal":
            trips = [it for it in trips if it not in same]
        elif same and sent.state != "new" and not _is_over(same[-1]):
            same[-1].append(sent)
        else:
            trips.append([sent])
    return [versions for versions in trips if not _is_over(versions)]


def _is_over(versions: list[DispatchState]) -> bool:
    return any(it.phase in ("finished", "withdrawn") for it in versions)


def is_same_departure(one_s: float | None, other_s: float | None) -> bool:
    """Whether two orders with one trip id, and these `depart`s, are about the same trip."""
    return one_s is None or other_s is None or abs(one_s - other_s) <= SAME_TRIP_S


def _utc(utc_s: float) -> datetime:
    try:
        return datetime.fromtimestamp(utc_s, UTC)
    except (ValueError, OverflowError):
        raise InputError("depart: its year is out of range") from None


def _insert(query: Query, truck: str, order: Order, operator: str) -> str:
    # Ids sort in the order sent, even if this host's clock steps back, or is behind another's.
    ((last,),) = query("SELECT max(id) FROM dispatches", [])
    number = max(time.time_ns(), int(last.partition("-")[0]) + 1 if last else 0)
    dispatch = f"{number:020d}-{uuid.uuid4().hex[:8]}"
    kind, trip_id, depart = "choice", "", None
    if isinstance(order, Trip):
        kind, trip_id, depart = "trip", order.id, order.depart
    elif isinstance(order, Withdrawal):
        kind, trip_id, depart = "withdrawal", order.withdraw, order.depart
    row = {
        "id": dispatch,
        "truck": truck,
        "kind": kind,
        "trip": msgspec.json.encode(order).decode(),
        "trip_id": storable(trip_id),
        "depart_s": depart.timestamp() if depart else None,
        "operator": operator,
        "sent_s": time.time(),
        "offered": 0,
    }
    query(f"INSERT INTO dispatches ({', '.join(row)}) VALUES ({marks(len(row))})", [*row.values()])
    return dispatch


def _close(query: Query, dispatch: str, result: str, why: str) -> None:
    query(
        "UPDATE dispatches SET taken = 1, result = ?, why = ? WHERE id = ?", [result, why, dispatch]
    )


def hand_over(query: Query, truck: str, taken: list[str]) -> list[tuple[str, str]]:
    """Note what a truck has `taken`, and return its next few as (id, JSON)."""
    for dispatch in taken:
        sql = "UPDATE dispatches SET taken = 1 WHERE truck = ? AND id = ?"
        query(sql, [truck, storable(dispatch)])
    handed = query(
        "SELECT id, trip FROM dispatches WHERE truck = ? AND taken = 0 ORDER BY id LIMIT ?",
        [truck, HANDED_AT_ONCE],
    )
    for dispatch, _ in handed:
        query("UPDATE dispatches SET offered = 1, why = '' WHERE id = ?", [dispatch])
    return handed


def find(
    query: Query,
    *,
    dispatch: str | None = None,
    truck: str | None = None,
    trip: str | None = None,
    before: str | None = None,
) -> list[DispatchState]:
    """List a page of the dispatches that match, newest first."""
    tests = {
        "id = ?": dispatch,
        "sent.truck = ?": truck,
        "sent.trip_id = ?": trip,
        "id < ?": before,
    }
    given = {test: storable(value) for test, value in tests.items() if value is not None}
    where = " AND ".join(given) or "1 = 1"
    return _select(query, f"{where} ORDER BY id DESC LIMIT {PAGE}", [*given.values()])


def recent(query: Query, trucks: Sequence[str]) -> dict[str, list[DispatchState]]:
    """List each truck's dispatches that still wait or are new, newest first."""
    if not trucks:
        return {}
    among = f"sent.truck IN ({marks(len(trucks))})"
    since = f"{int((time.time() - RECENT_S) * 1e9):020d}"
    found = _select(query, f"{among} AND id >= ?", [*trucks, since])
    found += _select(query, f"{among} AND id < ? AND taken = 0", [*trucks, since])
    by_truck: dict[str, list[DispatchState]] = {}
    for sent in sorted(found, key=lambda it: it.dispatch, reverse=True):
        by_truck.setdefault(sent.truck, []).append(sent)
    return {truck: sent[:MOST_RECENT] for truck, sent in by_truck.items()}


def newest_of_each_trip(sent: Sequence[DispatchState]) -> list[DispatchState]:
    """Keep the newest about each trip, of a list that has the newest first."""
    return list({(it.trip, it.depart_utc_s): it for it in reversed(sent)}.values())


def standing_trips(query: Query, truck: str) -> list[Trip]:
    """List the last version of each recent trip that was neither refused nor withdrawn."""
    latest = {it.trip: it for it in reversed(find(query, truck=truck)) if it.state != "refused"}
    return [
        _document(query, it.dispatch)
        for it in list(latest.values())[-MOST_RECENT:]
        if it.kind == "trip"
        and "withdrawn" not in (it.state, it.phase)
        and (it.depart_utc_s is not None or time.time() - it.sent_utc_s < SAME_TRIP_S)
    ]


def latest_version(query: Query, truck: str, trip_id: str, depart_s: float | None) -> Trip:
    """Find a trip as the truck will have it, once it has taken all that is on its way."""
    sql = (
        "SELECT depart_s, document, stale FROM trips WHERE truck = ? AND trip_id = ?"
        " AND document IS NOT NULL AND coalesce(phase, '') NOT IN ('finished', 'withdrawn')"
        " ORDER BY place DESC"
    )
    rows = query(sql, [storable(truck), storable(trip_id)])
    _, document, stale = next(
        (it for it in rows if is_same_departure(it[0], depart_s)), (None, None, 0)
    )
    for *_, last in reversed(_standing(query, truck, trip_id)):
        is_newer = document is None or stale or last.state in ("waiting", "received")
        if is_newer and is_same_departure(last.depart_utc_s, depart_s):
            return _document(query, last.dispatch)
    if document is None:
        raise InputError(f"{truck!r} has no trip {trip_id!r} that can still be changed")
    return msgspec.json.decode(document, type=Trip)


def _document(query: Query, dispatch: str) -> Trip:
    ((document,),) = query("SELECT trip FROM dispatches WHERE id = ?", [dispatch])
    return msgspec.json.decode(document, type=Trip)


def _select(query: Query, where: str, values: Sequence[object]) -> list[DispatchState]:
    rows = query(
        f"SELECT id, sent.truck, kind, sent.trip_id, sent.depart_s, operator, sent_s, {STATE},"
        " why, phase FROM dispatches AS sent LEFT JOIN trips"
        f" ON trips.truck = sent.truck AND trips.trip_key = sent.trip_key WHERE {where}",
        values,
    )
    return [DispatchState(*row) for row in rows]
