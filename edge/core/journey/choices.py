"""What follows when a person picks one of the ways on, and the hand-over at a cold store."""

from msgspec.structs import replace

from edge.core.events import BY_DRIVER, CallResult, Choice, Choose, Evidence, Ruling
from edge.core.journey import itinerary, replanning
from edge.core.journey.itinerary import Diversion, Itinerary, name_of
from edge.core.journey.now import Now
from edge.core.journey.schedule import in_hand
from edge.core.journey.state import Chance, Journey, changing, keeping, noting


def choose(journey: Journey, event: Choose, now: Now) -> Journey:
    """Take a choice that is on offer, and rule on any other."""
    run, it = journey.run, journey.itinerary
    offered = {choice.id: choice for choice in it.choices} if it else {}

    def refused(why: str) -> Journey:
        trip = run.trip.id if run else ""
        return noting(journey, Ruling(now.t, event.origin, trip, "refused", why=why))

    if run is None or it is None or not offered:
        return refused("the truck has no choice to make")
    if (choice := offered.get(event.choice)) is None:
        return refused(f"{event.choice!r} is not on offer; the choices are {', '.join(offered)}")
    if not _still_fits(journey, choice):
        return refused("the trip has moved on since that choice was worked out")
    journey = noting(journey, Ruling(now.t, event.origin, run.trip.id, "chosen", run.key))
    evidence: Evidence = "driver" if event.origin == BY_DRIVER else "dispatch"
    if it.diversion:
        return _call_off(journey, evidence, now)
    if choice.kind == "cold_store":
        return _divert(journey, choice, evidence, now)
    return replace(journey, itinerary=_take_order(it, choice))


def _still_fits(journey: Journey, choice: Choice) -> bool:
    run, it = in_hand(journey)
    if choice.stop is not None:
        return run.phase == "under_way" and run.trip.stop(choice.stop) is not None
    return it.diversion is not None or replanning.is_reordering(it, choice.route)


def _take_order(it: Itinerary, choice: Choice) -> Itinerary:
    """Follow the order chosen. To carry on declines the other, which stays on offer."""
    reason = it.reason if choice.route == it.route else ""
    if choice.kind == "reorder":
        reason = it.prompt.reason if it.prompt and it.prompt.route == choice.route else reason
        choices = replanning.after_taking(it.choices, choice.route)
        declined = tuple(order for order in it.declined if order != choice.route)
        it = replace(it, choices=choices, declined=declined)
    else:
        others = [each.route for each in it.choices if each.kind == "reorder"]
        declined = (*it.declined, *(order for order in others if order not in it.declined))
        it = replace(it, declined=declined[-replanning.DECLINED_KEPT :])
    # A plan that is on its way was asked for before the choice, and could undo it.
    asked = it.asked if it.asked and it.asked.answered else None
    return replace(it, route=choice.route, reason=reason, prompt=None, asked=asked)


def _divert(journey: Journey, choice: Choice, evidence: Evidence, now: Now) -> Journey:
    """Head for the cold store, and cancel the calls that remain. To carry on stays on offer."""
    run, it = in_hand(journey)
    store, trip = choice.stop, run.trip
    assert store is not None
    diversion = Diversion(store, now.t, now.t + 60 * (choice.reach_min or 0.0), it.route)
    there = it.here == store and store != trip.depot
    route = (store,) if store in (trip.depot, trip.finish) else (store, trip.finish)
    it = replace(
        it,
        route=route[-1:] if there else route,
        outcome=None if there else it.outcome,
        calls={stop: call for stop, call in it.calls.items() if stop != store},
        diversion=diversion,
        reason=f"Take the load to the cold store at {name_of(trip, store)}",
        choices=tuple(each for each in it.choices if each.kind == "carry_on"),
        proposed_c={},
        prompt=None,
        broken=None,
        asked=None,
    )
    journey = replace(journey, itinerary=it)
    results = (
        CallResult(now.t, run.key, at, "cancelled", now.t, evidence) for at in _missed(journey)
    )
    return noting(journey, *results)


def _missed(journey: Journey) -> list[str]:
    """The customers that the run to the cold store leaves without a call."""
    run, it = in_hand(journey)
    assert it.diversion
    kept = {run.trip.depot, it.diversion.store, *it.route, *it.calls}
    return [stop for stop in it.diversion.given_up if stop not in kept and run.trip.stop(stop)]


def _call_off(journey: Journey, evidence: Evidence, now: Now) -> Journey:
    run, it = in_hand(journey)
    results = [
        CallResult(now.t, run.key, stop, "not_visited", now.t, evidence, corrects=True)
        for stop in _missed(journey)
    ]
    return noting(replace(journey, itinerary=itinerary.resume(it, run.trip)), *results)


def see_call(journey: Journey, result: CallResult) -> Journey:
    """At the cold store, the other customers' pallets come off too: as returned, not delivered."""
    _, it = in_hand(journey)
    store, t = result.stop, result.t
    if it.diversion is None or it.diversion.store != store:
        return journey
    if result.corrects and result.outcome != "delivered":
        off = [each for each in journey.own("returned") if each.changed_t >= it.diversion.since_t]
        journey = changing(journey, off, "reopened", result.evidence, t, store)
    others = [each for each in journey.own("aboard") if each.load.stop != store]
    if result.outcome == "unconfirmed":
        chance = Chance(store, it.since_t, result.at_t)
        return keeping(journey, (replace(each, chance=chance) for each in others))
    if result.outcome != "delivered":
        return journey
    journey = changing(journey, others, "returned", result.evidence, t, store, result.at_t)
    return replace(journey, itinerary=replace(it, choices=(), reason=""))
