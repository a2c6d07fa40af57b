"""Which trip is in hand: the queue, withdrawals, and a trip's end."""

import math

from msgspec.structs import replace

from edge.core.events import BY_DRIVER, CallResult, Evidence, Ruling, Withdraw
from edge.core.journey import handover, itinerary, manifest
from edge.core.journey.itinerary import Itinerary
from edge.core.journey.legs import great_circle_km, visits
from edge.core.journey.now import Now
from edge.core.journey.phases import Move, Run, moved
from edge.core.journey.state import Ended, Journey, noting

# Longer than a driver's overnight rest, and shorter than from one morning to the next.
STALE_S = 12 * 3600.0
STALE_EMPTY_S = 2 * 3600.0  # homeward and empty, where giving up can harm no pallet
DUE_S = 3600.0  # before `depart`: about the time that loading takes
YARD_KM = 1.0  # a truck may be parked anywhere on a large site
ENDED_KEPT = 200  # months of trips; no revision is delayed for longer


def in_hand(journey: Journey) -> tuple[Run, Itinerary]:
    assert journey.run and journey.itinerary
    return journey.run, journey.itinerary


def move(journey: Journey, how: Move, now: Now) -> Journey:
    """Move the trip in hand by the table. One that ends after it has left is remembered."""
    before, _ = in_hand(journey)
    run, fact = moved(before, how, now.t)
    if before.phase == "under_way" and not run.is_open:
        depart_utc_s = run.trip.depart.timestamp() if run.trip.depart else None
        ended = Ended(run.key, run.trip.id, depart_utc_s, now.utc_s, now.lived_s)
        journey = replace(journey, ended=(*journey.ended, ended)[-ENDED_KEPT:])
    return noting(replace(journey, run=run), fact)


def is_due(run: Run, now: Now, ahead_s: float) -> bool:
    """Whether it departs within `ahead_s`. Where that cannot be known, it does."""
    if not now.time_known or now.utc_s is None or run.depart_utc_s is None:
        return True
    return run.depart_utc_s - now.utc_s <= ahead_s


def queued(journey: Journey, *runs: Run) -> Journey:
    """Put trips in the queue, in place of earlier versions. Ties go to the first comer."""
    by_key = {run.key: run for run in (*journey.queue, *runs)}
    return replace(journey, queue=tuple(sorted(by_key.values(), key=_departure)))


def _departure(run: Run) -> float:
    return math.inf if run.depart_utc_s is None else run.depart_utc_s


def settle(journey: Journey, now: Now) -> Journey:
    """Take the next trip in hand, for as long as the one in hand has ended or must give way."""
    while journey.queue:
        if journey.run is not None:
            run, it = in_hand(journey)
            if _gives_way(journey):
                journey = move(
                    handover.unload_presumed(journey, "dispatch", now.t), "give_way", now
                )
                journey = queued(journey, in_hand(journey)[0])
            elif _has_lapsed(journey, now):
                journey = end_early(journey, "lapse", now)
            elif not it.done or _is_unloading(journey):
                break
            elif run.is_open:
                raise ValueError(f"trip {run.trip.id!r} has no stop left, but is {run.phase}")
        journey = _take_next(journey, now)
    return journey


def _gives_way(journey: Journey) -> bool:
    run, _ = in_hand(journey)
    earlier = run.depart_utc_s is not None and _departure(journey.queue[0]) < run.depart_utc_s
    unsure = all(each.presumed for each in journey.own("aboard")) and not journey.said_loaded
    return run.phase == "loading" and earlier and unsure


def _is_unloading(journey: Journey) -> bool:
    """At a finish that is a customer's, with that customer's pallets still aboard."""
    run, it = in_hand(journey)
    at_customer = it.here not in (None, run.trip.depot) and it.outcome is None
    return at_customer and any(each.load.stop == it.here for each in journey.own("aboard"))


def _has_lapsed(journey: Journey, now: Now) -> bool:
    """Whether the trip in hand has been left behind, unseen, and now holds up one that is due."""
    run, it = in_hand(journey)
    after = journey.queue[0]
    if (it.done and not _is_unloading(journey)) or not is_due(after, now, DUE_S):
        return False
    if not now.time_settled or (run.phase != "loading" and _is_seen_away(after, now)):
        return False
    reused = {load.sensor for load in after.trip.loads}
    carried = [each.load for each in journey.own("aboard") if not journey.is_left_over(each)]
    heard = [load for load in carried if now.was_heard(load.sensor, now.t)]
    # A long haul that runs late still has its load. Only the same trip, sent anew, says not.
    at_depot = it.here == run.trip.depot or now.position is not None
    if carried and not (at_depot or after.trip.id == run.trip.id):
        return False
    if any(load.sensor not in reused for load in heard):
        return False
    empty = run.phase != "loading" and it.is_homeward and not carried
    return overdue_s(journey, now) > (STALE_EMPTY_S if empty else STALE_S)


def _is_seen_away(run: Run, now: Now) -> bool:
    depot = run.trip.stops[0]
    if now.position is None:
        return False
    if depot.lat is None or depot.lon is None:
        return True  # nothing says that it is there
    return great_circle_km(depot.lat, depot.lon, *now.position) > YARD_KM


def overdue_s(journey: Journey, now: Now) -> float:
    """How long ago the truck should have made its next move on the trip in hand."""
    run, it = in_hand(journey)
    idle_s = now.lived_s - it.since_lived_s
    dated = run.trip.depart is not None and now.utc_s is not None
    since_depart_s = (now.utc_s or 0.0) - (run.depart_utc_s or 0.0)
    if run.phase == "loading":
        return since_depart_s if dated else idle_s
    if not dated:
        since_depart_s = now.lived_s - (it.left_lived_s or 0.0)
    if it.done:
        return idle_s
    left_min = (since_depart_s - idle_s) / 60
    return since_depart_s - 60 * visits(run.trip, it.origin, left_min, it.route[:1])[0].start_min


def _take_next(journey: Journey, now: Now) -> Journey:
    last, before = journey.run, journey.itinerary
    last_key = journey.ended[-1].key if journey.ended else None
    run, fact = moved(journey.queue[0], "take", now.t)
    at_depot = True
    if last and before and last.phase == "queued":
        at_depot = before.here is not None
    elif last and last.trip.finish not in (last.trip.depot, run.trip.depot):
        at_depot = False
    it = itinerary.start(run.trip, now.t, now.lived_s, at_depot, before.request_id if before else 0)
    if before and at_depot:
        it = replace(it, opened=before.opened)
    journey = replace(journey, run=run, itinerary=it, queue=journey.queue[1:], said_loaded=False)
    return noting(manifest.begin(journey, run, last_key, now), fact)


def reach_finish(journey: Journey, evidence: Evidence, now: Now) -> Journey:
    run, it = in_hand(journey)
    if run.is_open:
        journey = move(journey, "reach_finish", now)
    depot = run.trip.depot
    finish = depot if it.diversion and it.here == depot else run.trip.finish
    journey = handover.close_unconfirmed(journey, now)
    return handover.come_home(journey, finish, finish == depot, evidence, now.t)


def end_early(journey: Journey, how: Move, now: Now) -> Journey:
    """Withdraw the trip in hand, or let it lapse. Whatever it has aboard stays aboard."""
    run, it = in_hand(journey)
    if run.is_open:
        journey = move(journey, how, now)
    if run.phase == "under_way":
        missed = [stop for stop in it.route[:-1] if stop not in it.calls]
        results = (CallResult(now.t, run.key, at, "cancelled", now.t, "dispatch") for at in missed)
        journey = noting(journey, *results)
    it = itinerary.cut_short(it, run.trip, over=how == "lapse" or run.phase == "loading")
    journey = replace(journey, itinerary=it)
    if not it.done:
        return journey
    if run.phase == "loading" or how == "lapse":
        journey = manifest.keep_riders_aboard(journey)
    return reach_finish(journey, "dispatch", now)


def withdraw(journey: Journey, event: Withdraw, now: Now) -> Journey:
    fitting = [run for run in open_runs(journey) if run.trip.id == event.trip]
    if event.origin == BY_DRIVER:
        fitting = [run for run in fitting if run is journey.run]
    elif event.depart is not None:
        fitting = [run for run in fitting if run.trip.depart == event.depart]
    if len(fitting) != 1:
        why = f"the truck has no unfinished trip {event.trip!r}"
        if fitting:
            why = f"{len(fitting)} trips are named {event.trip!r}; give the `depart` of one"
        elif event.depart is not None:
            why += f" that departs at {event.depart.isoformat()}"
        return noting(journey, Ruling(now.t, event.origin, event.trip, "refused", why=why))
    (run,) = fitting
    journey = noting(journey, Ruling(now.t, event.origin, event.trip, "withdrawn", run.key))
    if run is journey.run:
        return end_early(journey, "withdraw", now)
    queue = tuple(other for other in journey.queue if other is not run)
    return noting(replace(journey, queue=queue), moved(run, "withdraw", now.t)[1])


def open_runs(journey: Journey) -> list[Run]:
    return [run for run in (journey.run, *journey.queue) if run and run.is_open]
