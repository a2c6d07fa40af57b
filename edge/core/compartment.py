"""One compartment: its air, its setpoint and who set it, and its alerts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median

from msgspec import Struct
from msgspec.structs import replace

from edge.core.alerts import air_limits, of_air, of_reefer, rules, timers
from edge.core.alerts.of_air import AirWatch
from edge.core.alerts.timers import Symptom, Timers
from edge.core.control import controller, correction, owner
from edge.core.control.band import KEYED_IN_C, holds
from edge.core.control.controller import Control, Situation
from edge.core.control.owner import Owner
from edge.core.events import Answer, Reading, Reefer, Setpoint, Settings
from edge.core.reasons import because
from edge.core.thermal import climate, inference, projection
from edge.core.thermal.air_sensors import RETURN_AIR
from edge.core.thermal.carton import Belief
from edge.core.thermal.climate import Climate
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.forecast import Forecast
from edge.core.thermal.inference import Doorway
from edge.core.thermal.projection import Trouble
from edge.core.trip import Band, Load, Sensors, Stop

NEW_SETPOINT = "new_setpoint"
# A unit that shows one of these may be running flat out, so only the air says what it will do.
MAY_BE_RUNNING = "overcooling", "stuck_probe"


class CompartmentState(Struct, frozen=True, omit_defaults=True):
    """What the agent knows of one compartment. It lasts from trip to trip."""

    climate: Climate
    control: Control = Control()
    owner: Owner = Owner()
    timers: Timers = Timers()
    air_watch: AirWatch | None = None  # from its first load on
    decided: bool = False  # a decision has rested on the setpoint that it was thought to hold
    sensors: Sensors = Sensors()  # as last journalled, for the trip `sensors_trip_key`
    sensors_trip_key: str | None = None


class Cargo(Struct, frozen=True):
    """One compartment's part in the trip in hand, at the moment of a decision."""

    name: str | None  # None on a truck with only one
    settings: Settings
    beta: float
    estimates: Sequence[Estimate]  # of the pallets aboard
    coming: Sequence[Load]  # being loaded at the depot
    wanted: Band | None  # the trip's band, once it is time to set it
    stop: Stop | None
    moving: bool
    listening_t: float
    doorway: Doorway
    at_customer: bool
    door_c_per_min: float  # what a minute of a call adds to its mean pallet
    proposed_c: float | None  # the planner's setpoint for the next leg


def start(t: float, air_c: float) -> CompartmentState:
    return CompartmentState(climate.start(t, air_c))


def reefer_c(zone: CompartmentState, settings: Settings) -> float | None:
    """The setpoint that the reefer is known, or else thought, to hold."""
    control = zone.control
    if zone.owner.shown_c is not None:
        return zone.owner.shown_c
    if settings.mode == "auto" or control.band is None:
        return control.setpoint_c
    return control.band.setpoint_c if control.keyed_c is None else control.keyed_c


def expecting(zone: CompartmentState, t: float) -> Owner:
    """The owner as a poll at `t` finds it: advice stays asked for while it is open."""
    known, control = zone.owner, zone.control
    if known.shown_c is None and zone.decided and control.band:
        taken_c = control.band.setpoint_c if control.keyed_c is None else control.keyed_c
        known = replace(known, shown_c=taken_c)  # as the decisions have taken it
    return known if control.advised_c is None else owner.ask(known, t, control.advised_c)


def see_poll(zone: CompartmentState, reefer: Reefer, resolution_c: float) -> CompartmentState:
    if zone.climate.reefer is None or reefer.t >= zone.climate.reefer.t:
        zone = _with_owner(zone, owner.see_poll(expecting(zone, reefer.t), reefer, resolution_c))
    return _with_air(zone, climate.see_poll(zone.climate, reefer), RETURN_AIR)


def see_air_tag(zone: CompartmentState, reading: Reading) -> CompartmentState:
    seen = climate.see_air(zone.climate, reading.sensor, reading.t, reading.temp_c)
    return _with_air(zone, seen, reading.sensor)


def _with_air(zone: CompartmentState, seen: Climate, sensor: str) -> CompartmentState:
    """Hold each reading of the air to its limits as it comes, as the record will."""
    watch, reading = zone.air_watch, seen.readings.get(sensor)
    if watch and reading and reading.t >= watch.since_t:
        watch = of_air.follow(watch, {sensor: reading})
    return replace(zone, climate=seen, air_watch=watch)


def see_write(zone: CompartmentState, write: Setpoint) -> CompartmentState:
    zone = _with_owner(zone, owner.see_write(zone.owner, write, zone.control.band))
    if write.stage != "done":
        return zone
    control, polled = zone.control, zone.climate.reefer
    if write.author == "restore" and control.setpoint_c is not None:
        control = replace(control, setpoint_c=write.to_c)
    polled = polled and replace(polled, setpoint_c=write.to_c)
    return replace(zone, control=control, climate=replace(zone.climate, reefer=polled))


def _with_owner(zone: CompartmentState, seen: Owner) -> CompartmentState:
    """Advice is spent once the reefer shows any change."""
    if zone.owner.shown_c in (None, seen.shown_c):
        return replace(zone, owner=seen)
    return replace(zone, owner=seen, control=replace(zone.control, prompt=None, keyed_c=None))


def see_answer(zone: CompartmentState, answer: Answer) -> CompartmentState:
    control = zone.control
    if control.prompt is None or answer.prompt != control.prompt.id:
        return zone
    if answer.accepted and not zone.climate.live_reefer(answer.t):
        zone = replace(zone, owner=replace(zone.owner, shown_c=None))  # the driver's word is newer
    keyed_c = control.prompt.setpoint_c if answer.accepted else control.keyed_c
    return replace(zone, control=replace(control, prompt=None, keyed_c=keyed_c))


def see_call(zone: CompartmentState) -> CompartmentState:
    """Advice is for one stop. A reminder of a new dispatched setpoint stays until it is met."""
    control = zone.control
    prompt = control.prompt if _is_reminder(control) else None
    return replace(zone, control=replace(control, prompt=prompt, prompted=prompt is not None))


def put_in_force(
    zone: CompartmentState,
    band: Band | None,
    trip_key: str,
    name: str | None,
    settings: Settings,
    t: float,
) -> CompartmentState:
    """Start from a trip's band. In `advise` mode, remind the driver of a new setpoint."""
    before, known = zone.control, zone.owner
    control = Control(band, trip_key, changes_t=before.changes_t)
    if band is None:
        return replace(zone, control=control)
    now_c, was_c = before.setpoint_c, reefer_c(zone, settings)
    stays = before.trip_key == trip_key and now_c is not None and holds(band, now_c)
    control = replace(control, setpoint_c=now_c if stays else band.setpoint_c)
    if known.shown_c is not None and abs(known.shown_c - band.setpoint_c) <= KEYED_IN_C:
        known = owner.release(known)
    unchanged = stays and before.band is not None and before.band.setpoint_c == band.setpoint_c
    if unchanged and was_c is not None and holds(band, was_c):
        prompt = before.prompt if _is_reminder(before) else None
        control = replace(control, keyed_c=before.keyed_c, prompt=prompt, prompted=before.prompted)
    elif settings.mode == "advise" and (_is_reminder(before) or _differs(was_c, band)):
        control = controller.prompting(control, t, band.setpoint_c, NEW_SETPOINT, name)
    return _asking(replace(zone, control=control, owner=known), t)


def _is_reminder(control: Control) -> bool:
    """Whether the open prompt is for a new dispatched setpoint."""
    return control.prompt is not None and control.prompt.why == because(NEW_SETPOINT)


def _differs(setpoint_c: float | None, band: Band) -> bool:
    return setpoint_c is not None and abs(setpoint_c - band.setpoint_c) > KEYED_IN_C


def forecasts(
    zone: CompartmentState,
    name: str,
    pallets: Mapping[str, tuple[Belief, float]],
    door_c_per_min: float,
    t: float,
) -> dict[str, Forecast]:
    """By pallet, from its belief and its place."""
    return projection.project(pallets, zone.climate, name, trouble(zone), door_c_per_min, t)


def trouble(zone: CompartmentState) -> Trouble:
    """How likely it is that the unit will not bring the air back. An alert makes that certain."""
    failure, watch = zone.timers.failure, zone.climate.cooling
    if failure and failure.cause not in MAY_BE_RUNNING:
        return Trouble(1.0, of_reefer.sign_of(failure, zone.climate.setpoint_c))
    warm = 1.0 if zone.timers.raised("air_too_warm") else watch.warm.suspicion
    cold = 1.0 if zone.timers.raised("air_too_cold") else watch.cold.suspicion
    return Trouble(warm, 1) if warm >= cold else Trouble(cold, -1)


def follow_climate(zone: CompartmentState, cargo: Cargo, t: float) -> CompartmentState:
    """Bring the air, its limits and the unit's pauses up to a tick."""
    loads, setpoint_c = [each.load for each in cargo.estimates], reefer_c(zone, cargo.settings)
    if setpoint_c is None:
        setpoint_c = fmean(load.ideal_c for load in loads) if loads else zone.climate.setpoint_c
    in_trouble = trouble(zone).chance == 1
    defrost_s = 60 * cargo.settings.delays.defrost_min
    known = inference.follow(
        zone.climate, cargo.estimates, setpoint_c, cargo.doorway, defrost_s, in_trouble, t
    )
    watch, band = zone.air_watch, zone.control.band
    if loads:
        limits = air_limits.limits_for(loads, band.setpoint_c if band else None)
        first_loaded_t = min(each.track.since_t for each in cargo.estimates)
        watch = of_air.judge(watch, limits, first_loaded_t, known, t)
    return replace(zone, climate=known, air_watch=watch)


def decide(
    zone: CompartmentState, cargo: Cargo, t: float, wish_c: float | None
) -> CompartmentState:
    """Raise and clear the alerts, and choose the setpoint."""
    settings, estimates = cargo.settings, cargo.estimates
    now_c, known = reefer_c(zone, settings), zone.climate
    symptoms = (*_of_air(zone, cargo, t), *_of_unit(zone, cargo, t), *_of_pallets(zone, cargo, t))
    raised = timers.update(zone.timers, symptoms, t, cargo.name, {it.key for it in estimates})
    zone, control = replace(zone, timers=raised), zone.control
    if control.band is None:
        return zone
    if zone.owner.held:
        held = replace(control, setpoint_c=zone.owner.shown_c, prompt=None, no_room=False)
        return replace(zone, control=held)
    faulty, proposed_c = raised.fault is not None, cargo.proposed_c if cargo.stop else None
    steering = correction.without_odd_tag(estimates)
    now = Situation(t, control.band, settings, cargo.beta, known, steering, faulty, proposed_c)
    if settings.mode != "advise" or not (estimates or _is_reminder(control)):
        control = replace(control, prompt=None)
    elif cargo.stop and not control.prompted and _any_ride_on(estimates, cargo.stop):
        control = controller.advise(control, now, now_c, cargo.name)
    control = replace(
        controller.steer(control, now, wish_c), no_room=controller.no_room(now, now_c)
    )
    return _asking(replace(zone, control=control, decided=True), t)


def _any_ride_on(estimates: Sequence[Estimate], stop: Stop) -> bool:
    return any(it.load.stop != stop.id for it in estimates)


def _asking(zone: CompartmentState, t: float) -> CompartmentState:
    wanted_c = zone.control.setpoint_c
    return zone if wanted_c is None else replace(zone, owner=owner.ask(zone.owner, t, wanted_c))


def _of_air(zone: CompartmentState, cargo: Cargo, t: float) -> Iterator[Symptom]:
    if cargo.estimates and (watch := zone.air_watch):
        yield from of_air.of_limits(watch)
        yield from of_air.of_lost_feed(watch, zone.climate, cargo.settings, t)
        yield from of_air.of_silence(
            zone.timers, watch, zone.climate, cargo.settings, cargo.listening_t, t
        )
    elif cargo.coming and cargo.wanted:
        yield from of_reefer.of_empty_box(zone.climate, cargo.wanted, t)


def _of_unit(zone: CompartmentState, cargo: Cargo, t: float) -> Iterator[Symptom]:
    known, estimates, fault = zone.climate, cargo.estimates, zone.timers.fault
    reefer, delays = known.live_reefer(t), cargo.settings.delays
    if reefer and (estimates or cargo.coming):
        yield from of_reefer.of_keypad(reefer, _band_due(zone, cargo), delays)
    if estimates and cargo.doorway.switch:
        yield of_reefer.of_door(
            cargo.stop.service_min if cargo.stop else None, cargo.moving, delays
        )
    if reefer and (estimates or fault):
        is_unloading = cargo.at_customer and cargo.doorway.switch is not False
        yield from of_reefer.of_switch(reefer, is_unloading and fault is None)
        found = of_reefer.of_link(known, reefer, zone.control.band, t)
        # A symptom with no end to its delay only keeps what has built up, and prolongs no failure.
        yield from (each for each in found if not zone.timers.failure or each.delay_s < math.inf)
    if estimates:
        yield from of_reefer.of_pause(known, t)
        trends = [each.track.trend_c_per_h[0] for each in estimates if each.is_sure]
        yield from of_reefer.of_freezing(known, median(trends) if trends else None, t)
    if fault:
        reloaded = bool(estimates) and all(e.track.since_t > fault.since_t for e in estimates)
        yield from of_reefer.standing(fault, known, reloaded, t)
    if reefer and (estimates or fault):
        yield from of_reefer.of_alarm(reefer)  # last, since any other symptom says more


def _band_due(zone: CompartmentState, cargo: Cargo) -> Band | None:
    return zone.control.band if zone.control.withheld else cargo.wanted or zone.control.band


def _of_pallets(zone: CompartmentState, cargo: Cargo, t: float) -> Iterator[Symptom]:
    control, settings, estimates = zone.control, cargo.settings, cargo.estimates
    loads = [*(each.load for each in estimates), *cargo.coming]
    yield from rules.of_loading(loads, None if control.withheld else _band_due(zone, cargo))
    if control.withheld:
        yield rules.withheld(*control.withheld)
    air, raised, delays = zone.climate.air, zone.timers, settings.delays
    near = any(each.trust and rules.may_pass_ceiling(each) for each in estimates)
    pallets = {each.key: (each.belief, each.track.place) for each in estimates} if near else {}
    ahead = forecasts(zone, "", pallets, cargo.door_c_per_min, t)
    upset = air.is_upset(t) and raised.fault is None
    for each in estimates:
        if each.track.last is None:
            yield from rules.of_untagged(raised, each, air, control.band, delays, t)
        yield from rules.of_band(raised, each, air, delays, t)
        if near:
            yield from rules.of_forecast(raised, each, ahead[each.key], upset)
        sensor = each.load.sensor
        listened_for = each.track.live and settings.listens and sensor not in settings.loggers
        if sensor and (listened_for or each.track.tracker):
            yield from rules.of_silence(raised, each, cargo.listening_t, delays, t)
