"""Which dispatch has claimed which tag, on which day."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from edge.core.trip import Trip
from edge.hub.db.values import marks, storable
from edge.store.history import Query


def day_of(trip: Trip, sent_s: float) -> str:
    """The date on which a trip leaves, in its own zone. With no `depart`, the day it was sent."""
    when = trip.depart or datetime.fromtimestamp(sent_s, UTC)
    if trip.timezone:
        with suppress(ZoneInfoNotFoundError, ValueError, OverflowError, OSError):
            when = when.astimezone(ZoneInfo(trip.timezone))
    return when.date().isoformat()


def claim(query: Query, dispatch: str, trip: Trip, day: str) -> None:
    for sensor in _sensors(trip):
        query("INSERT INTO tag_claims VALUES (?, ?, ?)", [day, sensor, dispatch])


def rival_claims(query: Query, truck: str, trip: Trip, day: str) -> Iterator[tuple[str, ...]]:
    """Yield (sensor, dispatch, truck, trip id) for other trucks' claims, standing or not."""
    if sensors := _sensors(trip):
        yield from query(
            "SELECT sensor, id, truck, trip_id FROM tag_claims JOIN dispatches ON id = dispatch"
            f" WHERE day = ? AND sensor IN ({marks(len(sensors))}) AND truck != ? ORDER BY sensor",
            [day, *sensors, truck],
        )


def _sensors(trip: Trip) -> list[str]:
    on_pallets = [load.sensor for load in trip.loads]
    in_the_air = [tag for band in trip.bands().values() if band for tag in band.sensors.names]
    return sorted({storable(sensor) for sensor in on_pallets + in_the_air if sensor})
