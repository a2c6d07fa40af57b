"""The core's one transition: (state, event) -> (state, the facts and the request that follow)."""

from contextlib import suppress
from typing import get_args

from msgspec import Struct
from msgspec.structs import replace

from edge.core import compartment, outlook, stowage, views
from edge.core import events as e
from edge.core.alerts.causes import OF_AIR
from edge.core.cab import check, notes, undo
from edge.core.compartment import CompartmentState
from edge.core.control import owner
from edge.core.journey import doors, replanning
from edge.core.journey.decide import follow
from edge.core.journey.geofence import MOVING_KMH
from edge.core.journey.now import Heard, is_flat
from edge.core.journey.request import Outlook, Request
from edge.core.state import RELEASE, State, Timeline
from edge.core.thermal import climate, door_shifts, life, neighbours, tag_health, track
from edge.core.thermal.door_shifts import Arrival
from edge.core.thermal.estimate import Estimate

MOST_UNBOUND = 8
ROAD_KMH = 20.0  # faster than a truck moves in a yard
JUMP_S = 3600.0  # a smaller change of the time cannot make a trip look abandoned
FORGOTTEN_S = 3600.0  # a tag that is on no pallet is not remembered for longer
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
        return _read(state, event), NOTHING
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
        state = _see_call(state, journey.itinerary.here, t)
    state, bands = stowage.take_bands(state, t)
    state, sensors = stowage.take_sensors(state, t)
    if isinstance(event, e.Tick):
        state = check.watch_precooling(_decide(state, t, wish_c), t)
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


def _read(state: State, reading: e.Reading) -> State:
    sensor, now_t = reading.sensor, max(state.listening_t, state.decided_t)
    read = {}
    for key in state.tracks_by_tag.get(sensor, ()):
        pallet, ride = state.journey.pallets[key], state.tracks[key]
        box = state.zones[pallet.compartment].climate
        off_s = box.off_s(ride.belief_t, reading.t)
        read[key] = track.read(ride, pallet.load, box.air, reading, now_t, off_s)
    if reading.t <= now_t + track.AHEAD_S and tag_health.is_plausible(reading.temp_c):
        for name, zone in state.zones.items():
            if sensor in zone.sensors.air:
                zone = compartment.see_air_tag(zone, sensor, reading.t, reading.temp_c)
                state = replace(state, zones=state.zones | {name: zone})
    if reading.source == "tive":
        state = _note_report(state, reading, now_t)
    heard, last = state.heard, state.heard.get(sensor)
    timely = reading.t <= max(now_t, last.t if last else now_t) + track.AHEAD_S
    if reading.source == "ble" and timely and (last is None or reading.t > last.t):
        # One long wait, as after an outage, does not make a tag a slow one.
        gap_s = min(reading.t - last.t, 2 * last.gap_s or FORGOTTEN_S / 4) if last else 0.0
        flat = is_flat(reading.battery_pct, reading.battery_mv)
        heard = heard | {sensor: Heard(reading.t, reading.temp_c, gap_s, flat)}
    return replace(state, tracks=state.tracks | read if read else state.tracks, heard=heard)


def _note_report(state: State, reading: e.Reading, now_t: float) -> State:
    """Keep a tracker's newest word, which may come before its pallet is loaded."""
    last = state.reported.get(reading.sensor)
    if reading.t > now_t + track.AHEAD_S or (last and reading.t <= last[0]):
        return state
    in_use = {it.load.sensor for it in state.journey.pallets.values()}
    reported = state.reported | {reading.sensor: (reading.t, reading.temp_c)}
    return replace(state, reported={k: it for k, it in reported.items() if k in in_use})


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


def _see_call(state: State, here: str | None, t: float) -> State:
    """The truck has reached a stop, or left one."""
    zones = {name: compartment.see_call(zone) for name, zone in state.zones.items()}
    if here is None:
        return replace(state, zones=zones, shifts=door_shifts.leave(state.shifts, t))
    before = {}
    for each in outlook.estimates_aboard(state, t):
        name = state.journey.pallets[each.key].compartment
        if _shows_door_heat(state, each):
            calm_c = zones[name].climate.setpoint_c + each.excess_c
            before[each.key] = Arrival(name, each.belief, calm_c)
    return replace(state, zones=zones, shifts=door_shifts.arrive(state.shifts, here, t, before))


def _shows_door_heat(state: State, estimate: Estimate) -> bool:
    """Whether its tag or its air is measured, and a failed unit is not what moves it."""
    zone = state.zones[state.journey.pallets[estimate.key].compartment]
    by_air = estimate.track.last is None and zone.climate.places_measured > 0
    return (estimate.is_sure or by_air) and not compartment.trouble(zone).chance


def _follow_climates(state: State, t: float) -> State:
    """Bring each compartment's air and its pallets up to a tick."""
    journey, zones, tracks = state.journey, {}, dict(state.tracks)
    estimates = outlook.estimates_aboard(state, t)
    probes_c = {each.key: each.probe.temp_c for each in journey.aboard() if each.probe}
    for name, zone in state.zones.items():
        cargo = stowage.cargo_in(state, name, estimates, t)
        zones[name] = zone = compartment.follow_climate(zone, cargo, t)
        tracks |= neighbours.carry(cargo.estimates, probes_c, zone.climate, t)
        opened_t = climate.door_opened_t(zone.climate, t)
        if opened_t is not None and cargo.doorway.switch is None:
            journey = doors.see_air_jump(journey, name, opened_t)
    return replace(state, journey=journey, zones=zones, tracks=tracks)


def _decide(state: State, t: float, wish_c: float | None) -> State:
    state = _follow_climates(replace(state, decided_t=t), t)
    estimates = outlook.estimates_aboard(state, t)
    zones = {
        name: compartment.decide(zone, stowage.cargo_in(state, name, estimates, t), t, wish_c)
        for name, zone in state.zones.items()
    }
    state = replace(state, zones=outlook.with_causes(replace(state, zones=zones), estimates, t))
    tags = {pallet.load.sensor for pallet in state.journey.pallets.values()}
    heard = {tag: it for tag, it in state.heard.items() if tag in tags or t - it.t < FORGOTTEN_S}
    witnesses = [each for each in estimates if _shows_door_heat(state, each)]
    setpoints_c = {name: zone.climate.setpoint_c for name, zone in state.zones.items()}
    shifts = door_shifts.settle(state.shifts, t, witnesses, setpoints_c)
    return replace(state, heard=heard, shifts=shifts)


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
