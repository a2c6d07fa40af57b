"""The core's one transition: (state, event) -> (state, the facts and the request that follow)."""

from contextlib import suppress
from typing import get_args

from msgspec import Struct
from msgspec.structs import replace

from edge.core import compartment, outlook, stowage, views, watch
from edge.core import events as e
from edge.core.alerts.causes import OF_AIR
from edge.core.cab import check, notes, undo
from edge.core.compartment import CompartmentState
from edge.core.control import owner
from edge.core.journey import replanning
from edge.core.journey.decide import follow
from edge.core.journey.geofence import MOVING_KMH
from edge.core.journey.request import Outlook, Request
from edge.core.state import RELEASE, State, Timeline
from edge.core.thermal import climate, life

MOST_UNBOUND = 8
ROAD_KMH = 20.0  # faster than a truck moves in a yard
JUMP_S = 3600.0  # a smaller change of the time cannot make a trip look abandoned
MAY_REPLAN = (
    e.Tick, e.Offer, e.Dispatch, e.Withdraw, e.Arrive, e.Depart, e.Outcome, e.TakeBreak,
    e.Refuse, e.Undo,
)  # fmt: skip
OUTPUTS = (e.Decision, e.Gap, *get_args(e.Fact))


class Effects(Struct, frozen=True):
    facts: tuple[e.Fact, ...] = ()  # to be journalled with the event
    request: Request | None = None  # to be answered by a `Plan`, whenever the caller has one


NOTHING = Effects()


def step(state: State, event: e.Event, wish_c: float | None = None) -> tuple[State, Effects]:
    """Take one event. At a tick, `wish_c` stands in for the controller's own, for comparison."""
    if isinstance(event, e.Reading):
        return watch.read(state, event), NOTHING
    if isinstance(event, OUTPUTS):
        return state, NOTHING
    after, effects = _advance(state, event, wish_c)
    if after.journey.pallets is not state.journey.pallets:
        after = stowage.index_tags(after)
    if made := check.on_leaving(state, after, event):
        effects = replace(effects, facts=(*effects.facts, made))
    after = notes.follow(state, after, event)
    return undo.remember(state, after, event, effects.facts), effects


def _advance(state: State, event: e.Event, wish_c: float | None) -> tuple[State, Effects]:
    t, before = event.t, state.journey.itinerary
    state = _note(_see_controls(state, event), event)
    journey = follow(state.journey, event, state.now(t))
    facts, state = journey.facts, replace(state, journey=replace(journey, facts=()))
    if journey.itinerary is None:
        return state, Effects(facts)
    if facts:
        state = stowage.follow_custody(stowage.with_zones(state, t), facts, t)
        state = replace(state, macs=_macs_in_use(state))
    elif isinstance(event, e.Configure):
        state = stowage.with_zones(state, t)
    if before is None or before.here != journey.itinerary.here:
        state = watch.see_call(state, journey.itinerary.here, t)
    state, bands = stowage.take_bands(state, t)
    state, sensors = stowage.take_sensors(state, t)
    if isinstance(event, e.Tick):
        state = check.watch_precooling(watch.tick(state, t, wish_c), t)
    request = None
    if isinstance(event, MAY_REPLAN):
        state, request = _ask_for_plan(state, t)
    return state, Effects((*facts, *bands, *sensors), request)


def failed(state: State, event: e.Event, error: Exception) -> State:
    """The state after `step` has raised: an alert that lasts, and no write lost track of."""
    if isinstance(event, e.Reefer | e.Setpoint):
        with suppress(Exception):
            name = state.compartment(event.compartment)
            zone = state.zones[name]
            if isinstance(event, e.Reefer):
                seen = owner.see_poll(zone.owner, event, state.settings.resolution_c)
            else:
                seen = owner.see_write(zone.owner, event, zone.control.band)
            state = replace(state, zones=state.zones | {name: replace(zone, owner=seen)})
    if state.fault:
        return state
    kind = type(event).__struct_config__.tag
    message = f"coldhop failed on a {kind} event, and corrects no setpoint until this is seen: "
    message += f"{type(error).__name__}: {error}"[:300]
    return replace(state, fault=e.Alert("core_fault", None, message, event.t, "core"))


def _see_controls(state: State, event: e.Event) -> State:
    """What an event changes in the compartments themselves."""
    zones = state.zones
    match event:
        case e.Reefer():
            name = state.compartment(event.compartment)
            zone = zones.get(name) or compartment.start(event.t, event.setpoint_c)
            zones = zones | {name: compartment.see_poll(zone, event, state.settings.resolution_c)}
        case e.Setpoint() if (name := state.compartment(event.compartment)) in zones:
            zones = zones | {name: compartment.see_write(zones[name], event)}
        case e.Release():
            names = zones if event.compartment is None else [state.compartment(event.compartment)]
            zones = {
                name: replace(zone, owner=owner.release(zone.owner)) if name in names else zone
                for name, zone in zones.items()
            }
        case e.Answer():
            zones = {name: compartment.see_answer(zone, event) for name, zone in zones.items()}
    return replace(state, zones=zones)


def _note(state: State, event: e.Event) -> State:
    """What an event changes outside the journey and the compartments."""
    match event:
        case e.Configure():
            return replace(state, settings=event.settings)
        case e.Boot():
            return _boot(state, event)
        case e.TimeSet():
            return _set_time(state, event)
        case e.Health():
            return replace(state, devices=state.devices | {event.device: event})
        case e.Dispatch() | e.Offer():
            return replace(state, release=1 if isinstance(event, e.Dispatch) else RELEASE)
        case e.Door():
            return replace(state, doors=state.doors | {state.compartment(event.compartment): event})
        case e.Position():
            moving_t = event.t if (event.speed_kmh or 0.0) > ROAD_KMH else state.moving_t
            standing = event.speed_kmh is not None and event.speed_kmh < MOVING_KMH
            state, position = replace(state, standing=standing), (event.lat, event.lon)
            return replace(state, position=position, position_t=event.t, moving_t=moving_t)
        case e.Acknowledge():
            keys = {*state.acknowledged, event.alert}
            in_force = (alert.key for alert in views.alerts(state, event.t))
            fault = None if state.fault and state.fault.key == event.alert else state.fault
            unbound = tuple(it for it in state.unbound if notes.tap_key(it) != event.alert)
            acknowledged = tuple(key for key in in_force if key in keys)
            return replace(state, acknowledged=acknowledged, fault=fault, unbound=unbound)
        case e.Undo():
            return undo.take_back(state, event)
        case e.Tap():
            return _tap(state, event.sensor)
        case e.Bind():
            return replace(state, unbound=tuple(it for it in state.unbound if it != event.sensor))
    return state


def _macs_in_use(state: State) -> dict[str, str]:
    """A pallet that outlasts its trip keeps the MAC that the trip gave for its tag."""
    journey = state.journey
    in_use = {it.load.sensor for it in (*journey.pallets.values(), *journey.on_the_dock)}
    kept = {name: mac for name, mac in state.macs.items() if name in in_use}
    return kept | (journey.run.trip.tags if journey.run else {})


def _boot(state: State, boot: e.Boot) -> State:
    state = replace(state, release=boot.release, devices={}, doors={}, listening_t=boot.t)
    then = state.timeline
    if boot.boot_id == then.boot_id:
        return state
    off_s = then.earlier_off_s + then.last_off_s
    timeline = Timeline(boot.boot_id, then.utc_offset_s, None, None, then.utc_offset_s, 0.0, off_s)
    cut = {
        it.key: replace(each, life=life.after_cut(each.life, it.load))
        for it in state.journey.aboard()
        for each in [state.tracks[it.key]]
    }
    zones = {
        name: replace(zone, climate=climate.after_cut(zone.climate, boot.t))
        for name, zone in state.zones.items()
    }
    return replace(state, timeline=timeline, tracks=state.tracks | cut, zones=zones)


def _set_time(state: State, event: e.TimeSet) -> State:
    """The time since a reboot shows how long the power was off. A correction shows it anew."""
    offset_s, at_cut_s = event.utc_s - event.t, state.timeline.offset_at_cut_s
    off_s = 0.0 if at_cut_s is None else max(offset_s - at_cut_s, 0.0)
    timeline = replace(state.timeline, utc_offset_s=offset_s, source=event.source, last_off_s=off_s)
    was_s = state.timeline.utc_offset_s
    if was_s is not None and abs(offset_s - was_s) > JUMP_S:
        timeline = replace(timeline, jumped_t=event.t)
    timed = {
        it.key: replace(each, life=life.timed(each.life, off_s))
        for it in state.journey.aboard()
        for each in [state.tracks[it.key]]
    }
    zones = {
        name: replace(zone, climate=climate.timed(zone.climate, off_s))
        for name, zone in state.zones.items()
        if at_cut_s is not None  # with no time from before the cut, its length stays unknown
    }
    return replace(state, timeline=timeline, tracks=state.tracks | timed, zones=state.zones | zones)


def _tap(state: State, sensor: str) -> State:
    tapped = [it for it in state.journey.pallets.values() if it.load.sensor == sensor]
    logs = {
        it.key: replace(state.tracks[it.key], live=False) for it in tapped if it.key in state.tracks
    }
    unbound = state.unbound
    # A logger is often read just after its pallet has come off, and is then no new tag.
    here = state.journey.itinerary.here if state.journey.itinerary else None
    in_use = any(it.holding in ("waiting", "aboard") or it.load.stop == here for it in tapped)
    if not in_use and sensor not in unbound:
        unbound = (*unbound, sensor)[-MOST_UNBOUND:]
    return replace(state, tracks=state.tracks | logs, unbound=unbound)


def _is_in_trouble(zone: CompartmentState) -> bool:
    return zone.timers.fault is not None or any(map(zone.timers.raised, OF_AIR))


def _ask_for_plan(state: State, t: float) -> tuple[State, Request | None]:
    def measured() -> Outlook:
        loads = views.load_statuses(state, state.journey.own("aboard"), t)
        estimates = outlook.estimates_aboard(state, t)
        ahead = outlook.forecasts(state, estimates, t, state.journey.own("waiting"))
        return Outlook(
            {load.id: load.temp_c for load in loads if load.temp_c is not None},
            {load.id: load.remaining_days for load in loads if load.remaining_days is not None},
            {stop: shift_c for stop, (shift_c, _) in state.shifts.learnt.items()},
            {it.load.id: ahead[it.key] for it in state.journey.own() if it.key in ahead},
            tuple(name for name, it in state.zones.items() if _is_in_trouble(it)),
            outlook.setpoint_ranges_c(state, estimates),
        )

    asking, request = replanning.request(state.journey, state.now(t), measured)
    return replace(state, journey=replace(state.journey, itinerary=asking)), request
