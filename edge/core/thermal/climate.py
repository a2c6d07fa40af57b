"""The one estimate of a compartment: its air and its cooling unit, from whatever is fitted."""

import math

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Reefer
from edge.core.thermal import air, air_sensors, thermostat
from edge.core.thermal.air import Air
from edge.core.thermal.air_sensors import RETURN_AIR, AirReading, Jump
from edge.core.thermal.cooling import Cooling
from edge.core.thermal.thermostat import Unit
from edge.core.trip import COLDEST_C, HOTTEST_C

MOST_CUTS = 8


class Inferred(Struct, frozen=True, array_like=True):
    """The air that the pallets' tags imply, where no sensor measures it."""

    air_c: float
    carton_c: float
    carton_c_per_h: float
    tags: int


class Climate(Struct, frozen=True, omit_defaults=True):
    air: Air
    setpoint_c: float  # that the reefer is known or thought to hold
    air_tags: tuple[str, ...] = ()  # from the nose to the door
    readings: dict[str, AirReading] = {}  # by air tag, and `RETURN_AIR`
    places_measured: int = 0  # at the last tick: none, one, or two for any more
    inferred: Inferred | None = None  # at the last tick
    jump: Jump | None = None
    door_opened_t: float | None = None  # if the air has just shown that a door opened
    cooling: Cooling = Cooling()
    unit: Unit = Unit()
    reefer: Reefer | None = None  # the last poll
    door: bool = False  # it is open or, with no switch to say, may well be
    # The last power cuts, which `t` leaves out: when, and for how long if that is known.
    cuts: tuple[tuple[float, float | None], ...] = ()

    def off_s(self, from_t: float, to_t: float, untimed_s: float = math.inf) -> float:
        """How long the power was off in that time. A cut of unknown length is `untimed_s`."""
        lengths_s = (off_s for cut_t, off_s in self.cuts if from_t <= cut_t <= to_t)
        return sum(untimed_s if length_s is None else length_s for length_s in lengths_s)

    def age_s(self, then_t: float, t: float) -> float:
        return t - then_t + self.off_s(then_t, t)

    def live_reefer(self, t: float) -> Reefer | None:
        """The last poll, unless it is too old to go by."""
        last_air = self.readings.get(RETURN_AIR)
        fresh_s = air_sensors.fresh_s(last_air.wait_s if last_air else 0.0)
        return self.reefer if self.reefer and self.age_s(self.reefer.t, t) <= fresh_s else None

    def air_readings(self, t: float) -> dict[str, AirReading]:
        """By sensor, from the nose to the door: the readings that are recent enough to go by."""
        sensors = self.air_tags if self.unit.stuck else (RETURN_AIR, *self.air_tags)
        return {
            sensor: reading
            for sensor in sensors
            if (reading := self.readings.get(sensor))
            and t - reading.heard_t + self.off_s(reading.t, t)
            <= air_sensors.fresh_s(reading.wait_s)
        }

    def air_c(self, t: float) -> float | None:
        """The mean of what the air's sensors read now."""
        temps_c = [reading.temp_c for reading in self.air_readings(t).values()]
        return sum(temps_c) / len(temps_c) if temps_c else None

    def place_of(self, sensor: str) -> float:
        """From 0 at the nose to 1 at the door. A lone tag may hang anywhere."""
        if sensor == RETURN_AIR:
            return 0.0
        last = len(self.air_tags) - 1
        return self.air_tags.index(sensor) / last if last else 0.5


def start(t: float, air_c: float) -> Climate:
    return Climate(air.start(t, air_c), air_c)


def after_cut(climate: Climate, t: float) -> Climate:
    return replace(climate, jump=None, cuts=(*climate.cuts, (t, None))[-MOST_CUTS:])


def timed(climate: Climate, off_s: float) -> Climate:
    """Say how long the last cut was."""
    cuts = climate.cuts
    return replace(climate, cuts=(*cuts[:-1], (cuts[-1][0], off_s))) if cuts else climate


def fitted(climate: Climate, air_tags: tuple[str, ...]) -> Climate:
    kept = {
        name: last for name, last in climate.readings.items() if name in (RETURN_AIR, *air_tags)
    }
    return replace(climate, air_tags=air_tags, readings=kept)


def see_air(climate: Climate, sensor: str, t: float, temp_c: float) -> Climate:
    last = climate.readings.get(sensor)
    reading = air_sensors.follow(last, t, temp_c, now_t=climate.air.periods[-1].t)
    if last and climate.off_s(last.t, t) > 0:  # a change across a power cut is no door's jump
        reading = replace(reading, earlier=())
    return replace(climate, readings=climate.readings | {sensor: reading})


def see_poll(climate: Climate, polled: Reefer) -> Climate:
    """Take a link's poll. A feed's air may come later than its newer flags."""
    reefer = replace(polled, return_c=_probe_c(polled.return_c), supply_c=_probe_c(polled.supply_c))
    if reefer.return_c is not None:
        climate = see_air(climate, RETURN_AIR, reefer.t, reefer.return_c)
    if climate.reefer and reefer.t < climate.reefer.t:
        return climate
    door = climate.door if reefer.door_open is None else reefer.door_open
    history = replace(climate.air, upset_t=reefer.t) if door or reefer.defrost else climate.air
    unit = thermostat.learn(climate.unit, reefer, history.is_upset(reefer.t))
    return replace(climate, air=history, unit=unit, reefer=reefer, door=door)


def _probe_c(temp_c: float | None) -> float | None:
    """None for the values that a controller shows for a broken probe."""
    return temp_c if temp_c is not None and COLDEST_C < temp_c < HOTTEST_C else None


def without_future(climate: Climate, t: float) -> Climate:
    """Forget a reading that is dated ahead of a tick, since it would hide all those after it."""
    if all(last.t <= t + air_sensors.FRESH_S for last in climate.readings.values()):
        return climate
    past = {name: last for name, last in climate.readings.items() if last.t <= t}
    return replace(climate, readings=past)
