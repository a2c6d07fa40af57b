"""Arrivals, departures and outcomes: what each does to the trip in hand and to its pallets."""

from msgspec.structs import replace

from edge.core.events import CallOutcome, CallResult, Evidence, RefusalReason, Witness
from edge.core.journey import choices, doors, handover, itinerary, schedule
from edge.core.journey.geofence import DWELL_S
from edge.core.journey.handover import CONCLUSIVE
from edge.core.journey.itinerary import Call
from edge.core.journey.now import GONE_S, Now
from edge.core.journey.schedule import in_hand
from edge.core.journey.state import Chance, Journey, Pallet, changing, keeping, noting

# Earlier than this before `depart`, a truck that GPS sees moving is on some other errand.
EARLY_START_S = 2 * 3600.0
LONGER_THAN_TRAFFIC_S = 600.0  # to stand in one spot beside a stop


def arrive(journey: Journey, stop: str, by: Witness, now: Now) -> Journey:
    run, it = in_hand(journey)
    trip, call = run.trip, it.calls.get(stop)
    served = call is not None and call.outcome == "delivered" and stop != trip.finish
    if it.done or served or stop == it.here or trip.stop(stop) is None:
        return journey
    if run.phase == "loading":
        if stop == trip.depot:
            return replace(journey, itinerary=replace(it, here=stop, since_t=now.t, asked=None))
        if not _means_to_go(journey, by, now):
            return journey
        journey = _leave_depot(journey, by, now)
    elif by == "gps" and stop == it.origin and stop not in (it.route[0], trip.depot):
        # A fix that wavers at the gate is not a second call. But what was taken for the first, and
        # has left the route unconfirmed, may have been a queue outside.
        if not (call and call.outcome == "unconfirmed" and stop not in it.route):
            return journey
    elif it.here is not None:
        journey = _leave(journey, "gps", now)  # being elsewhere says nothing of what was done
    run, it = in_hand(journey)
    engine_was_off = it.since_t < now.listening_t and now.t - now.listening_t < DWELL_S
    it = itinerary.arrive(it, stop, now.t, now.lived_s, doors.on_arrival(journey, now))
    it = replace(it, by_hand=by == "driver", engine_was_off=engine_was_off)
    journey = replace(journey, itinerary=it)
    # A new call is a new chance for whatever the stop turned away.
    refused = (each for each in journey.own("aboard") if each.refused_at == stop)
    journey = keeping(journey, (replace(each, refused_at=None, reason=None) for each in refused))
    if it.done:
        return schedule.reach_finish(journey, by, now)
    if stop == trip.depot and it.calls:
        return replace(journey, itinerary=replace(it, passed_depot=True))
    if stop == trip.depot and run.is_open and now.release > 1:
        journey = replace(journey, itinerary=replace(it, left_lived_s=None))
        return handover.unload_presumed(schedule.move(journey, "come_back", now), by, now.t)
    return journey


def depart(journey: Journey, stop: str, by: Witness, now: Now) -> Journey:
    """Leave a stop. Where the arrival went unseen, leaving stands for that too."""
    run, it = in_hand(journey)
    back_unseen = stop == run.trip.depot and it.here != stop
    anew = back_unseen and by in CONCLUSIVE and run.phase == "under_way"
    if anew and journey.queue and schedule.overdue_s(journey, now) > schedule.STALE_S:
        journey = schedule.settle(schedule.end_early(journey, "lapse", now), now)
        run, it = in_hand(journey)
    if stop != it.here:
        reloaded = stop == run.trip.depot and journey.queue and it.is_homeward
        on_route = stop in it.route[:-1] and (stop != it.origin or stop == it.route[0])
        if reloaded or on_route or run.phase == "loading":
            journey = schedule.settle(arrive(journey, stop, by, now), now)
    run, it = in_hand(journey)
    if stop != it.here:
        return journey
    if run.phase == "loading" and not _means_to_go(journey, by, now):
        return replace(journey, itinerary=itinerary.leave(it, now.t, now.lived_s))
    return _leave(journey, by, now)


def _means_to_go(journey: Journey, by: Witness, now: Now) -> bool:
    run, _ = in_hand(journey)
    sure = by in CONCLUSIVE or journey.said_loaded or now.release == 1
    return sure or schedule.is_due(run, now, EARLY_START_S)


def _leave(journey: Journey, by: Witness, now: Now) -> Journey:
    run, it = in_hand(journey)
    stop = it.origin
    if stop == run.trip.depot:
        return _leave_depot(journey, by, now)
    evidence: Evidence = by
    if by == "gps":
        evidence = doors.evidence_of_delivery(journey, stop, it.opened, now) or by
    outcome = it.outcome
    if outcome is None:
        outcome = "unconfirmed" if evidence == "gps" and now.release > 1 else "delivered"
        journey = _end_call(journey, stop, outcome, evidence, now, now.t, corrects=False)
    # Watching a pickup that may not be aboard costs less than missing one that is.
    cold = any(handover.reads_in_band(each.load, now) for each in handover.to_load(journey, stop))
    likely = it.place == 0 or cold or _was_no_mere_halt(it, now)
    if outcome in ("delivered", "rejected") or (outcome == "unconfirmed" and likely):
        journey = handover.collect(journey, stop, evidence, now, now.t)
    return replace(journey, itinerary=itinerary.leave(in_hand(journey)[1], now.t, now.lived_s))


def _was_no_mere_halt(visit: itinerary.Itinerary, now: Now) -> bool:
    """Whether the truck has stood at the stop as it would not in traffic."""
    engine_was_off = visit.engine_was_off or visit.since_t < now.listening_t
    return engine_was_off or bool(visit.opened) or now.t - visit.since_t >= LONGER_THAN_TRAFFIC_S


def _leave_depot(journey: Journey, by: Witness, now: Now) -> Journey:
    run, it = in_hand(journey)
    if it.door_opened:
        journey = handover.take_backhauls_off(journey, by if by in CONCLUSIVE else "door", now)
    journey = handover.leave_depot(journey, by, now)
    it = itinerary.leave(it, now.t, now.lived_s)
    if run.phase != "loading":
        return replace(journey, itinerary=it)
    journey = handover.load_at_depot(journey, by, now, presumed=True)
    journey = replace(journey, itinerary=replace(it, left_lived_s=now.lived_s))
    return schedule.move(journey, "leave", now)


def report(
    journey: Journey, stop: str, outcome: CallOutcome, now: Now, reason: RefusalReason | None = None
) -> Journey:
    """Take the driver's word on the call in hand, or as a correction of an earlier one."""
    run, it = in_hand(journey)
    if stop == run.trip.depot:
        delivers = outcome == "delivered" and it.here == stop
        return handover.take_backhauls_off(journey, "driver", now) if delivers else journey
    call = it.calls.get(stop)
    if stop != it.here and call is None and outcome != "not_visited":
        journey = arrive(journey, stop, "driver", now)
        run, it = in_hand(journey)
    if stop == it.here:
        return (
            journey if outcome == it.outcome else _report_here(journey, stop, outcome, now, reason)
        )
    # The question about the last call may come only once the truck is back.
    if call is None or call.outcome == outcome or (it.done and call.outcome != "unconfirmed"):
        return journey
    # Heading back for a second try, the driver may be there with no arrival seen. A later
    # hand-over leaves nothing out of the record, so it is the safer of the two to take.
    again = it.route[:1] == (stop,) and call.outcome in itinerary.WORTH_ANOTHER_TRY
    at_t = now.t if again else call.t
    journey = _end_call(journey, stop, outcome, "driver", now, at_t, corrects=True, reason=reason)
    if outcome in ("delivered", "rejected"):
        return handover.collect(journey, stop, "driver", now, at_t)
    collected = [pallet for pallet in journey.own("aboard") if pallet.load.pickup == stop]
    return changing(journey, collected, "not_loaded", "driver", now.t, stop)


def _report_here(
    journey: Journey, stop: str, outcome: CallOutcome, now: Now, reason: RefusalReason | None
) -> Journey:
    corrects = in_hand(journey)[1].outcome is not None
    journey = _end_call(journey, stop, outcome, "driver", now, now.t, corrects, reason)
    it = in_hand(journey)[1]
    if outcome == "not_visited":
        return replace(journey, itinerary=itinerary.leave(it, now.t, now.lived_s))
    return replace(journey, itinerary=replace(it, outcome=it.calls[stop].outcome))


def refuse(journey: Journey, name: str, reason: RefusalReason | None, now: Now) -> Journey:
    """Turn one pallet away, or with no `reason` accept it after all: at its stop, or later."""
    _, it = in_hand(journey)
    pallet = next((each for each in journey.own() if each.name == name), None)
    if pallet is None or pallet.holding not in ("aboard", "delivered") or not pallet.load.stop:
        return journey
    stop, call = pallet.load.stop, it.calls.get(pallet.load.stop)
    unloading = stop == it.here and it.outcome is None and pallet.is_aboard
    ended = not unloading and call is not None and call.outcome in ("delivered", "rejected")
    if not (unloading or ended) or (it.done and stop != it.here):
        return journey
    at_t, rejected = (call.t, call.outcome == "rejected") if call and ended else (now.t, False)
    # A call that was rejected as a whole is corrected as a whole.
    same = reason == pallet.reason if pallet.is_refused else reason is None
    if same or (reason is None and rejected):
        return journey
    if pallet.is_refused or not pallet.is_aboard:
        journey = changing(journey, [pallet], "reopened", "driver", now.t, stop)
    if reason is None:
        taken = [pallet] if ended else []
        return changing(journey, taken, "delivered", "driver", now.t, stop, at_t)
    journey = changing(journey, [pallet], "refused", "driver", now.t, stop, at_t, reason)
    if ended and not rejected and _has_refused_all(journey, stop):
        journey = _end_call(journey, stop, "rejected", "driver", now, at_t, corrects=True)
        if stop == it.here:
            return replace(journey, itinerary=replace(in_hand(journey)[1], outcome="rejected"))
    return journey


def _has_refused_all(journey: Journey, stop: str) -> bool:
    due = [each for each in journey.own() if each.load.stop == stop and each.holding != "waiting"]
    return bool(due) and all(each.is_refused for each in due)


def _end_call(
    journey: Journey,
    stop: str,
    outcome: CallOutcome,
    evidence: Evidence,
    now: Now,
    at_t: float,
    corrects: bool,
    reason: RefusalReason | None = None,
) -> Journey:
    """Note a call's outcome, and hand over, keep or take back the stop's pallets."""
    run, it = in_hand(journey)
    was_rejected = corrects and it.calls[stop].outcome == "rejected"
    if corrects and (outcome != "delivered" or evidence == "driver"):
        closed = journey.own("unconfirmed")
        if outcome != "delivered":
            closed += [*journey.own("delivered"), *journey.own("returned")]
        off = [each for each in closed if each.load.stop == stop]
        journey = changing(journey, off, "reopened", evidence, now.t, stop)
    # A pallet's own refusal stands, unless the driver now says that nobody turned anything away.
    if was_rejected or outcome in ("closed", "unreachable", "not_visited"):
        refused = [each for each in journey.own("aboard") if each.refused_at == stop]
        if outcome == "delivered":  # the call's correction voids those that were made with it
            made_with_it = [each for each in refused if each.since_t == it.calls[stop].t]
            journey = keeping(journey, (replace(each, refused_at=None) for each in made_with_it))
            refused = [each for each in refused if each not in made_with_it]
        journey = changing(journey, refused, "reopened", evidence, now.t, stop)
    if outcome in ("delivered", "unconfirmed") and _has_refused_all(journey, stop):
        outcome = "rejected"
    aboard = [one for one in journey.own("aboard") if one.load.stop == stop and not one.is_refused]
    if outcome == "delivered":
        journey = changing(journey, aboard, "delivered", evidence, now.t, stop, at_t)
    elif outcome == "rejected":
        journey = changing(journey, aboard, "refused", evidence, now.t, stop, at_t, reason)
    else:
        chance = Chance(stop, it.since_t, at_t) if outcome == "unconfirmed" else None
        aboard = [replace(each, chance=chance, unconfirmed=chance) for each in aboard]
        journey = keeping(journey, aboard)
    call = _unconfirmed(journey, stop, now) if outcome == "unconfirmed" else Call(outcome, at_t)
    it = itinerary.note_call(it, run.trip, stop, call, corrects)
    result = CallResult(now.t, run.key, stop, outcome, at_t, evidence, corrects)
    return choices.see_call(noting(replace(journey, itinerary=it), result), result)


def _unconfirmed(journey: Journey, stop: str, now: Now) -> Call:
    """The call that the truck is leaving, with whatever may yet settle it."""
    _, visit = in_hand(journey)
    has_tag = any(pallet.load.sensor in now.heard for pallet in _tagged_for(journey, stop))
    before = visit.calls.get(stop)
    off_route = before is not None and before.outcome == "unconfirmed" and before.expected
    return Call(
        "unconfirmed",
        now.t,
        expected=visit.place == 0 or (not has_tag and (off_route or _was_no_mere_halt(visit, now))),
        has_tag=has_tag,
        arrived_t=visit.since_t,
        opened=visit.opened,
        was_asked=before is not None and before.was_asked,
    )


def confirm_by_doors(journey: Journey, now: Now) -> Journey:
    """Confirm a call once the air has shown its door, or its tags no longer speak against that."""
    _, trip_so_far = in_hand(journey)
    for stop, call in trip_so_far.calls.items():
        if call.outcome != "unconfirmed" or stop == trip_so_far.here:
            continue
        # Later, a tag that leaves its band is a pallet in trouble, and no tag put in the cab.
        if now.t - call.t > GONE_S or _is_closed_unconfirmed(journey, stop):
            continue
        if evidence := doors.evidence_of_delivery(journey, stop, call.opened, now):
            journey = _end_call(journey, stop, "delivered", evidence, now, call.t, corrects=True)
            journey = handover.collect(journey, stop, evidence, now, call.t)
    return journey


def _is_closed_unconfirmed(journey: Journey, stop: str) -> bool:
    """Whether a pallet's record has closed in doubt, which only the driver can change."""
    return any(pallet.load.stop == stop for pallet in journey.own("unconfirmed"))


def confirm_by_tags(journey: Journey, now: Now) -> Journey:
    """A call that only GPS saw was a delivery, once every tag for that stop has stayed behind."""
    for stop, call in in_hand(journey)[1].calls.items():
        if call.outcome != "unconfirmed":
            continue
        tagged = _tagged_for(journey, stop)
        if tagged and all(each.holding == "delivered" for each in tagged):
            journey = _end_call(journey, stop, "delivered", "tag", now, call.t, corrects=True)
            journey = handover.collect(journey, stop, "tag", now, call.t)
    return journey


def _tagged_for(journey: Journey, stop: str) -> list[Pallet]:
    due = (each for each in journey.own() if each.load.stop == stop and each.load.sensor)
    return [each for each in due if not (each.is_refused or each.missing)]


def notice_drive_off(journey: Journey, now: Now) -> Journey:
    """With no GPS and no Leave, a call was a delivery once all its tags have stayed behind."""
    run, it = in_hand(journey)
    if it.here in (None, run.trip.depot) or it.outcome or not it.by_hand or now.position:
        return journey
    sensors = [each.load.sensor or "" for each in _tagged_for(journey, it.origin)]
    if not sensors or not all(now.was_heard(s, it.since_t) and now.is_gone(s) for s in sensors):
        return journey
    at_t = max(it.since_t, *(now.heard[sensor].t for sensor in sensors))
    journey = _end_call(journey, it.origin, "delivered", "tag", now, at_t, corrects=False)
    journey = handover.collect(journey, it.origin, "tag", now, at_t)
    return replace(journey, itinerary=replace(in_hand(journey)[1], outcome="delivered"))


def notice_reload(journey: Journey, now: Now) -> Journey:
    """End a trip with stops left, if the truck has left the depot with the next trip's tags."""
    run, it = in_hand(journey)
    from_depot = run.phase == "under_way" and it.here is None and it.origin == run.trip.depot
    if not (from_depot and it.passed_depot and journey.queue):
        return journey
    after = journey.queue[0]
    taken = {each.load.sensor for each in journey.aboard()}
    used = {each.load.sensor for each in journey.own()}  # these may just be lying in the cab
    if not schedule.is_due(after, now, EARLY_START_S) or not any(
        handover.has_come_along(load, it.since_t, now)
        for load in after.trip.loads
        if load.sensor not in taken
        and (load.sensor not in used or handover.reads_in_band(load, now))
    ):
        return journey
    journey = schedule.settle(schedule.end_early(journey, "lapse", now), now)
    return _leave_depot(journey, "gps", now)
