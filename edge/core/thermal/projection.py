"""Works out each pallet's forecast, and reads it along a route."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from edge.core.thermal import heat_balance as heat
from edge.core.thermal.carton import Belief
from edge.core.thermal.climate import Climate
from edge.core.thermal.forecast import Forecast, Opening, door_min_at
from edge.core.thermal.heat_balance import AIR, CARTONS, OFFSET, OUTSIDE, Balance
from edge.core.trip import Load

MINUTES = (0.0, 15.0, 30.0, 60.0, 90.0, 120.0, 180.0, 240.0, 360.0, 540.0, 900.0)
NEGLIGIBLE = 0.02  # a healthy day's chance of a failure stays under this, and bends no forecast
HEDGE = 15.0  # on the odds of a failure: a needless change of order costs less than a late one
LATER_FULLNESS = 0.5  # the box empties as the round goes on, and what is left warms faster
RETURN_SHARE = 0.8  # of what a door does to the air round the pallets, that a link's probe feels
# Of a pallet's offset. The rest is its core's pull and the last door's, and passes.
OFFSET_KEPT = 0.7
MOST_PASSING_C, PASSING_MIN = 0.6, 60.0
TAG_SD_C = 0.15  # a tag's own error
WANDER_C = 0.4  # what defrosts, swings and new setpoints do to a pallet, unforeseen
# How far off the rise with no cooling, and a door's heat, may be.
FAILED_SHARE_SD, DOOR_SHARE_SD = 0.45, 0.5
FAILED_FADE_PER_H = 0.2  # with no cooling, only the pallets' cores take up a door's heat
BY_DOOR = 1.5  # from the nose to the door, a pallet takes a quarter to 1.75 times the mean heat
STEP_MIN = 15.0


def project(
    beliefs: Mapping[str, Belief],
    climate: Climate,
    compartment: str,
    setpoint_c: float | None,
    faulty: bool,
    t: float,
    places: Mapping[str, float] | None = None,
) -> dict[str, Forecast]:
    """A compartment's forecasts: with its unit running and with it failed, mixed by chance.

    `places` has where each pallet probably stands, from 0 at the nose to 1 at the door.
    """
    if not beliefs:
        return {}
    known, linked = climate.live_cooling(t), climate.live_reefer(t) is not None
    air_now_c = climate.air.periods[-1].air_c
    air_c = air_now_c if setpoint_c is None else setpoint_c + climate.air.excess_c
    mean_c = median(it.temp_c for it in beliefs.values())
    running = known.running if known else heat.prior(mean_c, air_c)
    stopped, fullness = (known.if_failed, known.fullness) if known else (running, 1.0)
    failed = 1.0 if faulty else _hedged(known.failed if known else 0.0)
    rises_c, heat_c_per_h = [0.0] * len(MINUTES), 0.0
    if failed:
        rises_c = _rises_c(stopped, known.core_c if known else mean_c, fullness)
        heat_c_per_h = heat.door_heat_c_per_h(stopped, LATER_FULLNESS * fullness)
    door_air_c = heat.door_air_c(running, air_c, fullness) * (RETURN_SHARE if linked else 1.0)
    # Heat that is in the air, or in the cartons, and has yet to reach the tags.
    coming_c_h = (air_now_c - air_c) / running.rate_per_h(heat.RECOVERY)
    lag_c = known.trend_c_per_h * heat.TAG_LAG_H if known else 0.0
    usual_pace = median(it.pace_per_h for it in beliefs.values())
    doubt_c_per_min = usual_pace * abs(door_air_c) / max(abs(running.mean[OUTSIDE] - air_c), 1.0)
    doubt_c_per_min *= running.sd(OUTSIDE) / 60
    found = {}
    for key, belief in beliefs.items():
        pace, now_c = belief.pace_per_h, belief.temp_c + lag_c
        passing_c, keen = _passing_c(belief.offset_c), math.sqrt(pace / usual_pace)
        settles_c = air_c + belief.offset_c - passing_c
        temps_c, sds_c = [], []
        for minute, rise_c in zip(MINUTES, rises_c, strict=True):
            kept = math.exp(-pace * minute / 60)
            well_c = settles_c + (now_c + (pace * coming_c_h if minute else 0) - settles_c) * kept
            well_c += passing_c * (1 - kept) * math.exp(-minute / PASSING_MIN)
            unsure = (1 - kept) ** 2 * (OFFSET_KEPT * belief.offset_sd_c) ** 2
            unsure += (1 - kept * kept) * WANDER_C**2 + (kept * belief.sd_c) ** 2 + TAG_SD_C**2
            unsure += ((now_c - settles_c) * kept * math.log(kept) * belief.log_pace_sd) ** 2
            apart_c = now_c + keen * rise_c - well_c
            unsure += failed * ((FAILED_SHARE_SD * rise_c) ** 2 + (1 - failed) * apart_c**2)
            temps_c.append(round(well_c + failed * apart_c, 2))
            sds_c.append(round(math.sqrt(unsure), 2))
        exposed = 1 + BY_DOOR * ((places or {}).get(key, 0.5) - 0.5)
        door = (1 - failed) * (exposed * pace * door_air_c + belief.door_c_per_h)
        door += failed * exposed * keen * heat_c_per_h
        found[key] = Forecast(
            *(compartment, MINUTES, tuple(temps_c), tuple(sds_c)),
            door_c_per_min=door / 60,
            fade_per_h=usual_pace + failed * (FAILED_FADE_PER_H - usual_pace),
            pace_per_h=pace,
            follows=1 - failed,
            door_sd_c_per_min=math.hypot(DOOR_SHARE_SD * door / 60, doubt_c_per_min),
        )
    return found


def _passing_c(offset_c: float) -> float:
    return min(max((1 - OFFSET_KEPT) * offset_c, -MOST_PASSING_C), MOST_PASSING_C)


def _hedged(chance: float) -> float:
    chance = HEDGE * max(chance - NEGLIGIBLE, 0.0)
    return chance / (chance + max(1 - chance / HEDGE, 0.0))


def _rises_c(balance: Balance, core_c: float, fullness: float) -> list[float]:
    """The mean pallet's rise at each of `MINUTES`, with the unit dead and the door shut."""
    pace, walls = balance.rate_per_h(heat.PACE), balance.rate_per_h(heat.WALLS)
    outside_c, offset_c = balance.mean[OUTSIDE], balance.mean[OFFSET]
    cartons_c, air_c, minute, rises_c = balance.mean[CARTONS], balance.mean[AIR], 0.0, []
    for until_min in MINUTES:
        while minute < until_min:
            later = min(minute / 120, 1.0)
            taken = heat.FULL_LOAD * fullness * pace * (1 + later * (LATER_FULLNESS - 1))
            settles_c = (walls * outside_c + taken * (cartons_c - offset_c)) / (walls + taken)
            hours, rate = STEP_MIN / 60, walls + taken
            kept = math.exp(-rate * hours)
            mid_c = settles_c + (air_c - settles_c) * (1 - kept) / (rate * hours)
            inward_c = heat.CORE_SHARE * (core_c - cartons_c)
            cartons_c += pace * hours * (mid_c + offset_c - cartons_c + inward_c)
            core_c += (cartons_c - core_c) * hours / heat.CORE_H
            air_c, minute = settles_c + (air_c - settles_c) * kept, minute + STEP_MIN
        rises_c.append(cartons_c - balance.mean[CARTONS])
    return rises_c


def along(forecast: Forecast, minute: float, openings: Sequence[Opening]) -> tuple[float, float]:
    """The temperature at that minute, and its deviation."""
    return forecast.at(minute, door_min_at(minute, openings, forecast.fade_per_h))


def minutes_left(forecast: Forecast, load: Load, openings: Sequence[Opening]) -> float | None:
    """How long the pallet stays in its band; None if it is not forecast to leave it."""
    doors = (minute for opening in openings for minute in opening)
    then_min, then_c = 0.0, forecast.temps_c[0]
    if not load.min_c <= then_c <= load.max_c:
        return 0.0
    for minute in sorted({*forecast.minutes[1:], *doors}):
        temp_c = along(forecast, minute, openings)[0]
        if not load.min_c <= temp_c <= load.max_c:
            limit_c = load.max_c if temp_c > load.max_c else load.min_c
            return then_min + (minute - then_min) * (limit_c - then_c) / (temp_c - then_c)
        then_min, then_c = minute, temp_c
    return None
