"""Where the truck is on the trip in hand, the calls that it has made, and the order in force."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Alert, CallOutcome, Choice
from edge.core.journey.request import Outlook, listed_route
from edge.core.status import Prompt
from edge.core.trip import Trip

WHY_UNDELIVERED = {
    "closed": "it was closed",
    "unreachable": "its pallets could not be reached",
    "rejected": "the delivery was rejected",
}
WORTH_ANOTHER_TRY = ("closed", "unreachable")

Openings = dict[str, Literal["door", "air"]]  # by compartment: what showed that its door opened


class Call(Struct, frozen=True):
    """How the last call at a stop ended."""

    outcome: CallOutcome
    t: float
    second_try: bool = False
    # The rest matter only while it is unconfirmed.
    expected: bool = True  # the stop was the truck's destination, or this was no mere halt there
    has_tag: bool = False  # the radio knows a tag of its pallets, which may yet settle it
    arrived_t: float = 0.0
    opened: Openings = {}
    was_asked: bool = False  # the driver has pressed OK to its question

    @property
    def is_made(self) -> bool:
        """Whether the trip can finish without another. With no tag, nothing could say otherwise."""
        return self.expected or not self.has_tag


class Asked(Struct, frozen=True):
    """The picture that the planner was last given."""

    origin: str
    leave_min: float
    outlook: Outlook  # without its forecasts, which are large
    fallback: bool
    t: float
    ahead_c: dict[str, float]  # by load: one point of its forecast
    answered: bool = False


class Diversion(Struct, frozen=True):
    """A run to a cold store, which a person chose in place of the stops that remained."""

    store: str
    since_t: float
    due_t: float  # when the truck should be there
    given_up: tuple[str, ...]  # the order that was in force


class Itinerary(Struct, frozen=True, omit_defaults=True):
    here: str | None  # None while driving
    route: tuple[str, ...]  # still to reach, the finish last; () once it has been reached
    origin: str  # the stop that the truck is at, or left last
    since_t: float  # when it reached `here`, or left `origin`
    since_lived_s: float  # the same moment, on a clock that runs while the gateway is off
    listed: tuple[tuple[str, bool], ...]  # the dispatched order, and which places in it are fixed
    calls: dict[str, Call] = {}  # by stop, the latest last
    outcome: CallOutcome | None = None  # what the driver has reported at `here`
    place: int = 0  # where `here` stood in the route
    opened: Openings = {}  # at `here`
    air_jumps_t: dict[str, float] = {}  # by compartment: its last since leaving `origin`
    engine_was_off: bool = False  # the gateway had just started when GPS saw the truck `here`
    by_hand: bool = False  # the driver, and not GPS, said that the truck is `here`
    left_lived_s: float | None = None  # when it left the depot
    passed_depot: bool = False  # it has been back since, with stops left
    breaks_taken: int = 0
    break_until_t: float | None = None
    reason: str = ""
    prompt: Prompt | None = None
    declined: tuple[tuple[str, ...], ...] = ()
    broken: Alert | None = None
    choices: tuple[Choice, ...] = ()
    proposed_c: dict[str, float] = {}  # by compartment: the hop's setpoint for this leg
    diversion: Diversion | None = None
    request_id: int = 0
    asked: Asked | None = None  # None: a plan is due
    failed: bool = False  # the last solve gave no answer

    @property
    def done(self) -> bool:
        return not self.route

    @property
    def door_opened(self) -> bool:
        """Whether a switch has shown a door open at `here`."""
        return "door" in self.opened.values()

    @property
    def delivered(self) -> tuple[str, ...]:
        return tuple(stop for stop, call in self.calls.items() if call.outcome == "delivered")

    @property
    def is_homeward(self) -> bool:
        """Every stop has had a call, so reaching the finish ends the trip."""
        return all(stop in self.calls and self.calls[stop].is_made for stop in self.route[:-1])


def start(trip: Trip, t: float, lived_s: float, at_depot: bool, request_id: int) -> Itinerary:
    """Begin in the listed order."""
    here = trip.depot if at_depot else None
    route, listed = listed_route(trip), _listed(trip)
    return Itinerary(here, route, trip.depot, t, lived_s, listed, request_id=request_id)


def revise(it: Itinerary, trip: Trip, again: set[str], t: float) -> Itinerary:
    """Carry on with a changed trip. `again` has the stops, already called at, with new work."""
    if it.here is not None and trip.stop(it.here) is None:
        it = replace(it, here=None, outcome=None, since_t=t)
    if it.here in again:
        it = replace(it, outcome=None)
    calls = {stop: call for stop, call in it.calls.items() if stop not in again}
    it = replace(it, calls=calls, origin=it.origin if trip.stop(it.origin) else trip.depot)
    if it.diversion and trip.stop(it.diversion.store):
        # Paperwork does not send a failed reefer back to its round.
        route = tuple(stop for stop in it.route if trip.stop(stop)) or (trip.finish,)
        return replace(it, route=route, listed=_listed(trip))
    if it.diversion:
        return resume(it, trip)
    if again or _listed(trip) != it.listed or it.route[-1] != trip.finish:
        it = _relist(it, listed_route(trip))
    return replace(it, listed=_listed(trip), prompt=None, asked=None)


def resume(it: Itinerary, trip: Trip) -> Itinerary:
    """Give up the run to a cold store, and go back to the stops that remain."""
    assert it.diversion
    it = replace(it, route=it.diversion.given_up, diversion=None, choices=(), asked=None)
    listed = listed_route(trip)
    if set(it.route) != set(listed) - {it.here, *it.calls} | {trip.finish}:
        it = _relist(it, listed)
    return replace(it, listed=_listed(trip), reason="The run to the cold store was called off")


def _listed(trip: Trip) -> tuple[tuple[str, bool], ...]:
    return tuple((stop.id, stop.pinned or trip.keep_order) for stop in trip.stops)


def _relist(it: Itinerary, listed: tuple[str, ...]) -> Itinerary:
    """Take the dispatcher's new order, but for the leg under way and the calls already made."""
    *stops, finish = listed
    called = {it.here, *it.calls}
    retries = [stop for stop in it.route if stop in called and stop in stops]
    ahead = [stop for stop in stops if stop not in called] + retries
    if it.here is None and it.route[0] in ahead:
        ahead.remove(it.route[0])
        ahead.insert(0, it.route[0])
    route = (*ahead, finish)
    reason = it.reason if route == it.route else "The dispatcher changed the trip"
    return replace(it, route=route, reason=reason, declined=())


def cut_short(it: Itinerary, trip: Trip, over: bool) -> Itinerary:
    """Drop every stop that is left. Unless the trip is `over`, the truck still has to get back."""
    route: tuple[str, ...] = () if over or it.here == trip.finish else (trip.finish,)
    reason = "The trip was called off" if route else ""
    if it.diversion and route:
        route, reason = it.route, it.reason  # the load still needs its cold store
    it = replace(it, broken=None, prompt=None, choices=(), proposed_c={}, asked=None)
    return replace(it, route=route, reason=reason)


def arrive(it: Itinerary, stop: str, t: float, lived_s: float, opened: Openings) -> Itinerary:
    done = stop == it.route[-1] and it.is_homeward
    return replace(
        it,
        here=stop,
        origin=stop,
        since_t=t,
        since_lived_s=lived_s,
        place=it.route.index(stop) if stop in it.route else len(it.route),
        opened=opened,
        air_jumps_t={},
        route=() if done else _without(it.route, stop),
        broken=None if done else it.broken,
        reason="" if done else it.reason,
        choices=() if done else it.choices,
        proposed_c={},
        prompt=None,
        asked=None,
    )


def leave(it: Itinerary, t: float, lived_s: float) -> Itinerary:
    # A plan that is still to come, or to be accepted, might change the destination.
    settled = it.asked is not None and it.asked.answered and it.prompt is None
    return replace(
        it,
        here=None,
        outcome=None,
        opened={},
        since_t=t,
        since_lived_s=lived_s,
        prompt=None,
        asked=it.asked if settled else None,
    )


def note_call(it: Itinerary, trip: Trip, stop: str, call: Call, corrects: bool) -> Itinerary:
    """Note how a call ended, and put its stop back in the route if it may need another."""
    before, outcome = it.calls.get(stop), call.outcome
    failed_before = before is not None and before.outcome in WORTH_ANOTHER_TRY
    second_try = before.second_try if before and corrects else failed_before
    call = replace(call, second_try=second_try)
    calls = {other: each for other, each in it.calls.items() if other != stop}
    if outcome != "not_visited":
        calls[stop] = call
    it = replace(it, calls=calls)
    if it.done or stop == trip.finish or trip.stop(stop) is None:
        return it
    taken_as_served = outcome == "unconfirmed" and call.expected and not call.has_tag
    if (outcome == "delivered" or taken_as_served) and stop not in it.route:
        return it  # as every plan has assumed
    *others, finish = _without(it.route, stop)
    reason = "" if stop in it.route else it.reason
    if outcome == "not_visited" or not call.expected:
        others.insert(it.place if stop == it.origin else 0, stop)
    elif outcome == "unconfirmed" and call.has_tag:
        others.append(stop)
    elif outcome in WORTH_ANOTHER_TRY and not second_try:
        others.append(stop)
        reason = f"Back to {name_of(trip, stop)} later: {WHY_UNDELIVERED[outcome]}"
    return replace(it, route=(*others, finish), reason=reason, prompt=None, asked=None)


def question(trip: Trip, stop: str, call: Call) -> Alert:
    """What the driver is asked about an unconfirmed call."""
    message = f"Was {name_of(trip, stop)} delivered?"
    return Alert("unconfirmed", message=message, since_t=call.t, stop=stop)


def note_asked(it: Itinerary, trip: Trip, alert_key: str) -> Itinerary:
    """The driver has pressed OK to an alert. If that was a call's question, it is not put again."""
    asked = {
        stop: replace(call, was_asked=True)
        for stop, call in it.calls.items()
        if call.outcome == "unconfirmed" and question(trip, stop, call).key == alert_key
    }
    return replace(it, calls=it.calls | asked)


def _without(route: tuple[str, ...], stop: str) -> tuple[str, ...]:
    """The route less one stop. The finish stays, however often the truck passes it."""
    return (*(other for other in route[:-1] if other != stop), *route[-1:])


def name_of(trip: Trip, stop_id: str) -> str:
    stop = trip.stop(stop_id)
    return stop.name if stop and stop.name else stop_id
