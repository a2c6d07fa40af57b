"""A reply of OSRM's table service, as a trip's leg times."""

from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.core.journey.legs import great_circle_km
from edge.core.trip import Stop, Trip
from edge.errors import InputError
from edge.formats.schema import convert

SNAPPED_KM = 1.0  # OSRM moves each point to the nearest road

Seconds = Annotated[float, Meta(ge=0, le=1e10)]
LonLat = tuple[Annotated[float, Meta(ge=-180, le=180)], Annotated[float, Meta(ge=-90, le=90)]]


class _Waypoint(Struct):
    location: LonLat
    name: str = ""


class _Table(Struct):
    code: str = "Ok"
    message: str = ""
    durations: list[list[Seconds | None]] = []
    sources: list[_Waypoint] = []
    destinations: list[_Waypoint] = []
    fallback_speed_cells: list[tuple[int, int]] = []


def _read(document: object, where: str) -> _Table:
    """Check that a reply is a whole, square table. Raises InputError."""
    table = convert(document, _Table, where)
    if table.code != "Ok":
        raise InputError(f"{where}: OSRM answered {table.code[:40]!r}: {table.message[:200]!r}")
    size = len(table.durations)
    points = [
        [point.location for point in side] for side in (table.sources, table.destinations) if side
    ]
    square = size and {*map(len, table.durations), *map(len, points)} == {size}
    if not square or points[:1] != points[-1:]:
        raise InputError(f"{where}: durations: must have every point as a source and a destination")
    return table


def table_trip(document: object, where: str, name: str) -> Trip:
    """The table's points in order, the first being the depot."""
    table = _read(document, where)
    stops = [
        Stop(str(at), point.name, lat=point.location[1], lon=point.location[0])
        for at, point in enumerate(table.sources)
    ] or [Stop(str(at)) for at in range(len(table.durations))]
    return _timed(Trip(tuple(stops), name), table, list(range(len(stops))))


def with_table(trips: list[Trip], document: object, where: str, problems: list[str]) -> list[Trip]:
    """The trips, with their leg times from the table.

    Each stop is the table's nearest point.
    """
    table, timed = _read(document, where), []
    for trip in trips:
        rows = []
        for at, stop in enumerate(trip.stops):
            if stop.lat is None or stop.lon is None or not table.sources:
                km, row = (0.0 if len(table.durations) == len(trip.stops) else 1e9), at
            else:
                km, row = min(
                    (great_circle_km(stop.lat, stop.lon, *point.location[::-1]), row)
                    for row, point in enumerate(table.sources)
                )
            if km > SNAPPED_KM:
                problems.append(f"{where}: has no point for the stop {stop.id!r} of {trip.id}")
            rows.append(row)
        timed.append(trip if problems else _timed(trip, table, rows))
    return timed


def _timed(trip: Trip, table: _Table, rows: list[int]) -> Trip:
    """The trip with the table's times, given the table's row for each stop."""
    guesses = set(table.fallback_speed_cells)
    travel_min = tuple(
        tuple(None if (leg_s := table.durations[a][b]) is None else leg_s / 60 for b in rows)
        for a in rows
    )
    guessed = tuple(
        (i, j) for i, a in enumerate(rows) for j, b in enumerate(rows) if (a, b) in guesses
    )
    return replace(trip, travel_min=travel_min, guessed_legs=guessed)
