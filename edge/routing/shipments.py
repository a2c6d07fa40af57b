"""The constraints that loads put on a route."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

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
        if (minutes := limit_min(request, it)) < least_min.get((it.drop, it.pickup), math.inf):
            least_min[it.drop, it.pickup] = minutes
    return [LifeLimit(stop, minutes, pickup) for (stop, pickup), minutes in least_min.items()]


def limit_min(request: Request, it: Carriage) -> float:
    """`LifeLimit.minutes` for one load, if it stays as warm as it is."""
    lasts_min = spare_days(request, it.load) * DAY_MIN / ageing_rate(it)
    return lasts_min if it.pickup else request.now_min + lasts_min


def ageing_rate(it: Carriage) -> float:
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
