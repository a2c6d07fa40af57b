"""One trip is found without decoding the others, and is the same as if they had been."""

import pytest
from msgspec.structs import replace

from edge.records.trip_facts import gather
from edge.records.trip_index import TripIndex
from edge.records.trips import trips_among
from edge.store.history import Record
from tests.records.journals import P1, P2, TRIP


@pytest.fixture
def record(day):
    """Thirty trips under twenty ids, with reboots, and one that is only queued."""
    for number in range(30):
        day.leave(replace(TRIP, id=f"run{number % 20:02}"))
        day.run(2, tag1=5, tag2=5)
        day.deliver(P1)
        day.deliver(P2)
        day.phase("finished")
        if number % 7 == 0:
            day.reboot(600, wrong_s=None if number == 14 else 0)
            day.tap("tag1", [5, 5])
    day.offer(replace(TRIP, id="tomorrow"))
    return day.delivery().record


def in_order_begun(trips):
    return [key for _, key in sorted((trip.begun or 0, trip.key) for trip in trips)]


@pytest.mark.parametrize("name", ["a", "é" * 20, "é" * 150])
def test_a_trips_last_block_is_found_whatever_the_length_of_its_key(day, name):
    day.leave(replace(TRIP, id=name))
    day.deliver(P1)
    delivered_at = day.journal.seq
    day.run(2, tag2=5)
    day.offer(replace(TRIP, id="tomorrow"))
    index = TripIndex(day.delivery().record)
    assert index.last_place(index.trips[0]) == delivered_at


def test_it_finds_what_reading_everything_finds(record):
    index, whole = TripIndex(record), record.timebase()
    trips = trips_among(record, record.commits(only_marked=True), whole)
    assert [trip._replace(begun=None) for trip in index.trips] == [
        trip._replace(begun=None) for trip in trips
    ]
    assert in_order_begun(index.trips) == in_order_begun(trips)
    assert [boot.shift_s for boot in index.timebase.boots] == [boot.shift_s for boot in whole.boots]
    for trip in index.trips[::3]:
        expected = gather(record, whole, trip)
        expected.namesakes_s = {}  # which matter only while a pallet is aboard
        assert index.facts_of(trip) == expected


def test_other_trips_hand_overs_are_not_decoded(record, monkeypatch):
    changes, decoded = [], Record.decoded

    def noted(self, rows):
        for commit in decoded(self, rows):
            changes.extend(it.trip_key for it in commit.events if hasattr(it, "change"))
            yield commit

    monkeypatch.setattr(Record, "decoded", noted)
    index = TripIndex(record)
    index.facts_of(index.trips[12])
    assert set(changes) == {index.trips[12].key}
