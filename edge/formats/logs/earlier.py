"""Counts a tag's log from before loading, such as the grower's, against its pallet's life."""

import math
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from edge.core.thermal import shelf_life
from edge.core.thermal.shelf_life import DAY_S, TimedTemp
from edge.core.trip import Load, Trip
from edge.formats.cells import key
from edge.formats.options import Note

STALE_LOG_S = 14 * DAY_S  # a log that ended longer before a loading is another pallet's
MOST_DAYS = 1e5  # the most `used_days` that a trip file may give


def tag_key(name: str) -> str:
    """A tag's id without its case and punctuation, which differ from one program to the next."""
    return key(name) or name


def used_before(load: Load, readings: Sequence[TimedTemp], loaded_s: float) -> float | None:
    """Days of life used from the first reading until loading; None if no log is that pallet's.

    The time after the last reading counts at the pallet's ideal, since nothing measured it.
    """
    earlier = [reading for reading in readings if reading[0] <= loaded_s]
    if not earlier or (unlogged_s := loaded_s - max(earlier)[0]) > STALE_LOG_S:
        return None
    days = shelf_life.summarise(load, earlier).used_days + unlogged_s / DAY_S
    return min(days, MOST_DAYS)


def with_earlier_logs(
    trip: Trip, find: Callable[[str, float], Sequence[TimedTemp]], note: Note
) -> Trip:
    """Raise each pallet's `used_days` to what its tag's log shows. The two are never added."""
    loaded_s, loads = trip.depart.timestamp() if trip.depart else time.time(), []
    for load in trip.loads:
        days = used_before(load, find(load.sensor, loaded_s), loaded_s) if load.sensor else None
        if days is not None and days > load.used_days:
            note(f"{trip.id}: by its tag's log, {load.id} used {days:.1f} days before loading")
            load = replace(load, used_days=math.ceil(days * 1000) / 1000)
        loads.append(load)
    return replace(trip, loads=tuple(loads))
