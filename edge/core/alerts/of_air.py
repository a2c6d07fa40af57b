"""What is wrong with a compartment's air by the plain limits, or with the tags that measure it."""

from collections.abc import Iterator, Mapping

from msgspec import Struct

from edge.core.alerts import air_limits
from edge.core.alerts.air_limits import AirLimits, Spell
from edge.core.alerts.timers import Symptom, Timers
from edge.core.events import Settings
from edge.core.thermal import air_sensors
from edge.core.thermal.air_sensors import AirReading
from edge.core.thermal.climate import Climate


class AirWatch(Struct, frozen=True, omit_defaults=True):
    """The limits of what is aboard, and how long each sensor of the air has been outside them."""

    limits: AirLimits
    since_t: float  # when the first pallet came aboard
    spells: dict[str, Spell] = {}  # by sensor


def follow(watch: AirWatch, readings: Mapping[str, AirReading]) -> AirWatch:
    spells = {
        sensor: air_limits.follow(watch.spells.get(sensor), last.t, last.temp_c, watch.limits)
        for sensor, last in readings.items()
    }
    return AirWatch(watch.limits, watch.since_t, watch.spells | spells)


def of_limits(watch: AirWatch, climate: Climate, t: float) -> Iterator[Symptom]:
    """Air that has stayed out. If every sensor falls silent, the last to be heard is believed."""
    heard = [watch.spells[sensor] for sensor in climate.air_readings(t) if sensor in watch.spells]
    if not heard and watch.spells:
        last_t = max(spell.t for spell in watch.spells.values())
        heard = [each for each in watch.spells.values() if last_t - each.t <= air_sensors.FRESH_S]
    for side, spell in air_limits.breaches(heard).items():
        limit_c, out_s = watch.limits.high_c, spell.warm_s
        if side == "cold":
            limit_c, out_s = watch.limits.low_c, spell.cold_s
        figures = {"air_c": round(spell.temp_c, 1), "limit_c": limit_c}
        yield Symptom(f"air_too_{side}", "", 0.0, figures | {"out_min": round((out_s or 0.0) / 60)})


def of_silence(
    timers: Timers,
    watch: AirWatch,
    climate: Climate,
    settings: Settings,
    listening_t: float,
    t: float,
) -> Iterator[Symptom]:
    """An air tag that has gone quiet. A restart gives it more time, but ends no alert in force."""
    for sensor in climate.air_tags:
        last, key = climate.readings.get(sensor), f"air/{sensor}"
        if sensor in settings.loggers or not (last or settings.listens):
            continue
        heard_t = max(last.t if last else 0.0, watch.since_t)
        if not timers.raised("sensor_silent", key):
            heard_t = max(heard_t, listening_t)
        usual_s = air_sensors.fresh_s(last.wait_s if last else 0.0)
        if t - heard_t >= max(usual_s, 60 * settings.delays.sensor_silent_min):
            yield Symptom(
                "sensor_silent", "air", 0.0, {}, key, names={"sensor": sensor}, device=sensor
            )
