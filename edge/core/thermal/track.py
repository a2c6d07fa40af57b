"""One pallet through its ride: its filter, its life used, and its tag's readings if it has one."""

import math

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Reading
from edge.core.thermal import air, carton, life, shelf_life, tag_health
from edge.core.thermal.air import Air
from edge.core.thermal.air_sensors import came_t, usual_wait_s
from edge.core.thermal.carton import Belief
from edge.core.thermal.life import Life
from edge.core.thermal.shelf_life import TimedTemp, Usage
from edge.core.thermal.tag_health import TagHealth
from edge.core.trip import Load

LOADED_SD_C = 1.0  # how far from its ideal a pallet may have been loaded
UNSEEN_C_PER_H, MOST_UNSEEN_C = 3.0, 3.0  # how far it may stray while the power is off
GATE_SD, GATE_C = 5.0, 1.0  # a reading beyond both of these from the forecast is set aside
STRIKES = 3  # so many in a row, and the load (or its tag) really has moved
AHEAD_S = 6 * 3600.0  # a reading dated so far ahead would hide all that follow it
LONG_CUT_S = 900.0  # with no power for so long, a change is the load's, and no sign of a moved tag
TREND_S = 240.0  # a trend is smoothed twice over this
MEAN_AIR_S = 1800.0


class Track(Struct, frozen=True, omit_defaults=True):
    since_t: float
    belief: Belief  # at its newest reading; before it has one, at its loading
    belief_t: float
    carried: Belief  # the same, carried on through the air until `carried_t`
    carried_t: float
    life: Life
    place: float = 0.5  # where it probably stands, from 0 at the nose to 1 at the door
    until_t: float | None = None  # when it came off
    # While it has no reading:
    probe_c: float | None = None  # the reading at loading that its estimate starts from
    estimated_usage: Usage = Usage()  # along `carried`
    carried_off_s: float = 0.0  # of the time without power, what `carried` has been taken through
    informed_t: float | None = None  # when its air or a neighbour was last measured
    # From its tag:
    last: TimedTemp | None = None  # the newest plausible reading
    heard_t: float | None = None  # when it came, which may be later
    first_c: float | None = None  # the first that the filter took, once the tag had settled
    live: bool = True  # by radio, and not from a log
    tracker: bool = False  # it reports through its maker's cloud
    interval_s: float = 0.0
    strikes: int = 0
    trend_c_per_h: tuple[float, float] = 0.0, 0.0  # smoothed once, and twice
    least_offset_c: float = 0.0
    loaded_warm: bool = True
    over_from_start: bool = True  # it has never read under its ceiling
    under_from_start: bool = True  # it has never read over its floor
    health: TagHealth = TagHealth()


def start(load: Load, t: float, log_pace: float) -> Track:
    belief = carton.assumed(load.ideal_c, LOADED_SD_C, log_pace)
    return Track(t, belief, t, belief, t, Life(t))


def start_again(track: Track, loaded_c: float, sd_c: float) -> Track:
    """Take an unread pallet to have been loaded at another temperature."""
    belief = carton.assumed(loaded_c, sd_c, track.carried.log_pace)
    return replace(
        track,
        belief=belief,
        carried=belief,
        carried_t=track.since_t,
        estimated_usage=Usage(),
        carried_off_s=0.0,
    )


def belief_at(track: Track, history: Air, t: float) -> Belief:
    is_later = t >= track.carried_t
    belief, from_t = (
        (track.carried, track.carried_t) if is_later else (track.belief, track.belief_t)
    )
    if track.last is None and not is_later:  # a hand-over may be dated a little before it is known
        return track.carried
    for hours, period in air.between(history, from_t, t):
        belief = carton.advance(belief, hours, period.air.at(track.place), period.upset)
    return belief


def carry(track: Track, load: Load, history: Air, t: float) -> Track:
    """Bring the estimate up to `t`. A pallet with no reading uses life along it."""
    if t <= track.carried_t:
        return track
    if track.last is not None:
        return replace(track, carried=belief_at(track, history, t), carried_t=t)
    for hours, period in air.between(history, track.carried_t, t):
        track = _age(track, load, hours, period.air.at(track.place), period.upset)
    return replace(track, carried_t=t)


def carry_through_cuts(track: Track, load: Load, air_c: float) -> Track:
    """Take an unread pallet through time without power, in the air that was found after it."""
    off_s = life.unpowered_s(track.life, track.since_t)
    if off_s < track.carried_off_s - LONG_CUT_S:  # the clock was wrong, and has been put right
        track = start_again(track, track.belief.temp_c, track.belief.sd_c)
    if (hours := (off_s - track.carried_off_s) / 3600) <= 0:
        return track
    doubt_c = min(UNSEEN_C_PER_H * hours, MOST_UNSEEN_C)
    track = _age(replace(track, carried_off_s=off_s), load, hours, air_c, upset=True)
    return replace(track, carried=carton.doubted(track.carried, doubt_c))


def _age(track: Track, load: Load, hours: float, air_c: float, upset: bool) -> Track:
    after = carton.advance(track.carried, hours, air_c, upset)
    temps_c = track.carried.temp_c, after.temp_c
    used = shelf_life.estimated(load, 3600 * hours, *temps_c, after.sd_c)
    return replace(track, carried=after, estimated_usage=track.estimated_usage.plus(used))


def usage(track: Track, load: Load, to_t: float, estimate_c: float) -> Usage:
    """The life used until `to_t`, when the pallet is thought to be at `estimate_c`."""
    if track.last is not None or track.informed_t is None:
        return life.usage(track.life, load, to_t, estimate_c)
    off_s = life.unpowered_s(track.life, track.since_t) - track.carried_off_s
    unseen = shelf_life.unobserved(load, to_t - track.carried_t + off_s, estimate_c)
    return track.estimated_usage.plus(unseen)


def read(
    track: Track, load: Load, history: Air, reading: Reading, now_t: float, off_s: float
) -> Track:
    """Take one reading into the life and the filter.

    `now_t` is the last decision's time, and `off_s` how long the power was off since `belief_t`.
    """
    t, temp_c = point = reading.t, reading.temp_c
    aboard = track.until_t is None or t <= track.until_t
    timely = t <= max(now_t, track.belief_t) + AHEAD_S
    if not (aboard and timely and tag_health.is_plausible(temp_c)):
        return track
    track = replace(track, life=life.record(track.life, load, point, reading.source))
    if t < track.since_t or (track.last and t <= track.last[0]):
        return track

    expected, before, health = belief_at(track, history, t), track.last, track.health
    if abs(temp_c - expected.temp_c) > GATE_C and off_s > LONG_CUT_S:
        before, health = None, replace(health, checked=None, jumped_t=None)  # as if it were new
    was_settling = health.settling is not None
    track = replace(
        track,
        last=point,
        heard_t=came_t(t, now_t),
        live=reading.source in ("ble", "ble_log"),
        tracker=reading.source == "tive",
        over_from_start=track.over_from_start and temp_c > load.max_c,
        under_from_start=track.under_from_start and temp_c < load.min_c,
    )
    if before is not None:
        health = tag_health.watch_settling(health, load, point, track.since_t)
    elif track.live:
        health = tag_health.start_settling(health, load, point, track.since_t)
    usual_c = min(load.ideal_c, history.now.at(track.place))
    track = replace(track, health=tag_health.watch_for_plunge(health, usual_c, before, point))
    if before is None or was_settling:
        return _take_first(track, load, expected, before)
    return _take_next(track, load, history, expected, before)


def _take_first(track: Track, load: Load, expected: Belief, before: TimedTemp | None) -> Track:
    """Start the filter at the last reading."""
    assert track.last
    t, temp_c = track.last
    belief = carton.first_read(temp_c, track.health.noise_c, expected.log_pace)
    if track.first_c is None and track.health.settling is None:
        is_at_loading = t - track.since_t <= tag_health.MOST_SETTLING_S
        track = replace(track, first_c=temp_c if is_at_loading else None)
    return _believe(replace(track, trend_c_per_h=(0.0, 0.0)), load, belief, before)


def _take_next(
    track: Track, load: Load, history: Air, expected: Belief, before: TimedTemp
) -> Track:
    """Correct the filter by the last reading, unless that is too far from what it expected."""
    assert track.last
    (t, temp_c), health = track.last, track.health
    surprise_c = abs(temp_c - expected.temp_c)
    if surprise_c > max(GATE_C, GATE_SD * math.hypot(expected.sd_c, health.noise_c)):
        # A tag that is seldom heard cannot be kept waiting for three readings.
        if track.strikes + 1 < STRIKES and t - track.belief_t < tag_health.DOUBT_S / 2:
            return replace(track, strikes=track.strikes + 1)
        belief, trend = carton.first_read(temp_c, health.noise_c, expected.log_pace), (0.0, 0.0)
        health = replace(health, jumped_t=t) if surprise_c > tag_health.JUMP_C else health
    else:
        belief = carton.correct(expected, temp_c, health.noise_c)
        trend = track.trend_c_per_h if track.strikes else _trend(track, before, track.last)
        health = tag_health.learn_noise(health, surprise_c, expected.sd_c)
    air_c = history.now.at(track.place)
    if temp_c == before[1] or health.cold_since or temp_c <= air_c - tag_health.ODD_COLD_C:
        # A door or a defrost warms the air for minutes, and leaves every carton under it.
        mean_air_c = air.mean_c(history, track.place, t - MEAN_AIR_S, t)
        calm_c = air.least_c(history, track.place, t - MEAN_AIR_S, t)
    else:
        mean_air_c = calm_c = air_c  # neither check below will ask
    health = tag_health.watch_for_sticking(health, before, track.last, mean_air_c)
    health = tag_health.watch_for_outside(health, track.last, calm_c, mean_air_c)
    health = tag_health.forgive_jump(health, track.last, air_c)
    return _believe(replace(track, health=health, trend_c_per_h=trend), load, belief, before)


def _trend(track: Track, before: TimedTemp, now: TimedTemp) -> tuple[float, float]:
    wait_s, (once, twice) = now[0] - before[0], track.trend_c_per_h
    share = -math.expm1(-wait_s / TREND_S)
    once += share * ((now[1] - before[1]) * 3600 / wait_s - once)
    return once, twice + share * (once - twice)


def _believe(track: Track, load: Load, belief: Belief, before: TimedTemp | None) -> Track:
    assert track.last
    (t, temp_c), health = track.last, track.health
    least_c = belief.offset_c + belief.offset_sd_c if health.is_sound else 0.0
    warm_c = load.ideal_c + (0.0 if before else tag_health.WARM_C)
    return replace(
        track,
        belief=belief,
        belief_t=t,
        carried=belief,
        carried_t=t,
        strikes=0,
        loaded_warm=track.loaded_warm and temp_c > warm_c,
        least_offset_c=0.0 if health.outside else min(track.least_offset_c, least_c),
        interval_s=usual_wait_s(track.interval_s, t - before[0]) if before else track.interval_s,
    )
