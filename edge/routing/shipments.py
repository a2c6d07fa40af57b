"""The constraints that loads put on a route, and the words for those that a route breaks."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.core.journey.legs import LifeLimit, Visit, visits
from edge.core.journey.request import Request
from edge.core.thermal.shelf_life import rate
from edge.core.trip import Load

DAY_MIN = 1440.0
SLOWEST_RATE = 1e-9  # of ageing; keeps a division by it finite


class Carriage(NamedTuple):
    """Where a load gets on and off the rest of the route."""

    load: Load
    pickup: str | None  # None: it is aboard already
    drop: str  # the finish, for a load whose stop is not in the route
    temp_c: float  # now; a load still to collect is taken to come on at its ideal


def carried(request: Request) -> list[Carriage]:
    """The loads that are aboard, or will be collected on the route. No others count."""
    stops, found = set(request.route), []
    for load in request.trip.loads:
        drop = load.stop if load.stop is not None and load.stop in stops else request.route[-1]
        if load.id in request.aboard:
            temp_c = request.outlook.temps_c.get(load.id, load.ideal_c)
            found.append(Carriage(load, None, drop, temp_c))
        elif load.id in request.to_collect and load.pickup in stops and load.pickup != drop:
            found.append(Carriage(load, load.pickup, drop, load.ideal_c))
    return found


def spare_days(request: Request, load: Load) -> float:
    """The life that the rest of the trip may use up."""
    if load.id in request.outlook.remaining_days:
        return request.outlook.remaining_days[load.id] - load.required_life_days
    if load.shelf_life_days is None:
        return math.inf
    return load.shelf_life_days - load.used_days - load.required_life_days


def life_limits(request: Request) -> list[LifeLimit]:
    """The tightest limit among the loads that share a pickup and a stop."""
    least_min: dict[tuple[str, str | None], float] = {}
    for it in carried(request):
        if (minutes := _limit_min(request, it)) < least_min.get((it.drop, it.pickup), math.inf):
            least_min[it.drop, it.pickup] = minutes
    return [LifeLimit(stop, minutes, pickup) for (stop, pickup), minutes in least_min.items()]


def _limit_min(request: Request, it: Carriage) -> float:
    """`LifeLimit.minutes` for one load, if it stays as warm as it is."""
    lasts_min = spare_days(request, it.load) * DAY_MIN / _rate(it)
    return lasts_min if it.pickup else request.now_min + lasts_min


def _rate(it: Carriage) -> float:
    return max(rate(it.load, it.temp_c), SLOWEST_RATE)


def timetable_of(request: Request, route: Sequence[str]) -> list[Visit]:
    """The timetable of one order of the request's stops, with its breaks."""
    lives = life_limits(request) if request.breaks else ()
    return visits(
        request.trip, request.origin, request.leave_min, route, request.breaks, lives=lives
    )


def last_stops(request: Request) -> set[str]:
    """The stops that go after all others: `request.last`, and those that need a pickup there."""
    last = set(request.last).intersection(request.route[:-1])
    loads = carried(request) if last else []
    while more := {it.drop for it in loads if it.pickup in last} - last - {request.route[-1]}:
        last |= more
    return last


def blocking_loads(request: Request) -> Iterator[tuple[Carriage, Carriage]]:
    """Yield each load to deliver, with each load for another stop that it is behind.

    A load for one of `last_stops` holds up no earlier stop: it has gone, or is itself buried.
    """
    loads, last = {it.load.id: it for it in carried(request)}, last_stops(request)
    for it in loads.values():
        for blocker in (loads[other] for other in it.load.behind if other in loads):
            excused = blocker.drop in last and it.drop not in last
            if it.drop not in (blocker.drop, blocker.pickup, request.route[-1]) and not excused:
                yield it, blocker


def required_turns(request: Request) -> Iterator[tuple[str, str]]:
    """Yield each stop of the route, with each that its `after` puts before it."""
    stops, last = set(request.route), last_stops(request)
    for stop in request.trip.stops:
        for earlier in stop.after:
            excused = earlier == request.trip.depot or (earlier in last and stop.id not in last)
            if stop.id in stops and earlier in stops and not excused:
                yield stop.id, earlier


def forbidden_legs(origin: str, timetable: Sequence[Visit]) -> Iterator[str]:
    """Name each leg of the timetable that has no road."""
    for visit in timetable:
        if visit.leg_min is None:
            yield f"the leg from {origin} to {visit.stop.id} is forbidden"
        origin = visit.stop.id


def uncollected_loads(request: Request, route: Sequence[str]) -> Iterator[str]:
    """Name each load whose stop comes before its pickup."""
    place = _places(route)
    for it in carried(request):
        if place[it.drop] < place[it.pickup]:
            yield f"{it.load.id} is due at {it.drop} before it is collected at {it.pickup}"


def buried_loads(request: Request, route: Sequence[str]) -> Iterator[str]:
    """Name each load that, at its stop, is behind one that is aboard then."""
    place = _places(route)
    for it, blocker in blocking_loads(request):
        if place[blocker.pickup] < place[it.drop] < place[blocker.drop]:
            yield f"{it.load.id} is still behind {blocker.load.id} at {it.drop}"


def stops_out_of_turn(request: Request, route: Sequence[str]) -> Iterator[str]:
    """Name each stop that comes before one that it must follow."""
    place = _places(route)
    for stop, earlier in required_turns(request):
        if place[stop] <= place[earlier]:
            yield f"{stop} comes before {earlier}"


def _places(route: Sequence[str]) -> dict[str | None, int]:
    """Number the route's stops. None, the pickup of a load that is aboard, comes first."""
    return {stop: place for place, stop in enumerate((None, *route))}


def spoilt_loads(request: Request, timetable: Sequence[Visit]) -> Iterator[str]:
    """Name each load that reaches its stop with less life than it must have."""
    visit_to = {visit.stop.id: visit for visit in timetable}
    for it in carried(request):
        since_min = visit_to[it.pickup].leave_min if it.pickup else 0.0
        over_min = visit_to[it.drop].start_min - since_min - _limit_min(request, it)
        if over_min > TOLERANCE_MIN:
            yield short_of_life(it.load, over_min * _rate(it) / 60)


def short_of_life(load: Load, short_h: float) -> str:
    """Say by how much a load misses the life that it must arrive with."""
    return f"{load.id} falls {short_h:.2f} h short of the life that it must have left"
