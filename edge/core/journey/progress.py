"""How much of the leg under way is left, by where the truck is."""

from edge.core.journey.itinerary import Itinerary
from edge.core.journey.legs import great_circle_km, leg_min, stop_numbers
from edge.core.journey.now import Now
from edge.core.trip import Trip

SHORTEST_KM = 0.5  # a shorter leg's time is mostly manoeuvring, and says nothing of the pace


def minutes_driven(trip: Trip, itinerary: Itinerary, now: Now) -> float | None:
    """The leg's time less what is still to go: under 0 on a detour. None without a position.

    The leg's own time is shared out along the straight line, so a road's slowness carries over.
    """
    if (
        itinerary.here is not None
        or itinerary.done
        or now.position is None
        or now.position_t < itinerary.since_t
    ):
        return None
    numbers = stop_numbers(trip)
    start, end = numbers[itinerary.origin], numbers[itinerary.route[0]]
    origin, goal, whole_min = trip.stops[start], trip.stops[end], leg_min(trip, start, end)
    if whole_min is None or goal.lat is None or goal.lon is None:
        return None
    left_km, whole_km = great_circle_km(*now.position, goal.lat, goal.lon), 0.0
    if origin.lat is not None and origin.lon is not None:
        whole_km = great_circle_km(origin.lat, origin.lon, goal.lat, goal.lon)
    min_per_km = trip.detour / trip.speed_kmh * 60
    if whole_km < SHORTEST_KM:
        left_min = left_km * min_per_km
    elif left_km <= whole_km:
        left_min = whole_min * left_km / whole_km
    else:
        left_min = whole_min + (left_km - whole_km) * min_per_km
    return whole_min - max(left_min - (now.t - now.position_t) / 60, 0.0)
