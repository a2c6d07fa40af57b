"""What is wrong with the trip: its route, its calls, and pallets that nobody will take."""

from collections.abc import Iterator

from edge.core.alerts.rules import named
from edge.core.events import Alert
from edge.core.journey.itinerary import WHY_UNDELIVERED, Call, Itinerary, name_of, question
from edge.core.journey.now import GONE_S
from edge.core.journey.state import Journey

CONFIRM_S = GONE_S + 120.0  # the tags have had their chance to settle it
AIR_LAG_S = 300.0  # and the air its own, where there is no tag
AT_HOME_S = 1800.0
MOST_NAMED = 5


def alerts(journey: Journey, t: float) -> Iterator[Alert]:
    run, it = journey.run, journey.itinerary
    if run is None or it is None:
        return
    if it.broken:
        yield it.broken
    if run.phase == "under_way" and it.here == run.trip.depot and journey.queue:
        missed = ", ".join(name_of(run.trip, stop) for stop in it.route[:-1][:MOST_NAMED])
        message = f"{journey.queue[0].trip.id} waits until this trip is ended. Not served: {missed}"
        yield Alert("trip_waiting", message=message, since_t=it.since_t)
    aboard, explained = journey.own("aboard"), set[str]()
    for stop, call in it.calls.items():
        name, keys = name_of(run.trip, stop), {p.key for p in aboard if p.load.stop == stop}
        given_up = stop not in it.route and (stop != it.here or it.outcome is not None)
        if call.outcome in WHY_UNDELIVERED and given_up and keys:
            message = f"The loads for {name} stay aboard: {WHY_UNDELIVERED[call.outcome]}"
            yield Alert("undelivered", message=message, since_t=call.t)
            explained |= keys
        if stop != it.here and _is_to_be_asked(call, it, t):
            yield question(run.trip, stop, call)
    if it.diversion and it.diversion.store in (it.here, *it.route) and not it.done:
        explained |= {pallet.key for pallet in aboard}
    left_over = [
        pallet
        for pallet in journey.aboard()
        if journey.is_left_over(pallet) and pallet.key not in explained
        if not (pallet.due_at_depot and it.here == run.trip.depot)
    ]
    if left_over:
        more = f" and {len(left_over) - MOST_NAMED} more" if len(left_over) > MOST_NAMED else ""
        names = ", ".join(named(each.name, each.load.goods) for each in left_over[:MOST_NAMED])
        message = f"Still aboard, with no stop to go to: {names}{more}"
        yield Alert("left_aboard", message=message, since_t=max(p.changed_t for p in left_over))
    for pallet in journey.aboard():
        if pallet.listed_sensor and pallet.load.sensor is None:
            message = f"{pallet.name} has no tag: {pallet.listed_sensor} is on another pallet"
            yield Alert("untagged", pallet.name, message, pallet.changed_t)


def _is_to_be_asked(call: Call, itinerary: Itinerary, t: float) -> bool:
    if call.outcome != "unconfirmed" or call.was_asked:
        return False
    if call.has_tag:  # back at the depot, its pallets are told of as left aboard
        return call.expected and not itinerary.done and t - call.t >= CONFIRM_S
    # Once the trip is over, the question stays only as long as the driver may still be in the cab.
    return t - itinerary.since_t < AT_HOME_S if itinerary.done else t - call.t >= AIR_LAG_S
