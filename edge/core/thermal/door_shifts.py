"""What a call at each stop does to the loads, learnt across trips for the planner."""

from collections.abc import Mapping
from statistics import median

from msgspec import Struct
from msgspec.structs import replace

from edge.core.thermal import carton
from edge.core.thermal.air import AirPeriod
from edge.core.thermal.carton import Belief

LAG_S = 300.0  # a tag goes on warming after the door has shut
MOST_STOPS = 500
NEWEST_SHARE = 0.25  # the least weight that a call has against the earlier ones


class DoorCall(Struct, frozen=True):
    stop: str
    arrived_t: float
    before: dict[str, tuple[Belief, float]]  # by pallet: on arriving, with the air round it
    left_t: float | None = None


class Shifts(Struct, frozen=True, omit_defaults=True):
    learnt: dict[str, tuple[float, int]] = {}  # by stop: (shift_c, calls)
    call: DoorCall | None = None


def arrive(shifts: Shifts, stop: str, t: float, before: dict[str, tuple[Belief, float]]) -> Shifts:
    return replace(shifts, call=DoorCall(stop, t, before))


def leave(shifts: Shifts, t: float) -> Shifts:
    call = shifts.call
    return replace(shifts, call=replace(call, left_t=t)) if call and call.left_t is None else shifts


def settle(shifts: Shifts, t: float, beliefs: Mapping[str, Belief]) -> Shifts:
    """Learn the last call's shift: where the loads are, less where a shut door would leave them."""
    call = shifts.call
    if call is None or call.left_t is None or t - call.left_t < LAG_S:
        return shifts
    hours = (t - call.arrived_t) / 3600
    seen_c = [
        beliefs[load].temp_c - carton.advance(then, hours, AirPeriod(t, air_c)).temp_c
        for load, (then, air_c) in call.before.items()
        if load in beliefs
    ]
    if not seen_c:
        return replace(shifts, call=None)
    mean_c, calls = shifts.learnt.get(call.stop, (0.0, 0))
    mean_c += max(1 / (calls + 1), NEWEST_SHARE) * (median(seen_c) - mean_c)
    others = [item for item in shifts.learnt.items() if item[0] != call.stop]
    return Shifts(dict([*others, (call.stop, (mean_c, calls + 1))][-MOST_STOPS:]))
