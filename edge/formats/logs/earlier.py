"""Counts a tag's log from before loading, such as the grower's, against its pallet's life."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec.structs import replace

from edge.core.thermal import shelf_life
from edge.core.thermal.shelf_life import DAY_S, TimedTemp
from edge.core.trip import Load, Trip
from edge.formats.cells import key
from edge.formats.options import Note, Options, listing

STALE_LOG_S = 14 * DAY_S  # a log that ended longer before a loading is another pallet's
MOST_DAYS = 1e5  # the most `used_days` that a trip file may give


def tag_key(name: str) -> str:
    """A tag's id without its case and punctuation, which differ from one program to the next."""
    return key(name) or name


def used_before(load: Load, readings: Sequence[TimedTemp], loaded_s: float) -> float | None:
    """Days of life used from the first reading until loading; None if no log is that pallet's.

    The time after the last reading counts at the pallet's ideal, since nothing measured it.
    """
    earlier = [it for it in readings if it[0] <= loaded_s]
    if not earlier or (unlogged_s := loaded_s - max(earlier)[0]) > STALE_LOG_S:
        return None
    days = shelf_life.summarise(load, earlier).used_days + unlogged_s / DAY_S
    return min(days, MOST_DAYS)


def with_earlier_logs(
    trip: Trip, find: Callable[[str, float], Sequence[TimedTemp]], note: Note
) -> Trip:
    """Raise each pallet's `used_days` to what its log shows: both tell of the same days."""
    loaded_s, loads = trip.depart.timestamp() if trip.depart else time.time(), []
    for load in trip.loads:
        days = used_before(load, find(load.sensor, loaded_s), loaded_s) if load.sensor else None
        if days is not None and days > load.used_days:
            note(f"{trip.id}: by its tag's log, {load.id} used {days:.1f} days before loading")
            load = replace(load, used_days=math.ceil(days * 1000) / 1000)
        loads.append(load)
    return replace(trip, loads=tuple(loads))


def with_log_files(
    trips: Sequence[Trip], paths: Sequence[Path], options: Options, note: Note
) -> list[Trip]:
    """As `with_earlier_logs`, from files, folders and ZIPs. Raises InputError."""
    from edge.formats.logs.files import files_at, series_in

    # The other options describe the stop list.
    options = Options(options.dates, options.unit, options.timezone)
    known = {tag_key(load.sensor) for trip in trips for load in trip.loads if load.sensor}
    logs, names, counted = defaultdict[str, list[TimedTemp]](list), {}, set()
    for name, content in files_at(paths):
        for series in series_in(name, content, options, note, known.intersection):
            logs[tag_key(series.sensor)] += series.readings
            names[tag_key(series.sensor)] = series.sensor

    def find(sensor: str, loaded_s: float) -> list[TimedTemp]:
        its = logs.get(tag_key(sensor), [])
        if any(loaded_s - STALE_LOG_S <= at_s <= loaded_s for at_s, _ in its):
            counted.add(tag_key(sensor))
        return its

    found = [with_earlier_logs(trip, find, note) for trip in trips]
    if strays := [name for it, name in names.items() if it not in known]:
        note(f"--logs: no pallet has the tag {listing(strays)}")
    if untimely := [name for it, name in names.items() if it in known - counted]:
        note(f"--logs: {listing(untimely)} logged nothing in the two weeks before loading")
    return found
