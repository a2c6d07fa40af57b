"""Whether the air has stayed outside what the load can bear. No model has a say in this.

A door or a defrost takes the air out of its limits too, but a sound unit brings it back within the
hour. So each sensor counts how long it has been out, and one reading inside starts it afresh.
The truck's alerts and a record's verdict on the air both come from here.
"""

from collections.abc import Collection, Iterable
from typing import Literal

from msgspec import Struct

from edge.core.trip import Load

OUT_S = 3600.0  # a defrost of 40 minutes, and the recovery from it
FAR_OVER_C = 3.0  # more than the door's end of a sound box stays over its limit
FREEZING_C = -0.5  # fresh produce starts to freeze about here
WELL_UNDER_C = 3.0  # the setpoint: more than a thermostat's swing
LONGEST_WAIT_S = 1800.0  # that counts between two readings: a longer one may hide a recovery

Side = Literal["warm", "cold"]


class AirLimits(Struct, frozen=True, array_like=True):
    low_c: float
    high_c: float


class Spell(Struct, frozen=True, array_like=True):
    """One air sensor's last reading, and how long it has been out. None means that it is not."""

    t: float
    temp_c: float
    warm_s: float | None = None
    far_over_s: float | None = None
    cold_s: float | None = None


def limits_for(loads: Collection[Load], setpoint_c: float | None) -> AirLimits:
    """The air that all these loads can bear, given the dispatched setpoint."""
    floors_c = (_floor_c(load, setpoint_c) for load in loads)
    return AirLimits(max(floors_c), min(load.max_c for load in loads))


def _floor_c(load: Load, setpoint_c: float | None) -> float:
    """Goods that are dispatched under their storage floor may ride there, but not freeze."""
    if setpoint_c is None or setpoint_c >= load.min_c:
        return load.min_c
    floor_c = setpoint_c - WELL_UNDER_C
    is_fresh = load.max_c > 0
    return min(max(floor_c, FREEZING_C), load.min_c) if is_fresh else floor_c


def follow(spell: Spell | None, t: float, temp_c: float, limits: AirLimits) -> Spell:
    """Take a sensor's next reading. One that is no newer than its last changes nothing."""
    if spell and t <= spell.t:
        return spell
    last = spell or Spell(t, temp_c)

    def counted(so_far_s: float | None, is_out: bool) -> float | None:
        if not is_out:
            return None
        return 0.0 if so_far_s is None else so_far_s + min(t - last.t, LONGEST_WAIT_S)

    return Spell(
        t,
        temp_c,
        warm_s=counted(last.warm_s, temp_c > limits.high_c),
        far_over_s=counted(last.far_over_s, temp_c > limits.high_c + FAR_OVER_C),
        cold_s=counted(last.cold_s, temp_c < limits.low_c),
    )


def breaches(spells: Iterable[Spell], out_s: float = OUT_S) -> dict[Side, Spell]:
    """The sides on which the air has been out too long, each with the sensor that shows it.

    Cold at any sensor harms what stands there. Warmth by the door is usual, so it has to reach
    every sensor or be far over: one tag in the supply air cannot hide a warm box.
    `spells` are those of the sensors that are still heard.
    """
    found: dict[Side, Spell] = {}
    spells = sorted(spells, key=lambda spell: spell.temp_c)
    if cold := [spell for spell in spells if (spell.cold_s or 0.0) >= out_s]:
        found["cold"] = cold[0]
    if spells and all((spell.warm_s or 0.0) >= out_s for spell in spells):
        found["warm"] = spells[0]
    elif far_over := [spell for spell in spells if (spell.far_over_s or 0.0) >= out_s]:
        found["warm"] = far_over[-1]
    return found
