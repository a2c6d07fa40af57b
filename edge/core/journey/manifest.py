"""The dispatcher's list of loads, laid over the pallets that the truck already knows."""

from msgspec.structs import replace

from edge.core.events import Settings
from edge.core.journey.now import Now
from edge.core.journey.phases import Run
from edge.core.journey.state import Journey, Pallet, changing, keeping
from edge.core.trip import ONLY_COMPARTMENT, Load, Trip


def compartment_of(trip: Trip, listed: str | None, settings: Settings) -> str:
    """The truck's compartment that a trip means by `listed`; by None, its first.

    A truck whose config names none has one, whatever a trip with only one calls it.
    """
    configured = [compartment.id for compartment in settings.compartments]
    if not trip.compartments or (len(trip.compartments) == 1 and not configured):
        return configured[0] if configured else ONLY_COMPARTMENT
    name = listed or trip.compartments[0].id
    return next((it for it in configured if it.casefold() == name.casefold()), name)


def begin(journey: Journey, run: Run, last_key: str | None, now: Now) -> Journey:
    """List a trip's pallets as waiting. Of earlier trips', only those still aboard are kept."""
    # A call that only GPS saw, with a whole trip since and no word or tag against it, is final.
    for pallet in journey.aboard():
        call, unheard = pallet.unconfirmed, not now.was_heard(pallet.load.sensor, now.t)
        if call and unheard and pallet.trip_key != last_key:
            journey = changing(
                journey, [pallet], "unconfirmed", "gps", now.t, call.stop, call.left_t
            )
    names, pallets = {load.id for load in run.trip.loads}, {}
    for pallet in journey.aboard():
        pallets[pallet.key] = pallet = _named_apart(pallet, names)
        names.add(pallet.name)
    waiting = (_listed(run, load, now) for load in run.trip.loads)
    return keeping(replace(journey, pallets=pallets), waiting)


def _named_apart(pallet: Pallet, names: set[str]) -> Pallet:
    while pallet.name in names:
        pallet = replace(pallet, name=f"{pallet.name} (earlier)")
    return pallet


def _listed(run: Run, load: Load, now: Now) -> Pallet:
    trip = run.trip
    load = replace(load, pickup=None) if load.pickup == trip.depot else load
    compartment = compartment_of(trip, load.compartment, now.settings)
    return Pallet(run.key, load, load.id, compartment, load.sensor, rides_along=load.stop is None)


def revise(journey: Journey, run: Run, now: Now) -> Journey:
    """Apply a revision of the trip in hand. It removes no pallet that is aboard or handed over."""
    listed = {it.key: it for it in (_listed(run, load, now) for load in run.trip.loads)}
    names = {it.name for it in listed.values()}
    others = [it for it in journey.aboard() if it.trip_key != run.key]
    kept = {it.key: it for it in journey.own() if it.holding != "waiting" or it.key in listed}
    journey = replace(journey, pallets=kept)
    for pallet in others:
        pallet = _named_apart(pallet, names | {it.name for it in journey.pallets.values()})
        journey = keeping(journey, [pallet])
    for key, pallet in kept.items():
        if pallet.holding in ("waiting", "aboard"):
            revised = _revised(pallet, listed.get(key), run)
            journey = keeping(journey, [revised])
            if pallet.is_aboard and revised.load != pallet.load:
                journey = changing(journey, [revised], "revised", "dispatch", now.t)
    # A new pallet does not get a tag that the driver, or an earlier list, has put on another.
    bound = {
        it.load.sensor
        for it in journey.own()
        if it.load.sensor != it.listed_sensor or (it.is_aboard and it.unlisted)
    }
    added = [it for key, it in listed.items() if key not in kept]
    added = [
        replace(it, load=replace(it.load, sensor=None)) if it.load.sensor in bound else it
        for it in added
    ]
    journey = keeping(journey, added)
    if run.phase == "loading" and not journey.said_loaded:
        return journey
    on_already = [it for it in journey.own("waiting") if it.load.pickup is None and not it.missing]
    return changing(journey, on_already, "loaded", "dispatch", now.t)


def _revised(pallet: Pallet, listed: Pallet | None, run: Run) -> Pallet:
    was = pallet.load
    if listed is None:
        # Its stop may still take it, unless that has gone too.
        stop = was.stop if was.stop and run.trip.stop(was.stop) else None
        return replace(pallet, load=replace(was, stop=stop), unlisted=True, rides_along=False)
    load = listed.load
    if listed.listed_sensor == pallet.listed_sensor:
        load = replace(load, sensor=was.sensor)
    if not pallet.is_aboard:
        return replace(
            listed,
            load=load,
            in_band_t=pallet.in_band_t,
            probe=pallet.probe,
            missing=pallet.missing and not load.pickup,
        )
    least_c = pallet.least_c
    if load.goods != was.goods:
        least_c = was.min_c if least_c is None else max(was.min_c, least_c)
    # Paperwork that names no compartment has not moved the pallet, and on the road none can.
    compartment = listed.compartment if load.compartment else pallet.compartment
    was_in = pallet.was_in
    if run.phase != "loading":
        was_in = tuple(
            it for it in dict.fromkeys((*was_in, pallet.compartment)) if it != compartment
        )
    same_call = load.stop == was.stop
    return replace(
        pallet,
        load=load,
        compartment=compartment,
        was_in=was_in,
        listed_sensor=listed.listed_sensor,
        rides_along=pallet.rides_along and listed.rides_along,
        unlisted=False,
        least_c=least_c,
        chance=pallet.chance if same_call and load.sensor == was.sensor else None,
        unconfirmed=pallet.unconfirmed if same_call else None,
    )


def keep_riders_aboard(journey: Journey) -> Journey:
    """A trip that is not seen to reach its finish does not shed its pallets with no stop."""
    return keeping(journey, (replace(it, rides_along=False) for it in journey.own("aboard")))
