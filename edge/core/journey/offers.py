"""What a trip that reaches the truck is: a new one, a revision, or too late."""

from msgspec.structs import replace

from edge.core.events import CallResult, Dispatch, Offer, PhaseChange, Ruling, trip_key
from edge.core.journey import handover, itinerary, manifest, schedule
from edge.core.journey.now import Now
from edge.core.journey.phases import Run
from edge.core.journey.schedule import STALE_S, in_hand
from edge.core.journey.state import Ended, Journey, noting
from edge.core.trip import Trip

SAME_TRIP_S = 12 * 3600.0  # a `depart` that moves by more than this makes a new trip
SLIP_S = 2 * 3600.0  # a departure that is put off by less is hardly another run
MOST_QUEUED = 100  # bounds the snapshot, which holds them all


def take(journey: Journey, offer: Offer, now: Now) -> Journey:
    trip = offer.trip

    def refused(why: str) -> Journey:
        return noting(journey, Ruling(now.t, offer.origin, trip.id, "refused", why=why))

    journey = _resumed_by(journey, trip, now)
    revised = _revised_by(journey, trip, now)
    same_depart = revised is not None and revised.trip.depart == trip.depart
    if not same_depart and any(_is_late_for(it, trip, now) for it in journey.ended):
        return refused(
            f"trip {trip.id!r} has already ended, so this change came too late; "
            "for another run, give it a later `depart` or a new id"
        )
    if revised is not None:
        return _revise(journey, _listing(revised, trip), offer.origin, now)
    if len(journey.queue) >= MOST_QUEUED:
        return refused(f"{MOST_QUEUED} trips are waiting already, which is the limit")
    # The count tells apart a trip that is withdrawn and sent again within the second.
    journey = replace(journey, accepted=journey.accepted + 1)
    key = f"{trip_key(trip, now.t)}#{journey.accepted}"
    ruling = Ruling(now.t, offer.origin, trip.id, "new", key)
    journey = noting(journey, ruling, PhaseChange(now.t, key, trip.id, "queued"))
    return schedule.queued(journey, _listing(Run(key, trip, "queued", now.utc_s), trip))


def take_dispatch(journey: Journey, event: Dispatch, now: Now) -> Journey:
    """Follow release 1, where a new trip at once took the place of the last and of its pallets."""
    run = journey.run
    if run and run.is_open and run.trip.id == event.trip.id:
        return _revise(journey, _listing(run, event.trip), event.origin, now)
    run = Run(trip_key(event.trip, now.t), event.trip, "queued", now.utc_s, from_release_1=True)
    return Journey(queue=(_listing(run, event.trip),), ended=journey.ended)


def carry_over(journey: Journey, now: Now) -> Journey:
    """After an upgrade, go on watching a trip that was due: release 1 did so from its dispatch."""
    run, _ = in_hand(journey)
    if not run.from_release_1 or now.release == 1:
        return journey
    journey = replace(journey, run=replace(run, from_release_1=False))
    ahead = run.depart_utc_s is not None and now.utc_s is not None and now.utc_s < run.depart_utc_s
    if run.phase != "loading" or ahead:
        return journey
    return handover.load_at_depot(journey, "dispatch", now, presumed=True)


def _listing(run: Run, trip: Trip) -> Run:
    return replace(run, trip=trip, stops=run.stops | {stop.id for stop in trip.stops})


def _is_in_hand(journey: Journey, key: str) -> bool:
    return journey.run is not None and journey.run.key == key


def _resumed_by(journey: Journey, trip: Trip, now: Now) -> Journey:
    """Take back the withdrawal of a trip that is sent again while the truck is on its way home."""
    run, it = journey.run, journey.itinerary
    if not (run and it and run.phase == "withdrawn" and not it.done):
        return journey
    if (run.trip.id, run.trip.depart) != (trip.id, trip.depart):
        return journey
    ended = tuple(each for each in journey.ended if each.key != run.key)
    journey = replace(journey, ended=ended, itinerary=replace(it, listed=()))
    return schedule.move(journey, "resume", now)


def _revised_by(journey: Journey, trip: Trip, now: Now) -> Run | None:
    """The unfinished trip of that id whose `depart` is nearest, if it is near enough."""

    def moved_s(run: Run) -> float:
        if run.trip.depart and trip.depart:
            return abs((run.trip.depart - trip.depart).total_seconds())
        # With no dates to go by, a trip that has stood for so long is yesterday's.
        return schedule.overdue_s(journey, now) if run is journey.run else 0.0

    namesakes = [run for run in schedule.open_runs(journey) if run.trip.id == trip.id]
    nearest = min(namesakes, key=moved_s, default=None)
    return nearest if nearest and moved_s(nearest) <= SAME_TRIP_S else None


def _is_late_for(ended: Ended, trip: Trip, now: Now) -> bool:
    if ended.id != trip.id:
        return False
    if trip.depart is None:
        return now.lived_s - ended.ended_lived_s <= STALE_S
    if ended.depart_utc_s is None:
        return False
    depart_utc_s = trip.depart.timestamp()
    moved_s = abs(depart_utc_s - ended.depart_utc_s)
    # One that was to leave while the first was out, at about its time, is that run put off.
    overlaps = ended.ended_utc_s is not None and depart_utc_s < ended.ended_utc_s
    return moved_s == 0 or (overlaps and moved_s <= SLIP_S)


def _revise(journey: Journey, run: Run, origin: str, now: Now) -> Journey:
    ruling = Ruling(now.t, origin, run.trip.id, "revision", run.key)
    if not _is_in_hand(journey, run.key):
        return schedule.queued(noting(journey, ruling), run)
    before, it = in_hand(journey)
    stops_before = {each.key: (each.load.stop, each.load.pickup) for each in journey.own()}
    revised = manifest.revise(replace(journey, run=run, facts=()), run, now)
    ruling = replace(ruling, why=_not_taken(revised, run.trip))
    if run.phase == "loading":
        at_depot = it.here is not None
        it = itinerary.start(run.trip, now.t, now.lived_s, at_depot, it.request_id)
        gone = []
    else:
        gone = [stop for stop in (it.here, *it.route) if stop and not run.trip.stop(stop)]
        gone = [stop for stop in gone if stop not in it.calls and stop != before.trip.depot]
        it = itinerary.revise(it, run.trip, _new_work(revised, stops_before) & {*it.calls}, now.t)
    results = (CallResult(now.t, run.key, stop, "cancelled", now.t, "dispatch") for stop in gone)
    return replace(revised, itinerary=it, facts=(*journey.facts, ruling, *revised.facts, *results))


def _not_taken(journey: Journey, trip: Trip) -> str:
    """What a revision asked for that it cannot have, for its sender."""
    listed = {load.id: (load.goods, load.stop) for load in trip.loads}
    closed = [it.load for it in journey.own() if it.holding not in ("waiting", "aboard")]
    named = {
        "still aboard, and watched": [it.name for it in journey.own("aboard") if it.unlisted],
        "already handed over, so not changed (a new pallet needs a new id)": [
            it.id for it in closed if listed.get(it.id) not in (None, (it.goods, it.stop))
        ],
    }
    return "; ".join(f"{what}: {', '.join(names)}" for what, names in named.items() if names)


def _new_work(journey: Journey, before: dict[str, tuple[str | None, str | None]]) -> set[str]:
    """The stops to which a revision has given a pallet to deliver or to collect."""
    stops: set[str | None] = set()
    for pallet in (*journey.own("aboard"), *journey.own("waiting")):
        stop, pickup = before.get(pallet.key, (None, None))
        if pallet.load.stop != stop:
            stops.add(pallet.load.stop)
        if pallet.load.pickup != pickup and not pallet.is_aboard:
            stops.add(pallet.load.pickup)
    return {stop for stop in stops if stop is not None}
