"""A clause for each constraint that a route breaks."""

from collections.abc import Iterable, Iterator, Sequence

from edge.core.journey.legs import Visit
from edge.core.journey.request import Request
from edge.core.reasons import Clause, Reason
from edge.routing.shipments import Shortfall, blocking_pairs, precedences, shipments_of


def broken_by(
    request: Request, timetable: Sequence[Visit], shortfalls: Iterable[Shortfall]
) -> Reason:
    """List every constraint that a timetable breaks, except for its late stops."""
    stops = [visit.stop.id for visit in timetable]
    return (
        *forbidden_legs(request.origin, timetable),
        *uncollected_loads(request, stops),
        *buried_loads(request, stops),
        *stops_out_of_turn(request, stops),
        *(short_of_life(shortfall) for shortfall in shortfalls),
    )


def forbidden_legs(origin: str, timetable: Sequence[Visit]) -> Iterator[Clause]:
    """Name each leg of the timetable that has no road."""
    for visit in timetable:
        if visit.leg_min is None:
            yield Clause("forbidden_leg", {"origin": origin, "stop": visit.stop.id})
        origin = visit.stop.id


def uncollected_loads(request: Request, route: Sequence[str]) -> Iterator[Clause]:
    """Name each load whose stop comes before its pickup."""
    place = _places(route)
    for load, pickup, drop, _ in shipments_of(request):
        if pickup and place[drop] < place[pickup]:
            yield Clause("uncollected", {"load": load.id, "stop": drop, "pickup": pickup})


def buried_loads(request: Request, route: Sequence[str]) -> Iterator[Clause]:
    """Name each load that, at its stop, is behind one that is aboard then."""
    place = _places(route)
    for shipment, blocker in blocking_pairs(request):
        if place[blocker.pickup] < place[shipment.drop] < place[blocker.drop]:
            names = {"load": shipment.load.id, "blocker": blocker.load.id, "stop": shipment.drop}
            yield Clause("buried", names)


def stops_out_of_turn(request: Request, route: Sequence[str]) -> Iterator[Clause]:
    """Name each stop that comes before one that it must follow."""
    place = _places(route)
    for stop, earlier in precedences(request):
        if place[stop] <= place[earlier]:
            yield Clause("out_of_turn", {"stop": stop, "earlier": earlier})


def _places(route: Sequence[str]) -> dict[str | None, int]:
    """Number the route's stops. None, the pickup of a load that is aboard, comes first."""
    return {stop: place for place, stop in enumerate((None, *route))}


def short_of_life(shortfall: Shortfall) -> Clause:
    """Say by how much a load misses the life that it must arrive with."""
    load, short_h = shortfall
    return Clause("short_of_life", {"load": load.id}, {"short_h": float(short_h)})
