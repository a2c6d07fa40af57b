"""Works out which of a truck's trips and blocks have outlived the retention period.

A trip goes whole or not at all, and every record that stays reads just as it did. So beside a
kept trip's own blocks, a few older ones stay: those that gave it its clock, settings and bands.
"""

import re
from bisect import bisect_right
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any, NamedTuple

from sqlalchemy import select

from edge.core import events as e
from edge.hub.db.database import Database
from edge.hub.db.tables import trucks
from edge.hub.index import cards, reading
from edge.hub.index.excerpt import Excerpt
from edge.records.delivery import DeliveryRecord, delivery_in
from edge.records.observations import FindFeedReadings
from edge.records.trip_index import TripIndex
from edge.store import signing
from edge.store.block import Damaged, unseal
from edge.store.history import Record
from edge.store.timebase import BootClock, Commit

STRAGGLER_BLOCKS = 30  # after a held trip's last fact, which may still hold its last moments
KEEP = b"\1"


class Expiry(NamedTuple):
    trips: set[str]
    blocks: list[range]  # places in the store; an earlier run may have deleted some


def expiry_of(
    db: Database, truck: str, before_s: float, rows: Mapping[str, Any], held: Collection[str]
) -> Expiry:
    """Find what may go. `rows` are the truck's in `trips`, and `held` their keys with a hold."""
    ((count,),) = db.rows(select(trucks.c.blocks).filter_by(name=truck))
    if not count:
        return Expiry(set(), [])
    keep, old, kept = bytearray(count + 1), set[str](), set[str]()
    keep[0] = keep[count] = 1  # there is no place 0, and the truck's next block follows the last
    for whole in reading.records_of(db, truck):
        # The truck may be sending more.
        spans = [range(span.start, min(span.stop, count + 1)) for span in whole.stored]
        length = sum(map(len, spans))
        index = Excerpt(whole, last=length).index
        kept_places, expired = _kept(index, reading.feeds_of(db), length, before_s, rows, held)
        old |= expired
        kept |= {trip.key for trip in index.trips} - expired
        at = 1
        for span in spans:
            for match in re.finditer(KEEP + b"+", kept_places[at : at + len(span)]):
                keep[span.start + match.start() : span.start + match.end()] = match[0]
            at += len(span)
    with db.reading() as connection:
        for place in cards.landmarks(connection, truck, count):
            if place <= count:
                keep[place] = 1
    return Expiry(old - kept, [range(*match.span()) for match in re.finditer(b"\0+", keep)])


def _kept(
    index: TripIndex,
    feeds: FindFeedReadings,
    count: int,
    before_s: float,
    rows: Mapping[str, Any],
    held: Collection[str],
) -> tuple[bytearray, set[str]]:
    """Which of one record's places stay, and which of its trips go."""
    marked, timebase = list(index.record.commits(only_marked=True)), index.timebase
    # The first block that is young ends the search, so a clock that fell back deletes nothing.
    dated = ((commit.place, timebase.boot_of(commit.place).utc_s(commit.t)) for commit in marked)
    known = ((place, utc_s) for place, utc_s in dated if utc_s is not None)
    last_old = max(
        (place for place, _ in takewhile(lambda pair: pair[1] < before_s, known)), default=0
    )
    keep, old = bytearray(count + 2), set[str]()

    def retain(first: int, last: int) -> None:
        keep[first : last + 1] = KEEP * (min(last + 1, len(keep)) - first)

    retain(last_old + 1, count + 1)
    begun = [trip for trip in index.trips if trip.begun is not None and trip.place <= last_old]
    # Trips need not run in the order that they came.
    last_came = max((trip.place for trip in begun), default=0)
    last_run = max(begun, key=lambda trip: trip.begun or 0, default=None)
    for trip in index.trips:
        row = rows.get(trip.key)
        is_closed = row is not None and row.last_place is not None
        last = max(index.last_place(trip), (row and row.last_place) or 0)
        # One that never finished is over once the truck has gone on to another.
        is_dropped = row is not None and trip.place < last_came and trip is not last_run
        is_over = is_closed or (is_dropped and row and (row.depart_s or 0.0) < before_s)
        if is_over and last <= last_old and trip.key not in held:
            old.add(trip.key)
            continue
        if not is_closed or last >= last_old:
            retain(trip.place, count)
            continue
        retain(trip.place, _signed_at(index.record, last + STRAGGLER_BLOCKS))
        for place in _late_blocks(delivery_in(index, trip, feeds)):
            retain(place, place)
    for place in _context(marked, timebase.boots, keep):
        keep[place] = 1
    return keep, old


def _signed_at(record: Record, place: int) -> int:
    """The first place from this on with a signature, which vouches for the blocks before it."""
    for at, _, *sealed in islice(record.rows(place - 1), signing.EVERY_BLOCKS):
        with suppress(Damaged):
            if signing.signature_in(unseal(*sealed)):
                return int(at)
    return place


def _late_blocks(delivery: DeliveryRecord) -> set[int]:
    """Where a trip's readings lie, since a logger's may have come long after it."""
    samples = [reading.sample for each in delivery.records for reading in each.readings]
    samples += (sample for air in delivery.air for sample in air.samples)
    return {sample.place for sample in samples if sample.place}


def _context(marked: list[Commit], clocks: list[BootClock], keep: bytearray) -> set[int]:
    """The places that gave the kept blocks their clock, settings and bands."""
    starts = [match.start() for match in re.finditer(KEEP + b"+", keep)]
    wanted, in_force, passed = set[int](), dict[object, int](), 0
    for commit in marked:
        if (reached := bisect_right(starts, commit.place)) > passed:
            wanted, passed = wanted | set(in_force.values()), reached
        for event in commit.events:
            if isinstance(event, e.Configure):
                in_force[None] = commit.place
            elif isinstance(event, e.BandChange):
                in_force[event.compartment] = commit.place
    wanted |= set(in_force.values())
    # A correction of the clock moves every time in its boot, so a boot keeps them all.
    boots = [boot.place for boot in clocks]
    ends = [*boots[1:], len(keep)]
    live = {at for at, span in enumerate(zip(boots, ends, strict=True)) if any(keep[slice(*span)])}
    for at in reversed(range(1, len(clocks))):
        if at in live and not clocks[at].offsets_s:  # it is placed by the boot before
            live.add(at - 1)
    return wanted | {
        commit.place
        for commit in marked
        if bisect_right(boots, commit.place) - 1 in live and _sets_clock(commit)
    }


def _sets_clock(commit: Commit) -> bool:
    return commit.seq == 1 or any(isinstance(event, e.Boot | e.TimeSet) for event in commit.events)
