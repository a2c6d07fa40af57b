"""Brings a compartment's climate up to date at a tick, from whatever the truck has to say."""

from collections.abc import Sequence
from statistics import median

from msgspec import Struct
from msgspec.structs import replace

from edge.core.thermal import air, air_sensors, carton, cooling
from edge.core.thermal.air import Profile
from edge.core.thermal.climate import Climate, Inferred, without_future
from edge.core.thermal.cooling import Sample
from edge.core.thermal.estimate import Estimate

# The air that would move a usual carton at its present pace is this many hours of that pace ahead.
AIR_AHEAD_H = 1.25
LONE_AHEAD_H = 0.5  # one tag may hang half in the air, whose swings are no trend of the load


class Doorway(Struct, frozen=True):
    """What is known of a compartment's door at a tick."""

    switch: bool | None  # what a contact or a link says
    handled: bool  # its pallets may be going in or out
    at_call: bool  # the truck is at a call, which may be another compartment's


def follow(
    climate: Climate,
    estimates: Sequence[Estimate],
    setpoint_c: float,
    doorway: Doorway,
    defrost_s: float,
    in_trouble: bool,
    t: float,
) -> Climate:
    """`in_trouble` says that an alert stands against the unit."""
    climate = without_future(climate, t)
    reefer, readings = climate.live_reefer(t), climate.air_readings(t)
    door = doorway.handled if doorway.switch is None else doorway.switch
    defrost = bool(reefer and reefer.defrost)
    history = replace(climate.air, upset_t=t) if door or defrost else climate.air
    placed = [(climate.place_of(name), reading.temp_c) for name, reading in readings.items()]
    inferred = None if readings else _infer(estimates)
    at_call = doorway.at_call and doorway.switch is None
    sample = Sample(t, 0.0, at_call, excused=bool(doorway.switch) or defrost)
    watch = climate.cooling if estimates else cooling.interrupt(climate.cooling)
    if readings:
        now = air.fit(placed)
        history = air.learn(history, t, now, setpoint_c, reefer.supply_c if reefer else None)
        read_t = max(reading.t for reading in readings.values())
        if estimates:
            sample = replace(sample, t=read_t, over_c=now.mean_c - setpoint_c)
            watch = cooling.follow(watch, sample, defrost_s)
    else:
        # Nothing says that a failed unit has recovered, so its air stays as it was last known.
        now = history.now if in_trouble else history.excess.plus(setpoint_c)
        if inferred:
            over_c, trend = inferred.air_c - setpoint_c, inferred.carton_c_per_h
            sample = replace(sample, over_c=over_c, carton_c_per_h=trend)
            watch = cooling.follow(watch, sample, defrost_s)
            # Until then the setpoint is the better guess, and a tag's offset is learnt from it.
            if in_trouble or watch.warm.suspicion or watch.cold.suspicion:
                now, history = _as_measured(inferred, estimates), replace(history, upset_t=t)
    jump, opened_t = air_sensors.watch_for_door(climate.jump, [*readings.values()], setpoint_c)
    return replace(
        climate,
        jump=jump,
        door_opened_t=opened_t,
        air=air.add(history, t, now),
        setpoint_c=setpoint_c,
        places_measured=min(len({place for place, _ in placed}), 2),
        inferred=inferred,
        cooling=watch,
        door=door,
    )


def _witnesses(estimates: Sequence[Estimate]) -> list[Estimate]:
    return [each for each in estimates if each.is_sure and not each.track.health.never_inside]


def _infer(estimates: Sequence[Estimate]) -> Inferred | None:
    """From the median tag, which no single one can move."""
    if not (witnesses := _witnesses(estimates)):
        return None
    temps_c = [each.track.belief.temp_c for each in witnesses]
    trends = [each.track.trend_c_per_h[1] for each in witnesses]
    ahead_h = AIR_AHEAD_H if len(witnesses) > 1 else LONE_AHEAD_H
    airs_c = [temp_c + ahead_h * trend for temp_c, trend in zip(temps_c, trends, strict=True)]
    return Inferred(median(airs_c), median(temps_c), median(trends), len(witnesses))


def _as_measured(inferred: Inferred, estimates: Sequence[Estimate]) -> Profile:
    """The air in which the pallets' filters would follow their tags, with what they have learnt."""
    beliefs = [each.belief for each in _witnesses(estimates)]
    settles_c = inferred.carton_c + inferred.carton_c_per_h / median(b.pace_per_h for b in beliefs)
    offset_c, core_c = median(b.offset_c for b in beliefs), median(b.core_c for b in beliefs)
    air_c = (settles_c - carton.settles_c(0.0, offset_c, core_c)) / carton.AIR_SHARE
    return Profile(air_c, air_c)
