"""When a pallet counts as on or off the truck, and on what evidence. In doubt, it is aboard."""

from collections.abc import Sequence

from msgspec.structs import replace

from edge.core.events import CallResult, Evidence
from edge.core.journey.manifest import compartment_of
from edge.core.journey.now import RECENT_S, Now
from edge.core.journey.state import Chance, Journey, Pallet, changing, keeping, noting, with_tag
from edge.core.trip import Load

# A tag that is warming in the cab passes through a pallet's band in less time than this.
IN_BAND_S = 900.0
# A tag's last reading may be stamped a sample after the truck was seen to leave.
AFTER_LEAVING_S = 120.0
# A tag that is still heard so long after leaving has come along, and is on no desk.
ON_THE_ROAD_S = 300.0
CONCLUSIVE = ("driver", "replay")  # the evidence that needs nothing to agree with it


def to_load(journey: Journey, stop: str | None) -> list[Pallet]:
    """The waiting pallets that come on at a pickup, or with no `stop` at the start."""
    return [it for it in journey.own("waiting") if it.load.pickup == stop and not it.missing]


def report_missing(journey: Journey, name: str, missing: bool, now: Now) -> Journey:
    """Leave a pallet behind on the driver's word, or take it along after all.

    It can be called missing only at the depot, so that nothing on the road ends its watch.
    """
    pallet = next((it for it in journey.own() if it.name == name), None)
    if journey.run is None or pallet is None or pallet.missing == missing:
        return journey
    loading = journey.run.phase == "loading"
    pallet = replace(pallet, missing=missing, in_band_t=None, presumed=False)
    if missing and not (loading and pallet.load.pickup is None):
        return journey
    if missing and pallet.is_aboard:
        return changing(journey, [pallet], "not_loaded", "driver", now.t)
    if not missing and (journey.said_loaded or not loading):
        return changing(journey, [pallet], "loaded", "driver", now.t)
    return keeping(journey, [pallet])


def load_at_depot(journey: Journey, evidence: Evidence, now: Now, presumed: bool) -> Journey:
    """Load the trip in hand. Its tags come off whatever an earlier trip has left aboard."""
    coming = to_load(journey, None)
    tags = {it.load.sensor for it in coming} - {None}
    again = {(it.load.id, it.load.goods, it.load.sensor) for it in coming}
    own = {it.key for it in journey.own()}
    for pallet in [it for it in journey.aboard() if it.key not in own]:
        load = pallet.load
        if (load.id, load.goods, load.sensor) in again:
            journey = take_off(journey, pallet, "dispatch", now)
        elif load.sensor not in tags:
            continue
        elif _is_at_risk(journey, pallet, now) and _keeps_its_tag(pallet, coming, now):
            coming = [with_tag(it, None) if it.load.sensor == load.sensor else it for it in coming]
        elif evidence in CONCLUSIVE or pallet.unconfirmed:
            journey = take_off(journey, pallet, evidence if evidence in CONCLUSIVE else "tag", now)
        else:
            journey = changing(journey, [with_tag(pallet, None)], "revised", "dispatch", now.t)
    coming = [replace(it, presumed=presumed) for it in coming]
    return changing(journey, coming, "loaded", evidence, now.t)


def _is_at_risk(journey: Journey, pallet: Pallet, now: Now) -> bool:
    """Whether the trip in hand has a setpoint that would harm this pallet, if still aboard."""
    if journey.run is None or journey.run.key == pallet.trip_key:
        return False
    trip, load = journey.run.trip, pallet.load
    bands = {compartment_of(trip, name, now.settings): it for name, it in trip.bands().items()}
    near = [bands[pallet.compartment]] if pallet.compartment in bands else bands.values()
    return any(band and not load.min_c <= band.setpoint_c <= load.max_c for band in near)


def _keeps_its_tag(pallet: Pallet, coming: Sequence[Pallet], now: Now) -> bool:
    """Whether nothing but the paperwork says that its tag has moved to a new pallet."""
    takers = [it for it in coming if it.load.sensor == pallet.load.sensor]
    if not now.was_heard(pallet.load.sensor, now.t):
        return True
    return reads_in_band(pallet.load, now) and not any(reads_in_band(it.load, now) for it in takers)


def collect(journey: Journey, stop: str, evidence: Evidence, now: Now, at_t: float) -> Journey:
    """Load a pickup's pallets. One whose tag is still on another pallet comes on without it."""
    coming = to_load(journey, stop)
    tags = {it.load.sensor for it in coming} - {None}
    for pallet in journey.aboard():
        if pallet.load.sensor in tags and pallet.unconfirmed:
            journey = take_off(journey, pallet, "tag", now)
    taken = {it.load.sensor for it in journey.aboard()}
    coming = [with_tag(it, None) if it.load.sensor in taken else it for it in coming]
    return changing(journey, coming, "loaded", evidence, now.t, stop, at_t)


def unload_presumed(journey: Journey, evidence: Evidence, t: float) -> Journey:
    """The truck had not really left: take back a loading that nothing else has borne out."""
    aboard = journey.own("aboard")
    if all(it.presumed for it in aboard):
        return changing(journey, aboard, "not_loaded", evidence, t)
    return journey


def take_off(
    journey: Journey, pallet: Pallet, evidence: Evidence, now: Now, at_t: float | None = None
) -> Journey:
    """Close the record of a pallet that is known to be off, though not at a customer's call."""
    if call := pallet.unconfirmed:
        # What its tag has measured since that call stays in its record.
        at_t = at_t if has_come_along(pallet.load, call.left_t or 0.0, now) else call.left_t
        return changing(journey, [pallet], "unconfirmed", evidence, now.t, call.stop, at_t)
    if not pallet.due_at_depot:
        store = _cold_store(journey, pallet)
        return changing(journey, [pallet], "returned", evidence, now.t, store, at_t)
    stop, at_t = pallet.load.stop or "", now.t if at_t is None else at_t
    journey = changing(journey, [pallet], "delivered", evidence, now.t, stop, at_t)
    if any(it.due_at_depot and it.trip_key == pallet.trip_key for it in journey.aboard()):
        return journey
    return noting(journey, CallResult(now.t, pallet.trip_key, stop, "delivered", at_t, evidence))


def _cold_store(journey: Journey, pallet: Pallet) -> str | None:
    """The cold store that the truck ran to, if that is where the pallet came off."""
    it = journey.itinerary
    if (
        it
        and it.diversion
        and it.diversion.store == (pallet.chance.stop if pallet.chance else it.here)
    ):
        return it.diversion.store
    return None


def take_all_off(
    journey: Journey, pallets: Sequence[Pallet], evidence: Evidence, now: Now
) -> Journey:
    for pallet in pallets:
        journey = take_off(journey, pallet, evidence, now)
    return journey


def take_backhauls_off(journey: Journey, evidence: Evidence, now: Now) -> Journey:
    due = [it for it in journey.aboard() if it.due_at_depot]
    if evidence not in CONCLUSIVE:  # the door may have opened for something else
        journey = replace(journey, on_the_dock=(*journey.on_the_dock, *due))
    return take_all_off(journey, due, evidence, now)


def close_unconfirmed(journey: Journey, now: Now) -> Journey:
    """At a trip's end, close each record that only a tag could have settled, and has none."""
    for pallet in journey.own("aboard"):
        if pallet.unconfirmed and pallet.load.sensor not in now.heard:
            journey = take_off(journey, pallet, "gps", now)
    return journey


def come_home(
    journey: Journey, finish: str, is_depot: bool, evidence: Evidence, t: float
) -> Journey:
    """The truck is at its finish. Only pallets with no stop of their own come off by that alone."""
    riders = [it for it in journey.own("aboard") if it.rides_along]
    journey = changing(journey, riders, "returned", evidence, t, finish)
    journey = replace(journey, on_the_dock=(*journey.on_the_dock, *riders))
    if not is_depot:
        return journey
    backhauls = [it for it in journey.own("aboard") if it.load.stop == finish]
    journey = keeping(journey, (replace(it, due_at_depot=True) for it in backhauls))
    # A chance at the last customer's stands: the tag has not had its time to tell.
    back = [it for it in journey.aboard() if it.chance is None]
    return keeping(journey, (replace(it, chance=Chance(finish, t)) for it in back))


def leave_depot(journey: Journey, evidence: Evidence, now: Now) -> Journey:
    """Settle what came back. A word takes it off, unless its tag still speaks from the truck.

    Where the next trip would harm it, Leave is not word enough: its tag must have gone quiet here.
    """
    for pallet in filter(journey.is_left_over, journey.aboard()):
        sensor, chance = pallet.load.sensor, pallet.chance
        silent = not now.was_heard(sensor, now.t)
        if _is_at_risk(journey, pallet, now):
            came_back = chance is not None and now.was_heard(sensor, chance.arrived_t)
            silent = came_back and now.is_gone(sensor, RECENT_S)
        if evidence in CONCLUSIVE and (pallet.due_at_depot or silent):
            journey = take_off(journey, pallet, evidence, now)
        elif chance and chance.left_t is None:
            journey = keeping(journey, [replace(pallet, chance=replace(chance, left_t=now.t))])
    return clear_the_dock(journey, now)


def clear_the_dock(journey: Journey, now: Now) -> Journey:
    """Stop sparing the last trip's pallets, but for any whose tag still reads as if on them."""
    carried = [*journey.aboard(), *to_load(journey, None)]
    doubted = tuple(
        it
        for it in journey.on_the_dock
        if reads_in_band(it.load, now) and _keeps_its_tag(it, carried, now)
    )
    return replace(journey, on_the_dock=doubted)


def listen_for_loading(journey: Journey, now: Now) -> Journey:
    """A tag that holds its pallet's band is on the goods, and no longer on a desk."""
    taken = {it.load.sensor for it in journey.aboard() if it not in journey.own()}
    for pallet in to_load(journey, None):
        in_band = pallet.load.sensor not in taken and reads_in_band(pallet.load, now)
        since_t = (now.t if pallet.in_band_t is None else pallet.in_band_t) if in_band else None
        if since_t is not None and now.t - since_t >= IN_BAND_S:
            journey = changing(
                journey, [replace(pallet, in_band_t=None, presumed=True)], "loaded", "tag", now.t
            )
        elif since_t != pallet.in_band_t:
            journey = keeping(journey, [replace(pallet, in_band_t=since_t)])
    return journey


def find_missing(journey: Journey, left_t: float, now: Now) -> Journey:
    """Load a pallet that was called missing, once its tag has come along and reads in band."""
    stowed = [it for it in journey.own() if it.missing and has_come_along(it.load, left_t, now)]
    # A tag alone may be lying in the cab, but not at its pallet's temperature.
    found = [replace(it, missing=False) for it in stowed if reads_in_band(it.load, now)]
    taken = {it.load.sensor for it in journey.aboard()} if found else set()
    found = [it for it in found if it.load.sensor not in taken]
    return changing(journey, found, "loaded", "tag", now.t)


def bear_out_loading(journey: Journey, left_t: float, now: Now) -> Journey:
    """On the road, a tag that reads in band or has come along shows that its pallet is aboard."""
    proven = [
        it
        for it in journey.aboard()
        if it.presumed and (reads_in_band(it.load, now) or has_come_along(it.load, left_t, now))
    ]
    return keeping(journey, (replace(it, presumed=False) for it in proven))


def has_come_along(load: Load, left_t: float, now: Now) -> bool:
    last = now.heard.get(load.sensor or "")
    return last is not None and last.t >= left_t + ON_THE_ROAD_S


def reads_in_band(load: Load, now: Now) -> bool:
    if not now.was_heard(load.sensor, now.t):
        return False
    return load.min_c <= now.heard[load.sensor or ""].temp_c <= load.max_c


def listen_for_unloading(journey: Journey, now: Now) -> Journey:
    """A tag that was heard on arriving, and not since leaving, was left behind with its pallet."""
    for pallet in journey.aboard():
        if (chance := pallet.chance) is None:
            continue
        sensor, left_t = pallet.load.sensor, now.t if chance.left_t is None else chance.left_t
        last = now.heard.get(sensor or "")
        if not (last and now.was_heard(sensor, chance.arrived_t)):
            continue
        if last.t > left_t + AFTER_LEAVING_S:
            journey = keeping(journey, [replace(pallet, chance=None)])
        elif now.is_gone(sensor):
            off_t = min(max(last.t, chance.arrived_t), left_t)
            if chance == pallet.unconfirmed:
                journey = changing(journey, [pallet], "delivered", "tag", now.t, chance.stop, off_t)
            else:
                journey = take_off(journey, pallet, "tag", now, off_t)
    return journey
