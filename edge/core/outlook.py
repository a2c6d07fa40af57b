"""The forecast of every pallet, and what it means along the order in force."""

from collections.abc import Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from edge.core import compartment
from edge.core.alerts import causes
from edge.core.compartment import CompartmentState
from edge.core.control import correction
from edge.core.journey import replanning
from edge.core.journey.custody import Pallet
from edge.core.state import State
from edge.core.thermal import carton, projection, track
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.forecast import Z90, Forecast


class Prospect(Struct, frozen=True):
    """How one pallet that is aboard will fare. With no stop, its delivery is the trip's finish."""

    delivery_c: float
    low_c: float  # with `high_c`, for 90%
    high_c: float
    minutes_left: float | None  # in its band


def estimates_aboard(state: State, t: float) -> list[Estimate]:
    return [state.estimate(pallet, t) for pallet in state.journey.aboard()]


def forecasts(
    state: State, estimates: Sequence[Estimate], t: float, waiting: Sequence[Pallet] = ()
) -> dict[str, Forecast]:
    """Forecast each pallet, by its key.

    One that is still `waiting`, or whose tag was left outside the box, starts from its ideal.
    """
    beliefs = {each.key: each.belief for each in estimates}
    unknown = [(it.key, it.load) for it in estimates if it.track.outside]
    for key, load in (*unknown, *((it.key, it.load) for it in waiting)):
        beliefs[key] = carton.prior(load.ideal_c, track.UNREAD_SD_C, state.typical)
    found: dict[str, Forecast] = {}
    for name, zone in state.zones.items():
        own = {k: it for k, it in beliefs.items() if state.journey.pallets[k].compartment == name}
        places = _places(state, name) if own else None
        found |= compartment.forecasts(zone, name, own, state.settings_in(name), t, places)
    return found


def _places(state: State, name: str) -> dict[str, float]:
    """Where a compartment's pallets probably stand, from 0 at the nose to 1 at the door.

    A truck is loaded for the order that was dispatched, with the first stop's pallets last.
    """
    if (run := state.journey.run) is None:
        return {}
    listed = {stop.id: place for place, stop in enumerate(run.trip.stops)}
    own = [it for it in state.journey.pallets.values() if it.compartment == name]
    row = [it for it in own if it.trip_key == run.key and not it.load.pickup]
    row.sort(key=lambda it: listed.get(it.load.stop or "") or len(listed))
    places = {it.key: 1 - (index + 0.5) / len(row) for index, it in enumerate(row)}
    return places | {it.key: 1.0 for it in own if it.load.pickup}


def setpoint_ranges_c(
    state: State, estimates: Sequence[Estimate]
) -> dict[str, tuple[float, float, float]]:
    """By compartment: the least setpoint that is safe, the one in force, and the most."""
    found = {}
    for name, zone in state.zones.items():
        settings, band = state.settings_in(name), zone.control.band
        own = [it for it in estimates if state.journey.pallets[it.key].compartment == name]
        if band is None or (now_c := compartment.reefer_c(zone, settings)) is None:
            continue
        low_c = high_c = now_c
        if own and not zone.owner.held:
            steering = correction.without_odd_tag(own)
            low_c, high_c = correction.safe_range_c(steering, zone.climate.air, band, settings)
        found[name] = low_c, now_c, high_c
    return found


def prospects(
    state: State, t: float, estimates: Sequence[Estimate] | None = None
) -> dict[str, Prospect]:
    """How each pallet aboard will fare along the order in force, by its key."""
    estimates = estimates_aboard(state, t) if estimates is None else estimates
    if not estimates or state.journey.itinerary is None:
        return {}
    calls, ahead = _calls_min(state, t), forecasts(state, estimates, t)
    return {each.key: _prospect(state, each, ahead[each.key], calls) for each in estimates}


def with_causes(
    state: State, estimates: Sequence[Estimate], t: float
) -> dict[str, CompartmentState]:
    """The compartments, each alert now with its cause and the minutes that its loads have left."""
    kinds = {it.kind for zone in state.zones.values() for it in zone.timers.alerts.values()}
    if kinds.isdisjoint((*causes.CHAIN, *causes.OF_PALLETS)):
        return state.zones
    ahead, zones = prospects(state, t, estimates), {}
    for name, zone in state.zones.items():
        minutes_left = {
            pallet.name: left_min
            for key, prospect in ahead.items()
            if (pallet := state.journey.pallets[key]).compartment == name
            if (left_min := prospect.minutes_left) is not None
        }
        alerts = causes.explain(zone.timers.alerts, minutes_left, zone.control.no_room)
        zones[name] = replace(zone, timers=replace(zone.timers, alerts=alerts))
    return zones


def _calls_min(state: State, t: float) -> dict[str, tuple[float, float]]:
    """By stop: from when until when the truck will be there, in minutes from now."""
    run, it = state.journey.run, state.journey.itinerary
    assert run and it
    service_min = {stop.id: stop.service_min for stop in run.trip.stops}
    calls, until_min = {}, 0.0
    if it.here is not None and it.here != run.trip.depot:
        until_min = max(service_min[it.here] - (t - it.since_t) / 60, 0.0)
        calls[it.here] = 0.0, until_min
    for stop in replanning.timetable(state.journey, state.now(t)):
        from_min = until_min if stop.eta_min is None else stop.eta_min
        until_min = from_min + service_min[stop.id]
        calls[stop.id] = from_min, until_min
    return calls


def _prospect(
    state: State, estimate: Estimate, forecast: Forecast, calls: Mapping[str, tuple[float, float]]
) -> Prospect:
    last_min = max((from_min for from_min, _ in calls.values()), default=0.0)
    due = calls.get(estimate.load.stop or "")
    if state.journey.is_left_over(state.journey.pallets[estimate.key]):
        due = None
    due_min = due[0] if due else last_min
    handled = {
        stop
        for it in state.journey.pallets.values()
        if it.compartment == forecast.compartment
        for stop in (it.load.stop, it.load.pickup)
    }
    alone = state.shown_name(forecast.compartment) is None
    openings = [
        call for stop, call in calls.items() if call[0] < due_min and (alone or stop in handled)
    ]
    temp_c, sd_c = projection.along(forecast, due_min, openings)
    left_min = projection.minutes_left(forecast, estimate.load, openings)
    if (
        left_min is not None
        and estimate.load.min_c <= estimate.belief.temp_c <= estimate.load.max_c
    ):
        left_min = max(left_min, 1.0)  # 0 is shown as "out of band", which its tag does not say yet
    return Prospect(
        round(temp_c, 2),
        round(temp_c - Z90 * sd_c, 2),
        round(temp_c + Z90 * sd_c, 2),
        None if left_min is None else round(left_min),
    )
