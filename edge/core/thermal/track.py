"""One load's readings: its filter, its life used, and how far its tag can be trusted."""

import math
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Reading
from edge.core.thermal import carton, life
from edge.core.thermal.air import Air, between
from edge.core.thermal.carton import Belief
from edge.core.thermal.life import Life
from edge.core.thermal.shelf_life import TimedTemp
from edge.core.trip import Load

PLAUSIBLE_C = (-45.0, 65.0)  # beyond any truck's air, so a tag that says so is broken
UNREAD_SD_C = 2.0  # how far from its ideal a pallet may have been loaded
LEAST_NOISE_C = 0.04  # the rounding of a tag that sends tenths, and a little more
NOISE_SHARE = 0.07  # of each reading in the noise, which so looks back a quarter of an hour
GATE_SD, GATE_C = 5.0, 1.0  # a reading beyond both of these from the forecast is set aside
STRIKES = 3  # so many in a row, and the load (or its tag) really has moved
JUMP_C = 2.5  # no carton moves so far in three minutes: its tag was probably moved
DOUBT_S = 1800.0  # the filter needs about this long to learn a moved tag
RESTLESS_C = 0.45  # a carton does not move so much between readings; air does
FAR_C = 12.0  # from the reefer's air: more than a cold or a warm spot explains
STUCK_S, STUCK_AIR_C = 3600.0, 1.0  # the slowest carton shows such a change of air by then
LONG_STUCK_S, NEAR_IDEAL_C = 3 * 3600.0, 0.5  # by then the controller would have moved it
AHEAD_S = 6 * 3600.0  # a reading dated so far ahead would hide all that follow it
WARM_C = 1.0  # over its ideal by more than a tag's error: it was loaded warm
# A tag from the cab closes its gap to the air at least this fast, and no carton does.
SETTLING_PER_H, SETTLING_CHECK_S, MOST_SETTLING_S = 2.5, 170.0, 2700.0
SETTLED_C = 0.05  # a fall of less than this between two checks is over
ODD_COLD_C = 2.5  # under the air: more than the coldest spot in a loaded box
UNMOVED_C, UNMOVED_AIR_C, UNMOVED_S = 0.25, 0.45, 2400.0  # any carton answers that air by then
# A fall of more than a tag's noise, and faster than a carton's in the coldest spot.
PLUNGE_C, PLUNGE_C_PER_H, PLUNGE_CHECK_S = 0.3, 4.0, 170.0
PLUNGE_S = 900.0  # by then a tag on a cold dock is oddly cold, and a carton is not
LONG_CUT_S = 900.0  # with no power for so long, a change is the load's, and no sign of a moved tag
LATE_S = 3600.0  # one that comes later than this is history, not news

# "doubted" may steer a little, when there is nothing better. "wild" may not.
Trust = Literal["good", "doubted", "wild"]


class Track(Struct, frozen=True, omit_defaults=True):
    since_t: float
    belief: Belief
    belief_t: float  # of the newest reading that the filter took, once there is one
    life: Life
    last: TimedTemp | None = None  # the newest plausible reading
    heard_t: float | None = None  # when it came, which may be later
    least_offset_c: float = 0.0
    loaded_warm: bool = True
    live: bool = True  # by radio, and not from a log
    interval_s: float = 0.0
    noise_c: float = 0.1
    strikes: int = 0
    jumped_t: float | None = None
    steady: TimedTemp | None = None  # since when it has not changed, and the air then
    stuck: bool = False
    until_t: float | None = None  # when it came off
    settling: TimedTemp | None = None  # while it may still be warm from the cab: the last check
    over_from_start: bool = True  # it has never read under its ceiling
    under_from_start: bool = True  # it has never read over its floor
    cold_since: tuple[float, float, float] | None = None  # oddly cold: when, itself, and the air
    outside: bool = False  # oddly cold, and it does not answer the air: it was left somewhere
    tracker: bool = False  # it reports through its maker's cloud
    checked: TimedTemp | None = None  # a reading of a few minutes ago
    plunged_t: float | None = None  # it began cold, or fell as no carton does: it may be on a dock
    fell: bool = False  # that plunge was seen

    @property
    def never_inside(self) -> bool:
        """Whether it has been oddly cold from the start, and so says nothing of the reefer."""
        return self.plunged_t is not None and not self.fell and self.cold_since is not None


def is_plausible(temp_c: float) -> bool:
    return PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1]


def start(load: Load, t: float, like: Belief | None) -> Track:
    return Track(t, carton.prior(load.ideal_c, UNREAD_SD_C, like), t, Life(t))


def belief_at(track: Track, air: Air, t: float) -> Belief:
    belief = track.belief
    for hours, period in between(air, track.belief_t, t):
        belief = carton.advance(belief, hours, period)
    return belief


def read(track: Track, load: Load, air: Air, reading: Reading, now_t: float, off_s: float) -> Track:
    """Take one reading into the life and the filter.

    `now_t` is the last decision's time, and `off_s` how long the power was off since `belief_t`.
    """
    t, temp_c = point = reading.t, reading.temp_c
    aboard = track.until_t is None or t <= track.until_t
    timely = t <= max(now_t, track.belief_t) + AHEAD_S
    if not (aboard and timely and is_plausible(temp_c)):
        return track
    track = replace(track, life=life.record(track.life, load, point, reading.source))
    if t < track.since_t or (track.last and t <= track.last[0]):
        return track

    expected = belief_at(track, air, t)
    surprise_c = abs(temp_c - expected.temp_c)
    if surprise_c > GATE_C and off_s > LONG_CUT_S:
        track = replace(track, last=None, checked=None, jumped_t=None)  # as for its first reading
    before, heard_t = track.last, min(max(t, now_t), t + LATE_S)
    track = replace(
        track,
        last=point,
        heard_t=heard_t,
        live=reading.source in ("ble", "ble_log"),
        tracker=reading.source == "tive",
        over_from_start=track.over_from_start and temp_c > load.max_c,
        under_from_start=track.under_from_start and temp_c < load.min_c,
    )
    settling = track.settling is not None
    track = _watch_settling(track, load, point, first=before is None)
    track = _watch_for_plunge(track, min(load.ideal_c, air.periods[-1].air_c), before, point)
    if before is None or settling:
        belief = carton.prior(temp_c, track.noise_c, expected)
    elif surprise_c > max(GATE_C, GATE_SD * math.hypot(expected.sd_c, track.noise_c)):
        # A tag that is seldom heard cannot be kept waiting for three readings.
        if track.strikes + 1 < STRIKES and t - track.belief_t < DOUBT_S / 2:
            return replace(track, strikes=track.strikes + 1)
        belief = carton.prior(temp_c, track.noise_c, expected)
        track = replace(track, jumped_t=t if surprise_c > JUMP_C else track.jumped_t)
    else:
        belief = carton.correct(expected, temp_c, track.noise_c)
        unexplained = max(surprise_c**2 - expected.sd_c**2, LEAST_NOISE_C**2)
        track = replace(
            track,
            noise_c=math.sqrt((1 - NOISE_SHARE) * track.noise_c**2 + NOISE_SHARE * unexplained),
        )
    if before is not None:
        track = _watch_for_outside(_watch_for_sticking(track, air, before, point), air, point)
    usual_s = track.interval_s
    return replace(
        track,
        belief=belief,
        belief_t=t,
        strikes=0,
        loaded_warm=track.loaded_warm and temp_c > load.ideal_c + (0.0 if before else WARM_C),
        least_offset_c=_least_offset_c(track, belief),
        # One long wait, as after an outage, does not make a tag a slow one.
        interval_s=min(t - before[0], 2 * usual_s or math.inf) if before else usual_s,
    )


def _watch_settling(track: Track, load: Load, now: TimedTemp, first: bool) -> Track:
    """A tag that starts warm says nothing of its pallet until it has stopped falling fast."""
    t, temp_c = now
    if first:
        early = t - track.since_t < MOST_SETTLING_S
        warm = early and track.live and temp_c > load.ideal_c + 2 * WARM_C
        return replace(track, settling=now if warm else None)
    if track.settling is None:
        return track
    then_t, then_c = track.settling
    # The checks spread out as the fall slows, so that noise does not hide the last of it.
    # One that is over its ceiling is not kept waiting.
    wait_s = min(max(SETTLING_CHECK_S, (then_t - track.since_t) / 3), MOST_SETTLING_S / 4)
    if t - then_t < (SETTLING_CHECK_S if temp_c > load.max_c else wait_s):
        return track
    least_c = (temp_c - load.ideal_c) * SETTLING_PER_H * (t - then_t) / 3600
    falling = then_c - temp_c > max(least_c, SETTLED_C) and t - track.since_t < MOST_SETTLING_S
    return replace(track, settling=now if falling else None)


def _watch_for_plunge(
    track: Track, usual_c: float, before: TimedTemp | None, now: TimedTemp
) -> Track:
    """The doubt passes in a quarter of an hour, unless the tag is oddly cold by then."""
    t, temp_c = now
    checked = track.checked or (t, usual_c)
    if track.checked is None or t - checked[0] >= PLUNGE_CHECK_S:
        track = replace(track, checked=now)
    if track.cold_since:
        return track
    fast = any(
        then_c - temp_c > PLUNGE_C + PLUNGE_C_PER_H * (t - then_t) / 3600
        for then_t, then_c in (checked, before or checked)
    )
    if fast and temp_c < usual_c - PLUNGE_C:
        return replace(track, plunged_t=t, fell=before is not None)
    over = track.plunged_t is not None and t - track.plunged_t > PLUNGE_S
    return replace(track, plunged_t=None, fell=False) if over else track


def _watch_for_outside(track: Track, air: Air, now: TimedTemp) -> Track:
    """A tag in a cold spot warms when the air does. One that was left on a cold dock does not."""
    t, temp_c = now
    air_c = air.periods[-1].air_c
    if temp_c > air_c - ODD_COLD_C + (1.0 if track.cold_since else 0.0):
        return replace(track, cold_since=None, outside=False) if track.cold_since else track
    if track.outside:
        return track
    air_c = _mean_air_c(air, t)
    since_t, then_c, then_air_c = track.cold_since or (t, temp_c, air_c)
    if abs(temp_c - then_c) > UNMOVED_C:
        since_t, then_c, then_air_c = (
            t,
            temp_c,
            min(air_c, then_air_c) if temp_c < then_c else air_c,
        )
    # One that was never seen to fall may be in a cold spot, and only the air can tell.
    outside = t - since_t >= UNMOVED_S and (track.fell or air_c - then_air_c >= UNMOVED_AIR_C)
    return replace(track, cold_since=(since_t, then_c, then_air_c), outside=outside)


def _least_offset_c(track: Track, belief: Belief) -> float:
    sound = track.jumped_t is None and track.steady is None and track.noise_c <= RESTLESS_C
    if track.outside:
        return 0.0
    return min(track.least_offset_c, belief.offset_c + belief.offset_sd_c if sound else 0.0)


def _watch_for_sticking(track: Track, air: Air, before: TimedTemp, now: TimedTemp) -> Track:
    """A steady value is suspect only once the air round it has changed for good."""
    if now[1] != before[1]:
        return replace(track, steady=None, stuck=False) if track.steady else track
    if track.steady is None:
        return replace(track, steady=(before[0], _mean_air_c(air, before[0])))
    since_t, then_c = track.steady
    if track.stuck or now[0] - since_t < STUCK_S:
        return track
    return replace(track, stuck=abs(_mean_air_c(air, now[0]) - then_c) >= STUCK_AIR_C)


def _mean_air_c(air: Air, t: float) -> float:
    return 2 * sum(hours * period.air_c for hours, period in between(air, t - 1800, t))


def trust(track: Track, load: Load, air_c: float, t: float) -> Trust:
    if track.outside:
        return "wild"
    # A load that is being held at its ideal is meant to stay put while the air moves.
    if (
        track.stuck
        and track.steady
        and t - track.steady[0] >= LONG_STUCK_S
        and abs(track.belief.temp_c - load.ideal_c) >= NEAR_IDEAL_C
    ):
        return "wild"
    # A pallet takes hours to follow a wrong setpoint, so anything on the way there may be true.
    between_them = min(load.min_c, air_c) <= track.belief.temp_c <= max(load.max_c, air_c)
    far = abs(track.belief.temp_c - air_c) > FAR_C and not between_them
    if far and (track.jumped_t is not None or track.belief.temp_c < air_c):
        return "wild"
    jumped = track.jumped_t is not None and t - track.jumped_t < DOUBT_S
    return "doubted" if far or jumped or track.stuck or track.noise_c > RESTLESS_C else "good"
