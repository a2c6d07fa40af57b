"""Answers a request for a plan with the chosen model, and keeps a truck's order steady."""

from collections.abc import Callable
from dataclasses import replace

from msgspec import structs

from edge.core.events import Plan
from edge.core.journey.request import Request
from edge.routing import reasons, stability, violations
from edge.routing import shipments as limits
from edge.routing.arrays import Route
from edge.routing.build import build
from edge.routing.cost.arrivals import arrivals
from edge.routing.freshness import choices as trouble
from edge.routing.freshness.steering import steer
from edge.routing.paper.adaptive import adaptive_route
from edge.routing.paper.static import static_route
from edge.routing.problem import BURIED, LATE, Problem, score
from edge.routing.search.solve import best_route

Clock = Callable[[], float]

SEARCH_SHARE = 0.85  # of a truck's time limit; the rest is for the hop and the write-up
HOP_S = 0.5  # about what the hop and the write-up take on the largest trip


def plan(request: Request, clock: Clock) -> Plan:
    """Find the model's own best route, whatever the order in force. `clock` counts seconds."""
    started_s = clock()
    problem = build(request)
    route, proved, short = _solve(request, problem, _timer(clock, started_s, request.time_limit_s))
    return _describe(request, problem, route, proved, short, 0.0, clock() - started_s)


def answer(request: Request, t: float, clock: Clock) -> Plan:
    """Plan for a truck under way: the order in force stands unless another is clearly better."""
    started_s = clock()
    problem = build(request)
    in_force = tuple(range(problem.size))
    search = _timer(clock, started_s, SEARCH_SHARE * request.time_limit_s)
    steering = None
    if request.model == "freshness" and not request.fallback:
        steering = steer(request, problem, search, steady=True)
        route, proved, hop = steering.route, steering.proved, steering.route[1]
        short: list[str] | None = _short_of_life(request, problem, route)
    else:
        whole = _timer(clock, started_s, request.time_limit_s)
        route, proved, short = _by_the_paper(request, problem, search, whole)
        hop = adaptive_route(request, problem, route, whole, hops=1)[1]
        if route != in_force and not _replaces(request, problem, route):
            route, proved, short = in_force, False, None

    result = _describe(request, problem, route, proved, short, t, 0.0)
    if steering:
        choices = trouble.choices(request, _stops(problem, steering.best))
        result = structs.replace(result, setpoints_c=steering.setpoints_c, choices=choices)
    if route != in_force:
        before, after = score(problem, in_force), score(problem, route)
        reason = reasons.reason(request, _stops(problem, route), before, after)
        result = structs.replace(result, reason=reason, gain_min=before[1] - after[1])
    return structs.replace(result, hop=problem.ids[hop], solve_s=clock() - started_s)


def _by_the_paper(
    request: Request, problem: Problem, search: Clock, whole: Clock
) -> tuple[Route, bool, list[str] | None]:
    """As `_solve`, on a truck: the hop keeps the windows there, and stands in after a failure."""
    in_force = tuple(range(problem.size))
    if request.fallback:
        if score(problem, in_force)[0] < BURIED:
            return in_force, False, None
        return adaptive_route(request, problem, _least_bad(problem, search), whole), False, None
    if request.model == "adaptive":
        return adaptive_route(request, problem, _least_bad(problem, search), search), False, None
    return _solve(request, problem, search)


def _replaces(request: Request, problem: Problem, route: Route) -> bool:
    """Whether a route takes the place of the order in force. The adaptive hop needs no gain."""
    if _stops(problem, route) in request.declined:
        return False
    before, after = score(problem, tuple(range(problem.size))), score(problem, route)
    if request.model == "adaptive":
        return after[0] // LATE <= before[0] // LATE
    return stability.is_worth_it(before, after, stability.margin_min(request, problem, route))


def _stops(problem: Problem, route: Route) -> tuple[str, ...]:
    return tuple(problem.ids[node] for node in route[1:])


def _short_of_life(request: Request, problem: Problem, route: Route) -> list[str]:
    """Name each load that the forecast has arriving with less life than it must have."""
    timetable = limits.timetable_of(request, _stops(problem, route))
    collected = structs.replace(request, aboard=frozenset())
    return [
        violations.short_of_life(it.load, 24 * short_days)
        for it in arrivals(request, timetable)
        if (short_days := it.used_days - limits.spare_days(request, it.load)) > 0
    ] + list(violations.spoilt_loads(collected, timetable))


def _timer(clock: Clock, started_s: float, limit_s: float) -> Clock:
    """Make a clock of the seconds left, less what the step under way and the write-up take."""
    # Both grow with the problem, and so with a sensible limit; a short limit keeps three quarters.
    ends_s = started_s + limit_s - min(0.02 + 0.04 * limit_s, 0.25 * limit_s, 0.3)
    return lambda: ends_s - clock()


def _solve(
    request: Request, problem: Problem, time_left_s: Clock
) -> tuple[Route, bool, list[str] | None]:
    """Run the request's model: its route, whether proved, and its own list of spoilt loads."""
    if request.model == "freshness":
        keep_s = min((1 - SEARCH_SHARE) * time_left_s(), HOP_S)
        route, proved, *_ = steer(request, problem, lambda: time_left_s() - keep_s, steady=False)
        return route, proved, _short_of_life(request, problem, route)
    if request.model == "lookahead":
        return *best_route(problem, time_left_s), None
    if request.model == "adaptive":
        timeless = problem.timeless()
        witness = _least_bad(timeless, time_left_s)
        return adaptive_route(request, timeless, witness, time_left_s), False, None
    return static_route(request, problem, time_left_s)


def _least_bad(problem: Problem, time_left_s: Clock) -> Route:
    """A route that shows the hop which constraints can be kept."""
    listed = tuple(range(problem.size))
    if score(problem, listed)[0] == 0:
        return listed
    keep_s = time_left_s() / 2
    return best_route(replace(problem, cargo=None, fruit=None), lambda: time_left_s() - keep_s)[0]


def _describe(
    request: Request,
    problem: Problem,
    route: Route,
    proved: bool,
    short: list[str] | None,
    t: float,
    solve_s: float,
) -> Plan:
    """Write a route up as a plan, naming each stop that is late and each constraint broken."""
    stops = _stops(problem, route)
    timetable = limits.timetable_of(request, stops)
    broken = (
        *violations.forbidden_legs(request.origin, timetable),
        *violations.uncollected_loads(request, stops),
        *violations.buried_loads(request, stops),
        *violations.stops_out_of_turn(request, stops),
        *(violations.spoilt_loads(request, timetable) if short is None else short),
    )
    return Plan(
        t,
        request.id,
        (request.origin, *stops) if request.driving else stops,
        model=request.model,
        optimal=proved and not broken,
        cost_h=(request.leave_min - request.now_min + score(problem, route)[1]) / 60,
        late=tuple(visit.stop.id for visit in timetable if visit.late_min),
        broken=broken,
        solve_s=solve_s,
    )
