"""The best whole route: least harm, then the paper's cost. It answers within its time limit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.routing.arrays import Array, Route
from edge.routing.problem import BURIED, FREE, LATE, Problem, better, score
from edge.routing.search import beam
from edge.routing.search.local_search import Polisher
from edge.routing.search.window_repair import Repairer
from edge.routing.tsp.branch_and_cut import best_tour, good_tour

FIRST_WIDTH = 32  # states: narrow enough to give a first route in a moment
WIDENING = 6  # from one beam to the next, so all the earlier ones cost a fifth of the last
LEAST_WIDENING = 1.5  # a beam that is less than this much wider seldom finds more
BEAM_SHARE = 0.6  # of the time left: a beam that overruns gives nothing, so aim short
PROVED_UP_TO = 25  # nodes: with no more, a wider beam proves the best route, so none is repaired
REPAIR_SHARE = 0.8  # of the time left: the most that bringing a route within its windows takes
NEARLY_BEST = 0.995  # the local search goes on from a route within half a percent of the best
MOST_CELLS = 400_000  # states × stops × kinds of load in one step of the beam; bounds its memory
MOST_FRUIT_WIDTH = 1500  # a wider beam found no better route, and this one takes 3 MiB
FRUIT_KINDS = 8  # the fruit's tables add about as much to a state as so many kinds of load


class _Best:
    """Keeps the best of the routes that it is offered."""

    def __init__(self, problem: Problem, route: Route) -> None:
        self._problem = problem
        self.route, self.score = route, score(problem, route)

    def offer(self, route: Route | None) -> None:
        if (
            route
            and route != self.route
            and better(found := score(self._problem, route), self.score)
        ):
            self.route, self.score = route, found


def best_route(
    problem: Problem, time_left_s: Callable[[], float], known: Route | None = None
) -> tuple[Route, bool]:
    """Find the best route, and say whether it is proved. Of equals, the order in force stays."""
    best = _Best(problem, fill(problem, np.arange(problem.size)))
    if (problem.pins == FREE).sum() <= 1:
        return best.route, True
    best.offer(known)
    best.offer(_collecting_first(problem, best.route))
    if problem.has_deadlines:
        by_deadline = fill(problem, np.minimum(problem.closes_min, problem.spoils_min))
        best.offer(_collecting_first(problem, by_deadline))
    if problem.rides and _without_rides(problem, best, time_left_s):
        return best.route, True
    if (problem.pins[1:-1] == FREE).all() and _as_tour(problem, best, time_left_s):
        return best.route, True
    proved = _widen(problem, best, time_left_s)
    return best.route, proved


def fill(problem: Problem, urgency: Array) -> Route:
    """The pinned stops in their places, and the others in order of `urgency`."""
    route = problem.pins.copy()
    order = np.argsort(urgency, kind="stable")
    route[route == FREE] = order[~np.isin(order, problem.pins)]
    return tuple(route.tolist())


def _collecting_first(problem: Problem, route: Route) -> Route:
    """Put off each unpinned stop of `route` until the stops that must come before it are past."""
    if problem.pickups is None:
        return route
    free = [node for node in route if node not in problem.pins]
    waiting, repaired = np.ones(problem.size, bool), []
    for node in problem.pins.tolist():
        if node == FREE:
            blocked = problem.blockers[free] @ waiting
            if blocked.all():
                blocked = problem.pickups[free] @ waiting
            node = free.pop(int(blocked.argmin()))
        waiting[node] = False
        repaired.append(node)
    return tuple(repaired)


def _without_rides(problem: Problem, best: _Best, time_left_s: Callable[[], float]) -> bool:
    """Solve as if collected loads kept for ever, which is easier; True if that proves the best."""
    easier, keep_s = replace(problem, rides=()), time_left_s() / 2
    route, proved = best_route(easier, lambda: time_left_s() - keep_s, best.route)
    best.offer(route)
    return proved and not better(score(easier, route), best.score)


def tour_costs(cost_min: Array, forbidden: Array) -> Array:
    """Merge origin and finish, so that a route is a tour. A forbidden leg outweighs all others."""
    cost = np.where(forbidden, 0.0, cost_min)
    cost[forbidden] = np.ceil(np.abs(cost).max(axis=1).sum() + 1)
    cost[:, 0] = cost[:, -1]
    cost = cost[:-1, :-1]
    np.fill_diagonal(cost, 0.0)
    return cost


def _as_tour(problem: Problem, best: _Best, time_left_s: Callable[[], float]) -> bool:
    """Try the shortest tour; True if that proves the best, as where only the legs matter."""
    if problem.toll_min is not None:
        return False
    cost, finish = tour_costs(problem.leg_min, problem.forbidden), problem.size - 1

    def only_legs_count(tour: list[int]) -> bool:
        route = (*tour, finish)
        best.offer(route)
        least_min = problem.leg_min[route[:-1], route[1:]].sum(keepdims=True)
        if breaks := problem.breaks:
            least_min += breaks.least_to_come_min(problem.start_min + least_min, np.zeros(1))
        return not better((0, least_min[0]), score(problem, route))

    loaded = problem.cargo or problem.fruit
    if loaded or problem.waits or problem.has_deadlines or problem.has_turns:
        # The shortest tour seldom keeps a deadline, so then most of the time is kept for the beam.
        keep_s = time_left_s() * (0.9 if problem.has_deadlines else 0.6)
        tour = good_tour(cost, lambda: time_left_s() - keep_s)
        for route in ((0, *reversed(tour[1:]), finish), (*tour, finish)):
            best.offer(_collecting_first(problem, route))
        if not only_legs_count(tour) or loaded:
            return False
        keep_s = time_left_s() / 4
        tour, proved = best_tour(cost, lambda: time_left_s() - keep_s)
        return only_legs_count(tour) and proved
    tour, proved = best_tour(cost, time_left_s)
    best.offer((*tour, finish))
    return proved


def _widen(problem: Problem, best: _Best, time_left_s: Callable[[], float]) -> bool:
    """Search in ever wider beams, with local search between and after; True if one proves."""

    def out_of_time() -> bool:
        return time_left_s() <= 0

    if out_of_time():
        return False
    bounds, polisher = beam.guide(problem), Polisher(problem)
    kinds = len(problem.rides) + (len(problem.cargo.error_c) if problem.cargo else 0)
    kinds += FRUIT_KINDS if problem.fruit else 0
    # Each kind of load, and a long route's trail, adds to what a state holds.
    most = max(
        FIRST_WIDTH, int(MOST_CELLS / problem.size / (1 + kinds / 2) / (1 + problem.size / 150))
    )
    most = min(most, MOST_FRUIT_WIDTH) if problem.fruit else most
    width = FIRST_WIDTH
    while True:
        before_s = time_left_s()
        route, proved = beam.search(problem, bounds, width, best.score, out_of_time)
        best.offer(route)
        if proved:
            return True
        took_s = before_s - time_left_s()
        if width == FIRST_WIDTH:
            _keep_windows(problem, best, time_left_s)
        best.offer(polisher.descend(best.route, _halfway(time_left_s)))
        wider = min(
            most, WIDENING * width, int(width * BEAM_SHARE * time_left_s() / max(took_s, 1e-6))
        )
        if wider < LEAST_WIDENING * width:
            break
        width = wider
    current = _Best(problem, best.route)
    while not out_of_time():
        route = polisher.descend(polisher.shake(current.route), out_of_time)
        best.offer(route)
        harm, cost_min = score(problem, route)
        if (harm, cost_min * NEARLY_BEST) <= best.score:
            current = _Best(problem, route)
    return False


def _keep_windows(problem: Problem, best: _Best, time_left_s: Callable[[], float]) -> None:
    """Give most of the time to being on time, where a route is late and too long for a proof."""
    is_late = best.score[0] % BURIED >= LATE
    if is_late and problem.size > PROVED_UP_TO and (problem.pins[1:-1] == FREE).all():
        keep_s = time_left_s() * (1 - REPAIR_SHARE)
        best.offer(Repairer(problem).repair(best.route, lambda: time_left_s() <= keep_s))


def _halfway(time_left_s: Callable[[], float]) -> Callable[[], bool]:
    """Make a test that turns true once half of the time now left has gone."""
    keep_s = max(time_left_s() / 2, 0.0)
    return lambda: time_left_s() <= keep_s
