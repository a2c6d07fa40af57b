"""How far a pallet's tag can be trusted: it may have been moved, left behind or stuck."""

import math
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.thermal.shelf_life import TimedTemp
from edge.core.trip import Load

PLAUSIBLE_C = (-45.0, 65.0)  # beyond any truck's air, so a tag that says so is broken
LEAST_NOISE_C = 0.04  # the rounding of a tag that sends tenths, and a little more
NOISE_SHARE = 0.07  # of each reading in the noise, which so looks back a quarter of an hour
JUMP_C = 2.5  # no carton moves so far in three minutes: its tag was probably moved
DOUBT_S = 1800.0  # the filter needs about this long to learn a moved tag
RESTLESS_C = 0.45  # a carton does not move so much between readings; air does
FAR_C = 12.0  # from the air: more than a cold or a warm spot explains
STUCK_S, STUCK_AIR_C = 3600.0, 1.0  # the slowest carton shows such a change of air by then
LONG_STUCK_S, NEAR_IDEAL_C = 3 * 3600.0, 0.5  # by then the controller would have moved it
WARM_C = 1.0  # over its ideal by more than a tag's error: it was loaded warm
# A tag from the cab closes its gap to the air at least this fast, and no carton does.
SETTLING_PER_H, SETTLING_CHECK_S, MOST_SETTLING_S = 2.5, 170.0, 2700.0
SETTLED_C = 0.05  # a fall of less than this between two checks is over
ODD_COLD_C = 2.5  # under the air: more than the coldest spot in a loaded box
UNMOVED_C, UNMOVED_AIR_C, UNMOVED_S = 0.25, 0.45, 2400.0  # any carton answers that air by then
# A fall of more than a tag's noise, and faster than a carton's in the coldest spot.
PLUNGE_C, PLUNGE_C_PER_H, PLUNGE_CHECK_S = 0.3, 4.0, 170.0
PLUNGE_S = 900.0  # by then a tag on a cold dock is oddly cold, and a carton is not

# "doubted" may steer a little, when there is nothing better. "wild" may not.
Trust = Literal["good", "doubted", "wild"]


class TagHealth(Struct, frozen=True, omit_defaults=True):
    noise_c: float = 0.1
    jumped_t: float | None = None  # when it last jumped, until it has proved sound since
    steady: TimedTemp | None = None  # since when it has not changed, and the air then
    stuck: bool = False
    settling: TimedTemp | None = None  # while it may still be warm from the cab: the last check
    cold_since: tuple[float, float, float] | None = None  # oddly cold: when, itself, and the air
    outside: bool = False  # oddly cold, and it does not answer the air: it was left somewhere
    checked: TimedTemp | None = None  # a reading of a few minutes ago
    plunged_t: float | None = None  # it began cold, or fell as no carton does: it may be on a dock
    fell: bool = False  # that plunge was seen

    @property
    def never_inside(self) -> bool:
        """Whether it has been oddly cold from the start, and so says nothing of the reefer."""
        return self.plunged_t is not None and not self.fell and self.cold_since is not None

    @property
    def is_sound(self) -> bool:
        """Whether it behaves as a tag on a carton does."""
        return self.jumped_t is None and self.steady is None and self.noise_c <= RESTLESS_C


def is_plausible(temp_c: float) -> bool:
    return PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1]


def learn_noise(health: TagHealth, surprise_c: float, expected_sd_c: float) -> TagHealth:
    """Put down to the tag whatever of a surprise the filter's own doubt does not explain."""
    unexplained = max(surprise_c**2 - expected_sd_c**2, LEAST_NOISE_C**2)
    variance = (1 - NOISE_SHARE) * health.noise_c**2 + NOISE_SHARE * unexplained
    return replace(health, noise_c=math.sqrt(variance))


def start_settling(health: TagHealth, load: Load, first: TimedTemp, loaded_t: float) -> TagHealth:
    """A tag whose first reading is warm may have come from the cab."""
    is_warm = first[0] - loaded_t < MOST_SETTLING_S and first[1] > load.ideal_c + 2 * WARM_C
    return replace(health, settling=first if is_warm else None)


def watch_settling(health: TagHealth, load: Load, now: TimedTemp, loaded_t: float) -> TagHealth:
    """A tag that starts warm says nothing of its pallet until it has stopped falling fast."""
    if health.settling is None:
        return health
    (t, temp_c), (then_t, then_c) = now, health.settling
    # The checks spread out as the fall slows, so that noise does not hide the last of it.
    # One that is over its ceiling is not kept waiting.
    wait_s = min(max(SETTLING_CHECK_S, (then_t - loaded_t) / 3), MOST_SETTLING_S / 4)
    if t - then_t < (SETTLING_CHECK_S if temp_c > load.max_c else wait_s):
        return health
    least_c = (temp_c - load.ideal_c) * SETTLING_PER_H * (t - then_t) / 3600
    falling = then_c - temp_c > max(least_c, SETTLED_C) and t - loaded_t < MOST_SETTLING_S
    return replace(health, settling=now if falling else None)


def watch_for_plunge(
    health: TagHealth, usual_c: float, before: TimedTemp | None, now: TimedTemp
) -> TagHealth:
    """Doubt a tag that falls too fast. That passes in 15 minutes, unless it stays cold."""
    t, temp_c = now
    checked = health.checked or (t, usual_c)
    if health.checked is None or t - checked[0] >= PLUNGE_CHECK_S:
        health = replace(health, checked=now)
    if health.cold_since:
        return health
    fast = any(
        then_c - temp_c > PLUNGE_C + PLUNGE_C_PER_H * (t - then_t) / 3600
        for then_t, then_c in (checked, before or checked)
    )
    if fast and temp_c < usual_c - PLUNGE_C:
        return replace(health, plunged_t=t, fell=before is not None)
    over = health.plunged_t is not None and t - health.plunged_t > PLUNGE_S
    return replace(health, plunged_t=None, fell=False) if over else health


def watch_for_outside(
    health: TagHealth, now: TimedTemp, air_c: float, mean_air_c: float
) -> TagHealth:
    """A tag in a cold spot warms when the air does. One that was left on a cold dock does not.

    `air_c` is the air at its pallet when that is calm, and `mean_air_c` that of the last half hour.
    """
    t, temp_c = now
    if temp_c > air_c - ODD_COLD_C + (1.0 if health.cold_since else 0.0):
        return replace(health, cold_since=None, outside=False) if health.cold_since else health
    if health.outside:
        return health
    since_t, then_c, then_air_c = health.cold_since or (t, temp_c, mean_air_c)
    if abs(temp_c - then_c) > UNMOVED_C:
        then_air_c = min(mean_air_c, then_air_c) if temp_c < then_c else mean_air_c
        since_t, then_c = now
    # One that was never seen to fall may be in a cold spot, and only the air can tell.
    air_rose = mean_air_c - then_air_c >= UNMOVED_AIR_C
    outside = t - since_t >= UNMOVED_S and (health.fell or air_rose)
    return replace(health, cold_since=(since_t, then_c, then_air_c), outside=outside)


def watch_for_sticking(
    health: TagHealth, before: TimedTemp, now: TimedTemp, mean_air_c: float
) -> TagHealth:
    """A steady value is suspect only once the air round it has changed for good."""
    if now[1] != before[1]:
        return replace(health, steady=None, stuck=False) if health.steady else health
    if health.steady is None:
        return replace(health, steady=(before[0], mean_air_c))
    since_t, then_c = health.steady
    if health.stuck or now[0] - since_t < STUCK_S:
        return health
    return replace(health, stuck=abs(mean_air_c - then_c) >= STUCK_AIR_C)


def forgive_jump(health: TagHealth, now: TimedTemp, air_c: float) -> TagHealth:
    """Forget a jump once the tag has stayed with the box's air for long enough."""
    if health.jumped_t is None or now[0] - health.jumped_t < DOUBT_S or abs(now[1] - air_c) > FAR_C:
        return health
    return replace(health, jumped_t=None)


def trust(health: TagHealth, load: Load, now: TimedTemp, setpoint_c: float, air_c: float) -> Trust:
    t, temp_c = now
    if health.outside:
        return "wild"
    # A load that is being held at its ideal is meant to stay put while the air moves.
    long_stuck = health.stuck and health.steady and t - health.steady[0] >= LONG_STUCK_S
    if long_stuck and abs(temp_c - load.ideal_c) >= NEAR_IDEAL_C:
        return "wild"
    # A pallet takes hours to follow wrong air, so anything on the way there may be true.
    on_the_way = min(load.min_c, setpoint_c, air_c) <= temp_c <= max(load.max_c, setpoint_c, air_c)
    far = min(abs(temp_c - setpoint_c), abs(temp_c - air_c)) > FAR_C and not on_the_way
    if far and (health.jumped_t is not None or temp_c < setpoint_c):
        return "wild"
    jumped = health.jumped_t is not None and t - health.jumped_t < DOUBT_S
    return "doubted" if far or jumped or health.stuck or health.noise_c > RESTLESS_C else "good"
