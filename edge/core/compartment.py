"""One compartment: its air, its setpoint and who set it, and its alerts."""

import math
from collections.abc import Iterator, Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from edge.core.alerts import of_reefer, rules, timers
from edge.core.alerts.timers import Symptom, Timers
from edge.core.control import controller, correction, owner
from edge.core.control.band import KEYED_IN_C, Tolerance, harmed, holds
from edge.core.control.controller import Control, Situation
from edge.core.control.owner import Owner
from edge.core.events import Answer, Reefer, Setpoint, Settings
from edge.core.thermal import climate, inference, projection
from edge.core.thermal.carton import Belief
from edge.core.thermal.climate import Climate
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.forecast import Forecast
from edge.core.thermal.inference import Handling
from edge.core.thermal.shelf_life import TimedTemp
from edge.core.trip import Band, Load, Sensors, Stop

NEW_SETPOINT = "The dispatched setpoint has changed"
# A unit that chills its load may be running flat out, so only the readings say whether it is dead.
MAY_BE_RUNNING = "overcooling", "stuck_probe", "load_chilling"


class CompartmentState(Struct, frozen=True, omit_defaults=True):
    """What the agent knows of one compartment. It lasts from trip to trip."""

    climate: Climate
    control: Control = Control()
    owner: Owner = Owner()
    timers: Timers = Timers()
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
    handling: Handling
    air_tag: TimedTemp | None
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
    if zone.climate.reefer and reefer.t < zone.climate.reefer.t:
        return zone
    seen = owner.see_poll(expecting(zone, reefer.t), reefer, resolution_c)
    zone = _with_owner(zone, seen)
    return replace(zone, climate=climate.measure(zone.climate, reefer))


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


class Dispatched(Struct, frozen=True):
    """What the trip in hand asks of one compartment, and what stands in its way."""

    trip_key: str
    band: Band | None
    name: str | None
    loaded: bool  # the truck has left, or the driver has said that it is loaded
    own: Sequence[Tolerance]  # the floors of the pallets that the trip lists
    others: Sequence[Tolerance]  # of every other pallet that is, or may be, in it


def take_band(
    zone: CompartmentState, order: Dispatched, settings: Settings, linked: bool, t: float
) -> CompartmentState:
    """Bring the trip's band into force, unless that must wait."""
    control, wanted, shown_c = zone.control, order.band, zone.owner.shown_c
    revises = control.trip_key == order.trip_key
    waiting = replace(zone, control=replace(control, withheld=None)) if control.withheld else zone
    if (revises and wanted == control.band) or (wanted is None and order.others):
        return waiting
    if wanted is not None:
        # A trip's first setpoint was chosen for its own pallets, whatever their tables say.
        spared = (*order.others, *order.own) if revises else order.others
        # What the agent wrote or advised, before a press was taken back, is nobody's choice.
        prompted = zone.owner.is_ours or zone.owner.author == "driver"
        keyed_c = None if prompted and control.band else shown_c
        if pallet := harmed(wanted, control.band, keyed_c, spared):
            return replace(zone, control=replace(control, withheld=(wanted, pallet)))
        # Until it is loaded, a reefer that is set for other goods may still be holding them.
        astray = linked if shown_c is None else not holds(wanted, shown_c)
        if astray and not order.loaded:
            return waiting
    return _in_force(zone, order, settings, t)


def _in_force(
    zone: CompartmentState, order: Dispatched, settings: Settings, t: float
) -> CompartmentState:
    before, band, known = zone.control, order.band, zone.owner
    control = Control(band, order.trip_key, changes_t=before.changes_t)
    if band is None:
        return replace(zone, control=control)
    now_c, was_c = before.setpoint_c, reefer_c(zone, settings)
    stays = before.trip_key == order.trip_key and now_c is not None and holds(band, now_c)
    control = replace(control, setpoint_c=now_c if stays else band.setpoint_c)
    if known.shown_c is not None and abs(known.shown_c - band.setpoint_c) <= KEYED_IN_C:
        known = owner.release(known)
    unchanged = stays and before.band is not None and before.band.setpoint_c == band.setpoint_c
    if unchanged and was_c is not None and holds(band, was_c):
        prompt = before.prompt if _is_reminder(before) else None
        control = replace(control, keyed_c=before.keyed_c, prompt=prompt, prompted=before.prompted)
    elif settings.mode == "advise" and (_is_reminder(before) or _differs(was_c, band)):
        control = controller.prompting(control, t, band.setpoint_c, NEW_SETPOINT, order.name)
    return _asking(replace(zone, control=control, owner=known), t)


def _is_reminder(control: Control) -> bool:
    """Whether the open prompt is for a new dispatched setpoint."""
    return control.prompt is not None and control.prompt.reason == NEW_SETPOINT


def _differs(setpoint_c: float | None, band: Band) -> bool:
    return setpoint_c is not None and abs(setpoint_c - band.setpoint_c) > KEYED_IN_C


def forecasts(
    zone: CompartmentState,
    name: str,
    beliefs: Mapping[str, Belief],
    settings: Settings,
    t: float,
    places: Mapping[str, float] | None = None,
) -> dict[str, Forecast]:
    failure, setpoint_c = zone.timers.failure, reefer_c(zone, settings)
    dead = failure is not None and failure.cause not in MAY_BE_RUNNING
    return projection.project(beliefs, zone.climate, name, setpoint_c, dead, t, places)


def decide(
    zone: CompartmentState, cargo: Cargo, t: float, wish_c: float | None
) -> CompartmentState:
    settings, estimates = cargo.settings, cargo.estimates
    now_c, known = reefer_c(zone, settings), replace(zone.climate, air_tag=cargo.air_tag)
    known = inference.follow(
        known, estimates, now_c, cargo.handling, settings.delays.defrost_min, t
    )
    zone = replace(zone, climate=known)
    symptoms = (*_of_unit(zone, cargo, t), *_of_pallets(zone, cargo, t))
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


def _of_unit(zone: CompartmentState, cargo: Cargo, t: float) -> Iterator[Symptom]:
    control, known, estimates = zone.control, zone.climate, cargo.estimates
    reefer, delays = known.live_reefer(t), cargo.settings.delays
    setpoint_c, fault = reefer_c(zone, cargo.settings), zone.timers.fault
    if reefer and (estimates or cargo.coming):
        yield from of_reefer.of_keypad(reefer, _band_due(zone, cargo), delays)
    if cargo.coming and cargo.wanted and not estimates:
        yield from of_reefer.of_empty_box(known, cargo.wanted, t)
    if reefer and estimates:
        service_min = cargo.stop.service_min if cargo.stop else None
        yield from of_reefer.of_door(reefer, service_min, cargo.moving, delays)
    if reefer and (estimates or fault):
        found = of_reefer.of_link(known, reefer, control.band, delays, t)
        # A symptom with no end to its delay only keeps what has built up, and prolongs no failure.
        yield from (it for it in found if not zone.timers.failure or it.delay_s < math.inf)
    if estimates:
        held_c = estimates[0].load.ideal_c if setpoint_c is None else setpoint_c
        yield from of_reefer.of_estimate(known, held_c, t)
    if fault:
        reloaded = bool(estimates) and all(it.track.since_t > fault.since_t for it in estimates)
        yield from of_reefer.standing(fault, known, setpoint_c, reloaded, t)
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
    near = any(rules.may_pass_ceiling(it, air) for it in estimates)
    beliefs = {it.key: it.belief for it in estimates} if near else {}
    ahead = forecasts(zone, "", beliefs, settings, t)
    upset = air.is_upset(t) and raised.fault is None
    for each in estimates:
        yield from rules.of_band(raised, each, air, delays, t)
        if near:
            yield from rules.of_forecast(raised, each, ahead[each.key], upset)
        sensor = each.load.sensor
        listened_for = each.track.live and settings.listens and sensor not in settings.loggers
        if sensor and (listened_for or each.track.tracker):
            yield from rules.of_silence(raised, each, cargo.listening_t, delays, t)
