"""Checks that no tag is asked to be on two trucks."""

from collections.abc import Iterator, Sequence
from datetime import date

from edge.core.trip import Trip
from edge.formats.cells import key
from edge.formats.options import quote


def tags_of(trip: Trip) -> dict[str, str]:
    """Each tag that the trip names, with where it is, such as "on p1" or "in the air"."""
    tags = {load.sensor: f"on {load.id}" for load in reversed(trip.loads) if load.sensor}
    for sensors in (band.sensors for band in trip.bands().values() if band):
        tags |= {
            name: "in the air" if name in sensors.air else "on a door" for name in sensors.names
        }
    return tags


def tags_already_sent(trips: Sequence[Trip], sent: Sequence[Trip]) -> Iterator[str]:
    """Yield a sentence for each tag that an earlier import gave to another truck that day."""
    revised = {trip.id for trip in trips}
    for trip in trips:
        for other in sent:
            if trip.depart and other.depart and other.id not in revised:
                both = [(other, [other.depart.date()]), (trip, [trip.depart.date()])]
                if both[0][1] == both[1][1]:
                    for clash in tags_on_two_trucks(both):
                        yield f"{clash}; revise or withdraw {other.id} first"


def tags_on_two_trucks(trips: Sequence[tuple[Trip, Sequence[date]]]) -> Iterator[str]:
    """Yield a sentence for each tag that two trucks name on one day, given each trip's days.

    One of the two would watch, and vouch for, the other's pallet whenever it is in range.
    """
    holders: dict[tuple[str, date], tuple[Trip, str]] = {}
    for trip, days in trips:
        for tag, where in tags_of(trip).items():
            for day in days or [date.min]:
                first, first_where = holders.setdefault((tag.casefold(), day), (trip, where))
                if key(first.truck or "") != key(trip.truck or ""):
                    yield (
                        f"the tag {quote(tag)} is on two trucks on one day: "
                        f"{first_where} in {first.id}, and {where} in {trip.id}"
                    )
                    break
