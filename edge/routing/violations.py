"""A sentence for each constraint that a route breaks."""

from collections.abc import Iterator, Sequence

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.core.journey.legs import Visit
from edge.core.journey.request import Request
from edge.core.trip import Load
from edge.routing.shipments import ageing_rate, blocking_loads, carried, limit_min, required_turns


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
        over_min = visit_to[it.drop].start_min - since_min - limit_min(request, it)
        if over_min > TOLERANCE_MIN:
            yield short_of_life(it.load, over_min * ageing_rate(it) / 60)


def short_of_life(load: Load, short_h: float) -> str:
    """Say by how much a load misses the life that it must arrive with."""
    return f"{load.id} falls {short_h:.2f} h short of the life that it must have left"
