"""How long a leg takes, and when a route reaches each of its stops."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from msgspec import Struct

from edge.core.journey.breaks import TOLERANCE_MIN, DueBreak, Harm, Serve, in_turn, place_breaks
from edge.core.trip import Break, Stop, Trip

EARTH_RADIUS_KM = 6371.0088  # the mean radius


class LifeLimit(Struct, frozen=True):
    """When service at `stop` must start, for its loads to have the life that they need."""

    stop: str
    minutes: float  # after leaving `pickup`; without one, after `depart`
    pickup: str | None = None


class TimedBreak(Struct, frozen=True):
    """A break, at its place in a timetable."""

    planned: Break
    start_min: float
    where: Literal["before_leaving", "on_the_road", "on_arrival"]

    @property
    def end_min(self) -> float:
        return self.start_min + self.planned.duration_min

    @property
    def late_min(self) -> float:
        """How long after its window it starts, where no place in the window was left."""
        return _over_min(self.start_min, self.planned.window_min[1])


class Visit(Struct, frozen=True):
    """One line of a timetable. Times are minutes after `depart`."""

    stop: Stop
    leg_min: float | None  # None: the leg is forbidden, so this and later times are too early
    guessed: bool
    arrive_min: float
    start_min: float
    leave_min: float
    late_min: float
    break_min: float = 0.0  # of rest, taken between leaving the stop before and `start_min`
    rests: tuple[TimedBreak, ...] = ()  # the breaks that make up `break_min`


def great_circle_km(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    """The distance between two points on the globe, by the haversine."""
    north = math.sin(math.radians(lat2 - lat1) / 2)
    east = math.sin(math.radians(lon2 - lon1) / 2)
    haversine = north**2 + math.cos(math.radians(lat1)) * math.cos(math.radians(lat2)) * east**2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def leg_min(trip: Trip, i: int, j: int) -> float | None:
    """Minutes from the trip's stop number `i` to number `j`; None if the leg is forbidden."""
    if i == j:
        return 0.0
    if trip.travel_min is not None:
        return trip.travel_min[i][j]
    return guess_min(trip, trip.stops[i], trip.stops[j])


def guess_min(trip: Trip, a: Stop, b: Stop) -> float | None:
    """Minutes between two places, guessed from a straight line; None without coordinates."""
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    return great_circle_km(a.lat, a.lon, b.lat, b.lon) * trip.detour / trip.speed_kmh * 60


def stop_numbers(trip: Trip) -> dict[str, int]:
    """Each stop's row in `travel_min`, by id."""
    return {stop.id: number for number, stop in enumerate(trip.stops)}


def service_start_min(stop: Stop, arrive_min: float) -> float:
    """When service can start: an early truck waits for the window, or a closed time's end."""
    opens_min = stop.window_min[0]
    start_min = arrive_min if opens_min is None else max(arrive_min, opens_min)
    for from_min, until_min in sorted(stop.closed_min):
        if from_min + TOLERANCE_MIN < start_min < until_min:
            start_min = until_min
    return start_min


def visits(
    trip: Trip,
    origin: str,
    leave_min: float,
    route: Sequence[str],
    breaks: Sequence[Break] = (),
    *,
    lives: Sequence[LifeLimit] = (),
) -> list[Visit]:
    """The timetable of a truck that leaves `origin` at `leave_min`. It ends on the last arrival.

    Each break goes where it does least harm to `lives` and to the windows. That depends on the
    stops to come, so pass the whole route even to learn only its first line.
    """
    numbers, guesses = stop_numbers(trip), set(trip.guessed_legs)
    legs = list(pairwise(numbers[stop_id] for stop_id in (origin, *route)))
    stops = [trip.stops[j] for _, j in legs]
    legs_min = [leg_min(trip, i, j) for i, j in legs]
    guessed = [i != j and (trip.travel_min is None or (i, j) in guesses) for i, j in legs]
    if not breaks:
        return _timetable(leave_min, stops, legs_min, guessed, [()] * len(legs))

    def best(limits: Sequence[LifeLimit], thorough: bool) -> list[Visit]:
        drives_min, serve = [minutes or 0.0 for minutes in legs_min], _serving(stops, limits)
        placed = place_breaks(in_turn(breaks), leave_min, drives_min, serve, thorough)
        return _timetable(leave_min, stops, legs_min, guessed, placed)

    timetable = best([life for life in lives if life.pickup is None], thorough=False)
    visit_to = {visit.stop.id: visit for visit in timetable}
    spoils = any(
        _over_min(visit_to[life.stop].start_min, visit_to[life.pickup].leave_min + life.minutes)
        for life in lives
        if life.pickup is not None
    )
    return best(lives, thorough=True) if spoils else timetable


def _timetable(
    leave_min: float,
    stops: Sequence[Stop],
    legs_min: Sequence[float | None],
    guessed: Sequence[bool],
    placed: Sequence[Sequence[DueBreak]],
) -> list[Visit]:
    """Add up the times of a route whose breaks have been given their legs."""
    timetable: list[Visit] = []
    for stop, minutes, guess, due in zip(stops, legs_min, guessed, placed, strict=True):
        home = len(timetable) == len(stops) - 1
        arrive_min = ready_min = leave_min + (minutes or 0.0)
        rests: tuple[TimedBreak, ...] = ()
        break_min = 0.0
        if due:
            arrive_min, rests = _take_breaks(due, leave_min, arrive_min, stop, home)
            ready_min = max(arrive_min, rests[-1].end_min)
            break_min = sum(rest.duration_min for rest in due)
        start_min = service_start_min(stop, ready_min)
        leave_min = start_min if home else start_min + stop.service_min
        times_min = arrive_min, start_min, leave_min, _over_min(start_min, stop.window_min[1])
        timetable.append(Visit(stop, minutes, guess, *times_min, break_min, rests))
    return timetable


def _over_min(start_min: float, limit_min: float | None) -> float:
    """How far past a limit something starts; 0 if it is in time."""
    if limit_min is None or start_min - limit_min <= TOLERANCE_MIN:
        return 0.0
    return start_min - limit_min


def _serving(stops: Sequence[Stop], lives: Sequence[LifeLimit]) -> Serve:
    """Make the function that tells `place_breaks` what a time at each stop leads to."""
    places = {stop.id: place for place, stop in enumerate(stops, 1)}
    limits: dict[str, list[LifeLimit]] = {}
    for life in lives:
        if life.pickup is None or places[life.pickup] < places[life.stop]:
            limits.setdefault(life.stop, []).append(life)

    def serve(left_min: tuple[float, ...], ready_min: float) -> tuple[float, Harm]:
        stop = stops[len(left_min) - 1]
        start_min = service_start_min(stop, ready_min)
        late_min, short_min = _over_min(start_min, stop.window_min[1]), 0.0
        for life in limits.get(stop.id, ()):
            since_min = 0.0 if life.pickup is None else left_min[places[life.pickup]]
            short_min = max(short_min, _over_min(start_min, since_min + life.minutes))
        harm = int(short_min > 0), int(late_min > 0), int(100 * short_min) + int(100 * late_min)
        return start_min if len(left_min) == len(stops) else start_min + stop.service_min, harm

    return serve


def _take_breaks(
    due: Sequence[DueBreak], leave_min: float, arrive_min: float, stop: Stop, home: bool
) -> tuple[float, tuple[TimedBreak, ...]]:
    """Time one leg's breaks, and give the arrival that follows from them.

    A break starts as soon as its window is open, unless the truck can reach the stop first and
    would have to wait there.
    """
    rests: list[TimedBreak] = []
    free_min, moved = leave_min, False
    for rest in due:
        start_min = max(free_min, rest.opens_min)
        waits = not home and service_start_min(stop, arrive_min) > arrive_min
        if start_min >= arrive_min or (waits and arrive_min <= rest.latest_min):
            rests.append(TimedBreak(rest.planned, max(start_min, arrive_min), "on_arrival"))
        else:
            moved = moved or start_min > free_min
            rests.append(
                TimedBreak(rest.planned, start_min, "on_the_road" if moved else "before_leaving")
            )
            arrive_min += rest.duration_min
        free_min = rests[-1].end_min
    return arrive_min, tuple(rests)
