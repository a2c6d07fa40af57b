"""Keeps the cold side in step with the journey: a track for each pallet, a band for each zone."""

import math
from statistics import median

from msgspec.structs import replace

from edge.core import compartment
from edge.core.compartment import Cargo, Dispatched
from edge.core.control.band import Tolerance
from edge.core.events import BandChange, Custody, Fact, SensorChange
from edge.core.journey import handover, replanning, schedule
from edge.core.journey.decide import LOADING_S
from edge.core.journey.state import Pallet, pallet_key
from edge.core.state import State
from edge.core.thermal import climate, door_shifts, track
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.inference import Doorway
from edge.core.trip import Sensors

LEAST_CALL_MIN, OVERRUN_MIN = 15.0, 10.0  # a call with no stated time, and how late any may run
MOVING_S = 120.0  # a truck that was fast so lately is still on the road


def follow_custody(state: State, facts: tuple[Fact, ...], t: float) -> State:
    """Open a track at each loading, and close it at the hand-over."""
    pallets, tracks = state.journey.pallets, dict(state.tracks)
    paces = [each.belief.log_pace for each in tracks.values() if each.belief.tagged]
    log_pace = median(paces) if paces else state.log_pace
    for fact in facts:
        if not isinstance(fact, Custody):
            continue
        key = pallet_key(fact)
        if fact.change == "loaded":
            tracker = fact.load.sensor in state.reported
            tracks[key] = replace(track.start(fact.load, t, log_pace), tracker=tracker)
        elif fact.change == "not_loaded":
            tracks.pop(key, None)
        elif key in tracks:
            closes = fact.change in ("delivered", "returned", "unconfirmed")
            tracks[key] = replace(tracks[key], until_t=fact.at_t if closes else None)
    place = places(state)
    kept = {
        key: replace(each, place=place.get(key, each.place))
        for key, each in tracks.items()
        if key in pallets
    }
    return replace(state, tracks=kept, log_pace=log_pace)


def index_tags(state: State) -> State:
    by_tag: dict[str, tuple[str, ...]] = {}
    for key in state.tracks:
        if (pallet := state.journey.pallets.get(key)) and (sensor := pallet.load.sensor):
            by_tag[sensor] = (*by_tag.get(sensor, ()), key)
    return replace(state, tracks_by_tag=by_tag)


def places(state: State) -> dict[str, float]:
    """Where the trip's pallets probably stand in their compartments: 0 at the nose, 1 at the door.

    A truck is loaded for the order that was dispatched, with the first stop's pallets last.
    """
    if (run := state.journey.run) is None:
        return {}
    listed = {stop.id: number for number, stop in enumerate(run.trip.stops)}
    rows: dict[str, list[Pallet]] = {}
    found = {}
    for pallet in state.journey.own():
        if pallet.load.pickup:
            found[pallet.key] = 1.0
        else:
            rows.setdefault(pallet.compartment, []).append(pallet)
    for row in rows.values():
        row.sort(key=lambda pallet: listed.get(pallet.load.stop or "") or len(listed))
        found |= {pallet.key: 1 - (index + 0.5) / len(row) for index, pallet in enumerate(row)}
    return found


def with_zones(state: State, t: float) -> State:
    """Give a zone to each compartment that the trip or a pallet names."""
    air_c = {pallet.compartment: pallet.load.ideal_c for pallet in state.journey.pallets.values()}
    for name, (_, band) in state.dispatched().items():
        air_c[name] = band.setpoint_c if band else air_c.get(name, 0.0)
    new = {name: compartment.start(t, c) for name, c in air_c.items() if name not in state.zones}
    return replace(state, zones=state.zones | new) if new else state


def take_bands(state: State, t: float) -> tuple[State, list[BandChange]]:
    """Bring the trip's bands into force where they may be, and say which have changed."""
    run, dispatched = state.journey.run, state.dispatched()
    zones, changes = dict(state.zones), []
    for name, zone in state.zones.items():
        called, band = dispatched.get(name, (name, None))
        if run is None or not run.is_open:
            zones[name] = replace(zone, control=replace(zone.control, withheld=None))
            continue
        control = zone.control
        if control.trip_key == run.key and control.band == band and control.withheld is None:
            continue
        own = [it for it in pallets_in(state, name) if it.trip_key == run.key and not it.unlisted]
        own = [it for it in own if it.compartment == name and not state.journey.is_left_over(it)]
        order = Dispatched(
            run.key,
            band,
            state.shown_name(name),
            run.phase != "loading" or state.journey.said_loaded,
            # A dispatcher may choose to run a listed pallet warm, which is told and can be borne.
            own=[replace(tolerance(it), max_c=math.inf) for it in own],
            others=[tolerance(it) for it in pallets_in(state, name) if it not in own],
        )
        settings, linked = state.settings_in(name), state.is_linked(name)
        zones[name] = compartment.take_band(zone, order, settings, linked, t)
        if zones[name].control.band != zone.control.band:
            changes.append(BandChange(t, called, zones[name].control.band))
    return replace(state, zones=zones), changes


def take_sensors(state: State, t: float) -> tuple[State, list[SensorChange]]:
    """Note what is fitted in each of the trip's compartments, and say where that has changed."""
    run, zones, doors, changes = state.journey.run, {}, dict(state.doors), []
    if run is None or not run.is_open:
        return state, []
    for name, (called, _) in state.dispatched().items():
        zone, sensors = state.zones[name], state.sensors_in(name)
        if sensors != (zone.sensors if zone.sensors_trip_key == run.key else Sensors()):
            changes.append(SensorChange(t, run.key, called, sensors))
        if zone.sensors.door and zone.sensors.door != sensors.door:
            doors.pop(name, None)
        if (zone.sensors, zone.sensors_trip_key) != (sensors, run.key):
            fitted = climate.fitted(zone.climate, sensors.air)
            zones[name] = replace(zone, climate=fitted, sensors=sensors, sensors_trip_key=run.key)
    return replace(state, zones=state.zones | zones, doors=doors), changes


def pallets_in(state: State, name: str) -> list[Pallet]:
    """The pallets that a compartment's setpoint must spare.

    One from a compartment that neither the trip nor the config names may be in any of the trip's.
    """
    journey, dispatched = state.journey, state.dispatched()
    placed = {*dispatched, *(it.id for it in state.settings.compartments)}
    return [
        pallet
        for pallet in (*journey.aboard(), *journey.on_the_dock)
        if name in (pallet.compartment, *pallet.was_in)
        or (pallet.compartment not in placed and name in dispatched)
    ]


def tolerance(pallet: Pallet) -> Tolerance:
    load = pallet.load
    min_c = load.min_c if pallet.least_c is None else max(load.min_c, pallet.least_c)
    return Tolerance(pallet.name, load.goods, min_c, load.max_c)


def cargo_in(state: State, name: str, estimates: list[Estimate], t: float) -> Cargo:
    journey = state.journey
    run, it = schedule.in_hand(journey)
    loading = run.phase == "loading" and schedule.is_due(run, state.now(t), LOADING_S)
    coming = handover.to_load(journey, None) if loading else []
    wanted = state.dispatched().get(name, (name, None))[1]
    at_call, setpoint_c = _is_at_call(state, name, t), state.zones[name].climate.setpoint_c
    return Cargo(
        name=state.shown_name(name),
        settings=state.settings_in(name),
        beta=run.trip.tuning.beta,
        estimates=[each for each in estimates if journey.pallets[each.key].compartment == name],
        coming=[pallet.load for pallet in coming if pallet.compartment == name],
        wanted=wanted if loading else None,
        stop=run.trip.stop(it.here) if it.here else None,
        moving=state.moving_t is not None and t - state.moving_t < MOVING_S,
        listening_t=state.listening_t,
        doorway=Doorway(state.door_of(name, t), at_call and _is_handled(state, name), at_call),
        at_customer=at_call and it.here != run.trip.depot,
        door_c_per_min=door_shifts.c_per_min(state.shifts, name, setpoint_c),
        proposed_c=it.proposed_c.get(name),
    )


def _is_at_call(state: State, name: str, t: float) -> bool:
    """Whether pallets may be going in or out. A call that outlasts its time is taken to be over."""
    journey = state.journey
    run, it = schedule.in_hand(journey)
    if (stop := run.trip.stop(it.here or "")) is None:
        return False
    since_t = it.since_t
    own = [each for each in journey.pallets.values() if each.compartment == name]
    if stop.id == run.trip.depot:
        since_t = max([since_t, *(each.changed_t for each in own)])
    elif stop.window_min[0] is not None:
        opens_t = t + 60 * (stop.window_min[0] - replanning.minutes_out(journey, state.now(t)))
        since_t = max(since_t, opens_t)
    return t - since_t <= 60 * (max(stop.service_min, LEAST_CALL_MIN) + OVERRUN_MIN)


def _is_handled(state: State, name: str) -> bool:
    """Whether the call in hand needs this compartment's door."""
    run, itinerary = schedule.in_hand(state.journey)
    if itinerary.here == run.trip.depot or state.shown_name(name) is None:
        return True
    own = (each.load for each in state.journey.pallets.values() if each.compartment == name)
    return any(itinerary.here in (load.stop, load.pickup) for load in own)
