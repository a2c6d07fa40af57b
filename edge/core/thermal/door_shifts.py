"""What a call does to the loads: the one place where a door's heat is learnt.

It is kept by compartment, for the forecast, and by stop, for the planner. Both last across trips.
"""

from collections.abc import Mapping, Sequence
from statistics import median

from msgspec import Struct
from msgspec.structs import replace

from edge.core.thermal import carton
from edge.core.thermal.carton import Belief
from edge.core.thermal.estimate import Estimate

LAG_S = 300.0  # a tag goes on warming after the door has shut
MOST_STOPS = 500
NEWEST_SHARE = 0.25  # the least weight that a call has against the earlier ones at its stop
WEATHER_SHARE = 0.35  # and in its compartment, where the day's weather counts most
BY_DOOR = 1.5  # from the nose to the door, a pallet takes a quarter to 1.75 times the mean heat
# Before any call: of the way to a mild day's air, what a minute of one moves the mean pallet.
MILD_C, FIRST_SHARE_PER_MIN = 20.0, 0.0013
LEAST_CALL_MIN = 5.0


class Arrival(Struct, frozen=True, array_like=True):
    """A pallet as the truck reached a stop."""

    compartment: str
    belief: Belief
    calm_air_c: float


class DoorCall(Struct, frozen=True):
    stop: str
    arrived_t: float
    before: dict[str, Arrival]  # by pallet
    left_t: float | None = None


class Shifts(Struct, frozen=True, omit_defaults=True):
    learnt: dict[str, tuple[float, int]] = {}  # by stop: (shift_c, calls)
    # By compartment: what a minute of a call adds to the mean pallet, and at which setpoint.
    c_per_min: dict[str, tuple[float, float]] = {}
    call: DoorCall | None = None


def exposure(place: float) -> float:
    """How much of a door's heat a pallet takes there, against the mean pallet."""
    return 1 + BY_DOOR * (place - 0.5)


def c_per_min(shifts: Shifts, compartment: str, setpoint_c: float) -> float:
    """What a minute of a call is expected to add to the mean pallet."""
    learnt, then_c = shifts.c_per_min.get(compartment, (0.0, MILD_C))
    return learnt + FIRST_SHARE_PER_MIN * (then_c - setpoint_c)


def arrive(shifts: Shifts, stop: str, t: float, before: dict[str, Arrival]) -> Shifts:
    return replace(shifts, call=DoorCall(stop, t, before))


def leave(shifts: Shifts, t: float) -> Shifts:
    call = shifts.call
    return replace(shifts, call=replace(call, left_t=t)) if call and call.left_t is None else shifts


def settle(
    shifts: Shifts, t: float, estimates: Sequence[Estimate], setpoints_c: Mapping[str, float]
) -> Shifts:
    """Learn the last call's shift: where the loads are, less where a shut door would leave them."""
    call = shifts.call
    if call is None or call.left_t is None or t - call.left_t < LAG_S:
        return shifts
    hours, minutes = (t - call.arrived_t) / 3600, (call.left_t - call.arrived_t) / 60
    seen_c: dict[str, list[float]] = {}
    for each in estimates:
        if then := call.before.get(each.key):
            shut_c = carton.advance(then.belief, hours, then.calm_air_c).temp_c
            as_mean_c = (each.belief.temp_c - shut_c) / max(exposure(each.track.place), 0.5)
            seen_c.setdefault(then.compartment, []).append(as_mean_c)
    if not seen_c:
        return replace(shifts, call=None)
    rates = dict(shifts.c_per_min)
    for name, shifts_c in seen_c.items():
        rate, seen = c_per_min(shifts, name, setpoints_c[name]), median(shifts_c)
        rate += WEATHER_SHARE * (seen / max(minutes, LEAST_CALL_MIN) - rate)
        rates[name] = rate, setpoints_c[name]
    mean_c, calls = shifts.learnt.get(call.stop, (0.0, 0))
    shift_c = median(each for shifts_c in seen_c.values() for each in shifts_c)
    mean_c += max(1 / (calls + 1), NEWEST_SHARE) * (shift_c - mean_c)
    others = [item for item in shifts.learnt.items() if item[0] != call.stop]
    return Shifts(dict([*others, (call.stop, (mean_c, calls + 1))][-MOST_STOPS:]), rates)
