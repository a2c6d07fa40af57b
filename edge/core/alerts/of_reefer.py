"""What is wrong with a compartment's unit, its door or its air. A fault stands until it is over."""

import math
from collections.abc import Iterator

from edge.core.alerts.timers import Symptom
from edge.core.events import Alert, Delays, Reefer
from edge.core.thermal.climate import Climate
from edge.core.thermal.heat_balance import AIR, FULL_LOAD, OUTSIDE
from edge.core.thermal.thermostat import WARM_AIR_C, is_idle, is_working
from edge.core.trip import Band

MIN = 60.0
AT_STOP_MIN = 5.0  # the extra time that the door may stand open at a planned call
DOOR_OVER_SERVICE_MIN = 10.0
DOOR_MOVING_S = 2 * MIN  # enough to cross a yard
KEYPAD_SLACK_C = 0.1  # a °F keypad rounds
WRONG_SCALE_C = 1.5  # a keypad's rounding, after a conversion the wrong way
KEYPAD_TOP_C = 30.0  # a keypad may stop here, short of the °F figure that was meant
ALARM_S = 2 * MIN  # two polls, so that one garbled reply raises nothing
NO_COOLING_S = 10 * MIN  # longer than a start-stop unit's least time off
RESTART_S = 7 * MIN  # longer than its delay before a restart
WARM_AIR_S = 25 * MIN  # longer than a healthy unit's pull-down after a door
AFTER_DEFROST_MIN = 5.0  # for the coil to drip, and the air to turn
NEW_POLL_S = 200.0  # an older poll is no evidence that the trouble has gone on
IDLE_SLACK_C = 0.35  # a probe's error, on top of the thermostat's own swing
CLIMBING_C = 1.0  # beyond any probe's error, so the shorter delay is safe
OVERCOOLING_C, OVERCOOLING_S = 7.0, 20 * MIN  # colder and longer than a pull-down's supply air
SURE, RULED_OUT = 0.5, 0.02  # the chances of a failure at which it is told, and at which it is over
SURE_BY_AIR = 0.7  # the air settles it within minutes, so waiting costs little
RESTING_SLACK_C = 0.9  # on top of the swing, for a sensor that is not the thermostat's own
ASTRAY_C = 2.0  # air that is nearer its setpoint than this harms nothing yet
# No walls let a full load's cartons warm so fast, once the last call's heat has reached the tags.
DOOR_C_PER_H, DOOR_SEEN_S = 3.8, 8 * MIN
CHILLED_C, CHILLING_C_PER_H, CHILLING_S = 1.5, -1.0, 10 * MIN  # more than a cold spot or a swing
# Freezing air, further under its setpoint than a swing and a probe's error together.
COLD_AIR_C, COLD_CARTONS_C, COLD_AIR_S = 3.2, 0.3, 4 * MIN
TURNED_C_PER_H = 0.5  # a trend that the tags' noise does not make
NOT_PRECOOLED_C, NOT_PRECOOLED_S = 5.0, 10 * MIN  # over the band: more than a swing or a short door


def of_door(
    reefer: Reefer, service_min: float | None, moving: bool, delays: Delays
) -> Iterator[Symptom]:
    """A door that the link shows open. `service_min` is None between stops."""
    if not reefer.door_open:
        return
    delay_min = delays.door_open_min
    if service_min is not None:
        delay_min = max(delay_min + AT_STOP_MIN, service_min + DOOR_OVER_SERVICE_MIN)
    yield Symptom("door_open", "", min(DOOR_MOVING_S if moving else math.inf, delay_min * MIN))


def of_keypad(reefer: Reefer, band: Band | None, delays: Delays) -> Iterator[Symptom]:
    shown_c = reefer.setpoint_c
    if band is None or band.min_c - KEYPAD_SLACK_C <= shown_c <= band.max_c + KEYPAD_SLACK_C:
        return
    mistaken_c = band.setpoint_c * 1.8 + 32, (band.setpoint_c - 32) / 1.8
    figures = {"shown_c": shown_c, "setpoint_c": band.setpoint_c}
    capped = KEYPAD_TOP_C - KEYPAD_SLACK_C <= shown_c <= mistaken_c[0]
    if capped or any(abs(shown_c - it) <= WRONG_SCALE_C for it in mistaken_c):
        yield Symptom("setpoint_outside_band", "wrong_scale", ALARM_S, figures)
    else:
        yield Symptom("setpoint_outside_band", "", delays.setpoint_min * MIN, figures)


def of_empty_box(climate: Climate, band: Band, t: float) -> Iterator[Symptom]:
    """A box that is still warm while a load is due to come aboard."""
    air_c = climate.air_c(t)
    if air_c is not None and air_c > band.max_c + NOT_PRECOOLED_C:
        figures = {"air_c": round(air_c, 1), "setpoint_c": band.setpoint_c}
        yield Symptom("not_precooled", "", NOT_PRECOOLED_S, figures)


def of_alarm(reefer: Reefer) -> Iterator[Symptom]:
    if reefer.alarm:
        yield Symptom("reefer_fault", "alarm", ALARM_S)


def of_link(
    climate: Climate, reefer: Reefer, band: Band | None, delays: Delays, t: float
) -> Iterator[Symptom]:
    """What the unit's own probes and flags show."""
    unit, air_c, supply_c = climate.unit, reefer.return_c, reefer.supply_c
    if unit.stuck:
        yield Symptom("reefer_fault", "stuck_probe", 0.0)
    if air_c is None:
        return
    excess_c, delays_s = air_c - reefer.setpoint_c, []
    untold_s = (delays.defrost_min + AFTER_DEFROST_MIN) * MIN if reefer.defrost is None else 0.0
    over_c = excess_c - unit.swing_c - IDLE_SLACK_C - unit.step_c
    if is_idle(unit, reefer) and over_c > 0:
        delays_s.append(max(RESTART_S if over_c > CLIMBING_C else NO_COOLING_S, untold_s))
    # Against the dispatched setpoint too, so that the agent's own correction is never a fault.
    warm = min(excess_c, air_c - (band or reefer).setpoint_c) > max(WARM_AIR_C, unit.swing_c + 1)
    if warm and unit.warm_from_c is not None:
        climbing = air_c > unit.warm_from_c + CLIMBING_C
        # One that is seen to be hard at work may still be recovering from a defrost.
        spared_s = untold_s if is_working(reefer) else 0.0
        delays_s.append(max(RESTART_S if climbing else WARM_AIR_S, untold_s) + spared_s)
    figures, coldest_c = {"air_c": round(air_c, 1)}, reefer.setpoint_c - OVERCOOLING_C
    if climate.door or reefer.defrost or t - reefer.t > NEW_POLL_S:
        # These interrupt the evidence, but do not wipe it.
        if excess_c > IDLE_SLACK_C and (supply_c is None or is_idle(unit, reefer)):
            yield Symptom("reefer_fault", "no_cooling", math.inf, figures)
    elif delays_s:
        yield Symptom("reefer_fault", "no_cooling", min(delays_s), figures)
    elif supply_c is not None and excess_c < WARM_AIR_C and supply_c < coldest_c:
        yield Symptom("reefer_fault", "overcooling", OVERCOOLING_S, {"air_c": supply_c})


def of_estimate(climate: Climate, setpoint_c: float, t: float) -> Iterator[Symptom]:
    """What the tags and the air show together."""
    if (cooling := climate.live_cooling(t)) is None:
        return
    reefer, air_c = climate.live_reefer(t), climate.air_c(t)
    figures = {} if air_c is None else {"air_c": round(air_c, 1)}
    over_c = cooling.if_failed.mean[AIR] - setpoint_c
    side = math.copysign(1, over_c)
    if air_c is None:
        borne_out = cooling.trend_c_per_h * side > TURNED_C_PER_H / 2
    else:
        resting_c = climate.unit.swing_c + RESTING_SLACK_C if over_c > 0 else ASTRAY_C
        # With no supply probe or flag to go by, cartons that move fast bear it out as well.
        blind = reefer is None or (reefer.supply_c is None and reefer.defrost is None)
        if blind and cooling.trend_c_per_h * side > 2 * TURNED_C_PER_H:
            resting_c = ASTRAY_C
        borne_out = (air_c - setpoint_c) * side > resting_c
    sure = cooling.failed >= (SURE if air_c is None else SURE_BY_AIR)
    if sure and abs(over_c) > ASTRAY_C and borne_out:
        causes = ("no_cooling", "no_heating") if figures else ("load_warming", "load_chilling")
        yield Symptom("reefer_fault", causes[0] if over_c > 0 else causes[1], 0.0, figures)
    if len(cooling.panel.temps_c) < 2:
        return
    trend, upset = cooling.trend_c_per_h, climate.air.is_upset(t)
    chilling = trend < CHILLING_C_PER_H and cooling.panel.median_c < setpoint_c - CHILLED_C
    if chilling and not (upset and cooling.mean(OUTSIDE) < setpoint_c):
        yield Symptom("reefer_fault", "load_chilling", CHILLING_S)
    # An air tag may hang in the supply air, so the cartons have to bear it out.
    falling = trend < CHILLING_C_PER_H and cooling.panel.median_c < setpoint_c - COLD_CARTONS_C
    freezing = air_c is not None and air_c < min(setpoint_c - COLD_AIR_C, 0.0)
    if falling and freezing and reefer is None:
        yield Symptom("reefer_fault", "load_chilling", COLD_AIR_S)
    as_if_full = trend * (1 + FULL_LOAD * cooling.fullness) / (1 + FULL_LOAD)
    if as_if_full > DOOR_C_PER_H and not upset and (reefer is None or reefer.door_open is None):
        yield Symptom("door_open", "inferred", DOOR_SEEN_S)


def standing(
    fault: Alert, climate: Climate, setpoint_c: float | None, reloaded: bool, t: float
) -> Iterator[Symptom]:
    """A fault that nothing has shown to be over. `reloaded`: every pallet came aboard after it."""
    if not _has_recovered(fault, climate, setpoint_c, reloaded, t):
        figures, air_c = fault.figures, climate.air_c(t)
        if air_c is not None and fault.cause in ("no_cooling", "no_heating"):
            figures = {"air_c": round(air_c, 1)}
        cause = "unseen" if air_c is None and "air_c" in figures else fault.cause
        yield Symptom("reefer_fault", cause, math.inf, figures)


def _has_recovered(
    fault: Alert, climate: Climate, setpoint_c: float | None, reloaded: bool, t: float
) -> bool:
    reefer, air_c, cooling = climate.live_reefer(t), climate.air_c(t), climate.live_cooling(t)
    if reefer and fault.cause in ("alarm", "stuck_probe", "overcooling"):
        return True
    if setpoint_c is None:
        return reloaded
    if reefer and reefer.return_c is not None:
        excess_c = reefer.return_c - reefer.setpoint_c
        idle = is_idle(climate.unit, reefer) and excess_c > IDLE_SLACK_C
        return abs(excess_c) <= WARM_AIR_C and not idle
    if cooling is None:
        return air_c is not None and abs(air_c - setpoint_c) <= WARM_AIR_C
    if cooling.failed > RULED_OUT or abs(cooling.mean(AIR) - setpoint_c) > WARM_AIR_C:
        return False
    chilled = fault.cause in ("no_heating", "load_chilling")
    if fault.cause == "unseen":
        chilled = fault.figures["air_c"] < setpoint_c
    towards = cooling.trend_c_per_h * (1 if chilled else -1)
    return reloaded or air_c is not None or towards > TURNED_C_PER_H
