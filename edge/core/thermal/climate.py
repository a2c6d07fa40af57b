"""One compartment's air and its cooling unit, as far as they have been measured or can be told."""

import math

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Reefer
from edge.core.thermal import air, cooling, thermostat
from edge.core.thermal.air import Air, AirPeriod
from edge.core.thermal.cooling import Cooling
from edge.core.thermal.shelf_life import TimedTemp
from edge.core.thermal.thermostat import Unit

MOST_CUTS = 8


class Climate(Struct, frozen=True, omit_defaults=True):
    air: Air
    unit: Unit = Unit()
    reefer: Reefer | None = None  # the last poll
    air_tag: TimedTemp | None = None  # its last reading
    cooling: Cooling | None = None  # from the first pallet on
    door: bool = False  # it is open or, with no switch to say, may well be
    # The last power cuts, which `t` leaves out: when, and for how long if that is known.
    cuts: tuple[tuple[float, float | None], ...] = ()

    def off_s(self, from_t: float, to_t: float, untimed_s: float = math.inf) -> float:
        """How long the power was off in that time. A cut of unknown length is `untimed_s`."""
        lengths_s = (off_s for cut_t, off_s in self.cuts if from_t <= cut_t <= to_t)
        return sum(untimed_s if it is None else it for it in lengths_s)

    def _is_fresh(self, then_t: float, t: float) -> bool:
        return t - then_t + self.off_s(then_t, t) <= air.FRESH_S

    def live_reefer(self, t: float) -> Reefer | None:
        """The last poll, unless it is too old to go by."""
        return self.reefer if self.reefer and self._is_fresh(self.reefer.t, t) else None

    def live_cooling(self, t: float) -> Cooling | None:
        """The estimate, while there are pallets aboard and readings behind it."""
        it = self.cooling
        return it if it and it.fullness and t - it.seen_t <= 2 * air.FRESH_S else None

    def air_reading(self, t: float) -> TimedTemp | None:
        """The link's return air, or else the air tag's, unless it is too old to go by."""
        reefer = self.live_reefer(t)
        if reefer and reefer.return_c is not None and not self.unit.stuck:
            return reefer.t, reefer.return_c
        return self.air_tag if self.air_tag and self._is_fresh(self.air_tag[0], t) else None

    def air_c(self, t: float) -> float | None:
        return reading[1] if (reading := self.air_reading(t)) else None


def start(t: float, air_c: float) -> Climate:
    return Climate(Air((AirPeriod(t, air_c),)))


def after_cut(climate: Climate, t: float) -> Climate:
    known, cuts = climate.cooling, (*climate.cuts, (t, None))[-MOST_CUTS:]
    return replace(climate, cooling=known and cooling.interrupt(known), cuts=cuts)


def timed(climate: Climate, off_s: float) -> Climate:
    """Say how long the last cut was."""
    cuts = climate.cuts
    return replace(climate, cuts=(*cuts[:-1], (cuts[-1][0], off_s))) if cuts else climate


def measure(climate: Climate, polled: Reefer) -> Climate:
    reefer = air.believable(polled)
    door = climate.door if reefer.door_open is None else reefer.door_open
    measured = air.measure(climate.air, reefer, climate.reefer, door)
    unit = thermostat.learn(climate.unit, reefer, measured.is_upset(reefer.t))
    return replace(climate, air=measured, unit=unit, reefer=reefer, door=door)
