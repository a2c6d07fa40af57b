"""Brings a compartment's climate up to date at a tick, from whatever the truck has to say."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Literal

from msgspec.structs import replace

from edge.core.thermal import air, cooling, heat_balance, panel
from edge.core.thermal.climate import Climate
from edge.core.thermal.cooling import TickInputs
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.thermostat import is_working

# What the truck is doing, as far as one compartment's door goes.
Handling = Literal["none", "its_own", "others"]
# The share of the time for which the door is then open: mean and deviation.
DOOR_SHARES = {"its_own": heat_balance.PRIORS[heat_balance.DOOR], "others": (0.1, 0.2)}
BY_SWITCH = 1.0, 0.3  # it may be ajar, or wide open in a wind


def follow(
    climate: Climate,
    estimates: Sequence[Estimate],
    setpoint_c: float | None,
    handling: Handling,
    defrost_min: float,
    t: float,
) -> Climate:
    reefer = climate.live_reefer(t)
    switch = reefer.door_open if reefer else None
    share = DOOR_SHARES.get(handling) if switch is None else BY_SWITCH if switch else None
    climate = replace(climate, door=handling == "its_own" if switch is None else switch)
    known = climate.cooling
    if not estimates:
        known = known and cooling.interrupt(known)
    elif known is None or cooling.is_due(known, t):
        held_c = fmean(it.load.ideal_c for it in estimates) if setpoint_c is None else setpoint_c
        known = known or cooling.start(t, held_c)
        reading = climate.air_reading(t)
        # A feed's poll comes late, so it is new if it was not there at the last step.
        is_new = reading is not None and (known.air is None or reading[0] > known.air[0])
        good = (it for it in estimates if it.trust == "good")
        trusted = {it.key: it.track for it in good if not it.track.never_inside}
        seen = TickInputs(
            *(t, held_c, len(estimates), *panel.read(known.panel, trusted, t)),
            air=reading if is_new else None,
            door=share,
            door_known=switch is not None,
            defrost=reefer.defrost if reefer else None,
            defrost_min=defrost_min,
            working=is_new and reefer is not None and is_working(reefer),
            air_lags=reading is climate.air_tag,
        )
        known = cooling.follow(known, seen)
    climate = replace(climate, cooling=known)
    return climate if reefer else _fill_in_air(climate, setpoint_c, t)


def _fill_in_air(climate: Climate, setpoint_c: float | None, t: float) -> Climate:
    """With no link, each pallet's filter goes by the estimated air, or else by the setpoint."""
    air_c, last = setpoint_c, climate.air.periods[-1]
    if known := climate.live_cooling(t):
        # That filter knows nothing of a tag's lag, so it gets the air as late as a tag feels it.
        kept = math.exp(-max(t - last.t, 0.0) / 3600 / heat_balance.TAG_LAG_H)
        air_c = kept * last.air_c + (1 - kept) * known.mean(heat_balance.AIR)
    if air_c is None:
        return climate
    assumed = air.assume(climate.air, t, air_c, setpoint_c if known else None, climate.door)
    return replace(climate, air=assumed)
