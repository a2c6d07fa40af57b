"""When to ask the planner, what to do with its answer, and the timetable of the order in force."""

from collections.abc import Callable

from msgspec.structs import replace

from edge.core.events import Alert, Answer, Choice, Plan, Settings
from edge.core.journey.itinerary import Asked, Itinerary
from edge.core.journey.legs import Visit, leg_min, service_start_min, stop_numbers, visits
from edge.core.journey.now import Now
from edge.core.journey.progress import minutes_driven
from edge.core.journey.request import Leg, Outlook, Request
from edge.core.journey.schedule import in_hand
from edge.core.journey.state import Journey
from edge.core.status import Prompt, StopStatus
from edge.core.trip import Break, Trip

# What counts as a change in the picture since the planner was last asked. Less than this is
# within the error of a leg's time or of a tag, and would only keep the solver busy.
DELAY_MIN = 5.0
WARMING_C = 1.0
SHIFT_C = 0.5
# A forecast is compared at one point, far enough on to show a failure before the tags do.
AHEAD_MIN = 90.0
AHEAD_C = 0.5
# A solve costs a Pi seconds, so a forecast that keeps moving is followed only this often.
FORECAST_GAP_S = 300.0
LEAVING_C = 0.2  # once a call has its outcome, the next leg is about to be fixed: look closer
CHOICES_STALE_S = 600.0  # their minutes and losses count from when they were worked out

RETRY_AFTER_MIN = 30.0  # the least that a closed dock is given to open
DECLINED_KEPT = 8


def take_plan(it: Itinerary, plan: Plan, settings: Settings, release: int) -> Itinerary:
    asked = it.asked
    # Release 1 numbered its requests otherwise, so its plans go by their stops alone.
    if (
        asked is None
        or it.diversion
        or (release > 1 and (asked.answered or plan.request != it.request_id))
    ):
        return it
    it = replace(it, asked=replace(asked, answered=True), failed=False)
    if not is_reordering(it, plan.route):
        return it if asked.fallback else replace(it, failed=True, asked=None)

    since_t = it.broken.since_t if it.broken else plan.t
    broken = Alert("route_broken", message="; ".join(plan.broken), since_t=since_t)
    it = replace(it, broken=broken if plan.broken else None, choices=plan.choices)
    if it.here is not None:  # on the road, the plan's first leg is the one after this
        it = replace(it, proposed_c=plan.setpoints_c)
    if plan.route == it.route:
        return replace(it, prompt=None)
    if not settings.confirm_order:
        return replace(it, route=plan.route, reason=plan.reason, prompt=None)
    if it.prompt and it.prompt.route == plan.route:
        return it
    prompt_id = f"order/{plan.request}/{plan.t:.0f}"
    return replace(it, prompt=Prompt(prompt_id, "order", plan.reason, route=plan.route))


def is_reordering(it: Itinerary, route: tuple[str, ...]) -> bool:
    """Whether it has the stops that remain, and keeps the finish and any leg under way."""
    same_stops = sorted(route) == sorted(it.route) and route[-1:] == it.route[-1:]
    return same_stops and (it.here is not None or route[:1] == it.route[:1])


def take_answer(it: Itinerary, answer: Answer) -> Itinerary:
    if (prompt := it.prompt) is None or answer.prompt != prompt.id:
        return it
    if answer.accepted:
        it = replace(it, choices=after_taking(it.choices, prompt.route), prompt=None)
        return replace(it, route=prompt.route, reason=prompt.reason)
    declined = (*it.declined, prompt.route)[-DECLINED_KEPT:]
    return replace(it, declined=declined, prompt=None, asked=None)


def after_taking(choices: tuple[Choice, ...], route: tuple[str, ...]) -> tuple[Choice, ...]:
    """The choices once a person has taken a new order: to carry on is now to follow that."""
    taken = [it for it in choices if it.kind == "reorder" and it.route == route]
    stores = [it for it in choices if it.kind == "cold_store"]
    return (*(replace(it, id="carry_on", kind="carry_on") for it in taken), *stores)


def restart(it: Itinerary, settings: Settings) -> Itinerary:
    """Forget a request that was lost with the process, and in `off` mode any open question."""
    if settings.mode == "off":
        return replace(it, prompt=None, broken=None, choices=(), proposed_c={}, asked=None)
    return replace(it, asked=None) if it.asked and not it.asked.answered else it


def take_break(journey: Journey, now: Now) -> Itinerary:
    run, it = in_hand(journey)
    if not (ahead := breaks_ahead(journey, now)):
        return it
    taken = len(run.trip.breaks) - len(ahead) + 1
    until_t = now.t + 60 * ahead[0].duration_min
    return replace(it, breaks_taken=taken, break_until_t=until_t, asked=None)


def breaks_ahead(journey: Journey, now: Now) -> tuple[Break, ...]:
    """The breaks still to take. One whose window has passed was taken, with or without a press."""
    run, it = in_hand(journey)
    breaks = sorted(run.trip.breaks, key=lambda each: each.window_min)[it.breaks_taken :]
    now_min = minutes_out(journey, now)
    return tuple(each for each in breaks if each.window_min[1] >= now_min and not it.done)


def minutes_out(journey: Journey, now: Now) -> float:
    """Minutes since `depart`, from which the trip's windows count; failing that, since leaving."""
    run, it = in_hand(journey)
    if run.trip.depart is not None and now.utc_s is not None:
        return (now.utc_s - run.trip.depart.timestamp()) / 60
    return 0.0 if it.left_lived_s is None else (now.lived_s - it.left_lived_s) / 60


def request(
    journey: Journey, now: Now, measured: Callable[[], Outlook]
) -> tuple[Itinerary, Request | None]:
    """Ask for a plan if the picture has changed since the last one. `off` mode never does."""
    run, it = in_hand(journey)
    if not _may_ask(journey, now):
        return it, None
    # On the last leg no order is left to choose, but a cold store may be. That is asked of the
    # whole leg, from where it began.
    driving = it.here is None and len(it.route) > 1
    route = it.route[1:] if driving else it.route
    now_min, breaks = minutes_out(journey, now), breaks_ahead(journey, now)
    origin, leave_min = it.origin, _leave_min(it, run.trip, now, now_min)
    leg = None if it.here else _leg(it, run.trip, now_min - leave_min)
    if driving:
        first = visits(run.trip, it.origin, leave_min, it.route, breaks)[0]
        origin, leave_min, breaks = it.route[0], first.leave_min, breaks[len(first.rests) :]
    outlook = measured()
    outlook = replace(outlook, shifts_c={k: c for k, c in outlook.shifts_c.items() if k in route})
    if now.settings.model != "freshness":
        outlook = Outlook(outlook.temps_c, outlook.remaining_days, outlook.shifts_c)
    if it.asked and it.asked.origin != origin:
        # The truck has set off: the plan stands, as late or early as the truck left.
        late_min = now_min - (now.t - it.since_t) / 60 - it.asked.leave_min
        it = replace(it, asked=replace(it.asked, origin=origin, leave_min=leave_min - late_min))
    ahead_c = {load: each.at(AHEAD_MIN)[0] for load, each in outlook.forecasts.items()}
    asked = Asked(origin, leave_min, replace(outlook, forecasts={}), it.failed, now.t, ahead_c)
    if not _is_due(it, asked, has_order=len(route) > 1):
        return it, None

    aboard, to_collect, due = _cargo(journey, origin, route)
    again = {stop: call for stop, call in it.calls.items() if stop in route}
    return replace(it, request_id=it.request_id + 1, asked=asked), Request(
        id=it.request_id + 1,
        trip=replace(run.trip, loads=tuple(pallet.load for pallet in journey.own())),
        model=now.settings.model,
        time_limit_s=now.settings.time_limit_s,
        origin=origin,
        now_min=now_min,
        leave_min=leave_min,
        route=route,
        aboard=aboard,
        outlook=outlook,
        driving=driving,
        not_before_min={
            stop: now_min - (now.t - call.t) / 60 + RETRY_AFTER_MIN
            for stop, call in again.items()
            if call.outcome == "closed"
        },
        last=tuple(
            stop
            for stop, call in again.items()
            if call.outcome in ("unreachable", "unconfirmed") and call.expected
        ),
        declined=tuple(tuple(stop for stop in order if stop in route) for order in it.declined),
        fallback=it.failed,
        to_collect=to_collect,
        breaks=breaks,
        leg=leg,
        due=due,
    )


def _may_ask(journey: Journey, now: Now) -> bool:
    run, it = in_hand(journey)
    if it.done or it.diversion or now.settings.mode == "off":
        return False
    if (it.asked and not it.asked.answered) or (it.here is None and run.phase == "loading"):
        return False
    # With no order left to choose, only `freshness` has more to say, and only of a load.
    watches = now.settings.model == "freshness" and run.is_open and bool(journey.own("aboard"))
    stops_left = len(it.route) - 1 if it.here is None else len(it.route)
    return watches or stops_left > 1 or (stops_left == 1 and it.asked is None)


def _leg(it: Itinerary, trip: Trip, driven_min: float) -> Leg:
    numbers = stop_numbers(trip)
    whole_min = leg_min(trip, numbers[it.origin], numbers[it.route[0]]) or 0.0
    driven_min = min(max(driven_min, 0.0), whole_min)
    return Leg(it.origin, it.route[0], driven_min, whole_min - driven_min)


def _cargo(journey: Journey, origin: str, route: tuple[str, ...]) -> tuple[frozenset[str], ...]:
    """The loads aboard on leaving `origin`, those to collect after it, and those due off there."""
    run, it = in_hand(journey)
    works = origin != run.trip.depot and it.outcome in (None, "delivered")
    works = works and origin in (it.here, it.route[0])
    waiting = [pallet.load for pallet in journey.own("waiting") if not pallet.missing]
    # A pallet that probably came off at a call holds up none behind it.
    aboard = [
        pallet.load
        for pallet in journey.own("aboard")
        if not pallet.unconfirmed or pallet.load.stop in (origin, *route)
    ]
    due = frozenset(load.id for load in aboard if works and load.stop == origin)
    aboard += [load for load in waiting if load.pickup is None or (works and load.pickup == origin)]
    return (
        frozenset(load.id for load in aboard if not (works and load.stop == origin)),
        frozenset(load.id for load in waiting if load.pickup in route),
        due,
    )


def _is_due(it: Itinerary, picture: Asked, has_order: bool) -> bool:
    """Whether the picture differs enough from the last to be worth a solve."""
    outlook = picture.outlook
    if (asked := it.asked) is None:
        return it.here is not None or len(it.route) > 1 or bool(outlook.faulty or it.choices)
    age_s = picture.t - asked.t
    if outlook.faulty != asked.outlook.faulty or (it.choices and age_s >= CHOICES_STALE_S):
        return True
    return has_order and (
        abs(picture.leave_min - asked.leave_min) >= DELAY_MIN
        or _moved(asked.outlook.temps_c, outlook.temps_c, WARMING_C)
        or _moved(asked.outlook.shifts_c, outlook.shifts_c, SHIFT_C)
        or (it.outcome is not None and _moved(asked.ahead_c, picture.ahead_c, LEAVING_C))
        or (age_s >= FORECAST_GAP_S and _moved(asked.ahead_c, picture.ahead_c, AHEAD_C))
    )


def _moved(then: dict[str, float], now: dict[str, float], by: float) -> bool:
    return any(key not in then or abs(value - then[key]) >= by for key, value in now.items())


def route_of(journey: Journey) -> tuple[str, ...]:
    """The stops still to reach. A truck that is away before loading goes to the depot first."""
    run, it = in_hand(journey)
    return (run.trip.depot, *it.route) if run.phase == "loading" and not it.here else it.route


def may_call_at(journey: Journey) -> tuple[str, ...]:
    """The stops still to reach, then those whose unconfirmed call may have been only traffic."""
    run, itinerary = in_hand(journey)
    calls = itinerary.calls.items() if run.is_open else ()
    doubted = (stop for stop, call in calls if call.outcome == "unconfirmed")
    return (*route_of(journey), *(stop for stop in doubted if run.trip.stop(stop)))


def timetable(journey: Journey, now: Now) -> tuple[StopStatus, ...]:
    """The stops still to reach. Past a forbidden leg there is no arrival time to give."""
    run, it = in_hand(journey)
    route, now_min = route_of(journey), minutes_out(journey, now)
    if not route:
        return ()
    leave_min = _leave_min(it, run.trip, now, now_min)
    if (driven_min := minutes_driven(run.trip, it, now)) is not None:
        leave_min = now_min - driven_min + max((it.break_until_t or now.t) - now.t, 0.0) / 60
    known, guessed = route == it.route, False
    lines: list[StopStatus] = []
    ahead: list[Visit] = visits(run.trip, it.origin, leave_min, route, breaks_ahead(journey, now))
    for visit in ahead:
        known, guessed = known and visit.leg_min is not None, guessed or visit.guessed
        stop, eta_min = visit.stop, max(0.0, visit.arrive_min - now_min) if known else None
        name, late = stop.name or stop.id, visit.late_min > 0
        lines.append(StopStatus(stop.id, name, stop.lat, stop.lon, eta_min, guessed, late))
    return tuple(lines)


def _leave_min(it: Itinerary, trip: Trip, now: Now, now_min: float) -> float:
    """When the truck leaves `origin`. An overdue leg counts as one that began that much later."""
    since_min = now_min - (now.t - it.since_t) / 60
    rest_min = max((it.break_until_t or now.t) - now.t, 0.0) / 60
    numbers = stop_numbers(trip)
    stop = trip.stops[numbers[it.origin]]
    if it.left_lived_s is None:
        return max(now_min + rest_min, stop.service_min)
    if it.here is None:
        leg = leg_min(trip, numbers[it.origin], numbers[it.route[0]])
        if it.diversion and it.route[0] == it.diversion.store:  # it may have turned off the leg
            return now_min + max(it.diversion.due_t - now.t, 0.0) / 60 - (leg or 0.0) + rest_min
        return max(since_min, now_min - (leg or 0.0)) + rest_min
    if it.outcome is not None or it.here == trip.depot:
        return now_min + rest_min
    return max(now_min, service_start_min(stop, since_min) + stop.service_min) + rest_min
