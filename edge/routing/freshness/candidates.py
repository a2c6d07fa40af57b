"""The look-ahead under `freshness`: for each stop that could be next, the best way on from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.routing.arrays import Route
from edge.routing.problem import FREE, Problem, Score, better, score, scores
from edge.routing.search import beam
from edge.routing.search.local_search import Polisher
from edge.routing.search.solve import best_route, fill

# Up to so many stops, the search does a fixed amount of work and never looks at the clock. It
# takes about a tenth of a second, and a slow machine gives the same answer.
SMALL_STOPS = 10
SMALL_WIDTHS = (32, 3000)  # the second has room for every set of so many stops, with each last
SHORTEST_SHARE = 0.25  # of the time on a larger trip, to find the route that ignores the fruit


class Candidate(NamedTuple):
    """A whole route, which stands for its first stop."""

    route: Route
    score: Score


class Search(NamedTuple):
    best: Route
    proved: bool
    shortest: Route  # the best if the fruit cost nothing


def search(problem: Problem, time_left_s: Callable[[], float]) -> Search:
    """Find the route of least harm, then of least cost in hours and fruit together."""
    plain, small = replace(problem, fruit=None), problem.size - 2 <= SMALL_STOPS
    if small:
        shortest, proved = _by_fixed_work(plain, [])
    else:
        keep_s = time_left_s() * (1 - SHORTEST_SHARE) if problem.fruit else 0.0
        shortest, proved = best_route(plain, lambda: time_left_s() - keep_s)
    if problem.fruit is None:
        return Search(shortest, proved, shortest)
    known = [shortest, backwards(problem, shortest)]
    if small:
        best, proved = _by_fixed_work(problem, known)
    else:
        best, proved = best_route(problem, time_left_s, _best_of(problem, known))
    forced = (problem.pins == FREE).sum() <= 1
    return Search(best, forced or (proved and not problem.fruit.depends_on_the_way), shortest)


def _by_fixed_work(problem: Problem, known: Sequence[Route]) -> tuple[Route, bool]:
    best = _best_of(problem, [fill(problem, np.arange(problem.size)), *known])
    if (problem.pins == FREE).sum() <= 1:
        return best, True
    bounds, proved = beam.guide(problem), False
    for width in SMALL_WIDTHS:
        found, proved = beam.search(problem, bounds, width, score(problem, best), lambda: False)
        best = _best_of(problem, [best, found or best])
        if proved:
            break
    if not proved or (problem.fruit and problem.fruit.depends_on_the_way):
        best = _best_of(problem, [best, Polisher(problem).descend(best, lambda: False)])
    return best, proved


def _best_of(problem: Problem, routes: Sequence[Route]) -> Route:
    """The route with the best score; of equals, the first."""
    best = Candidate(routes[0], score(problem, routes[0]))
    for route in routes[1:]:
        if route != best.route and better(found := score(problem, route), best.score):
            best = Candidate(route, found)
    return best.route


def backwards(problem: Problem, route: Route) -> Route:
    """The route with its unpinned stops in the opposite order."""
    return fill(problem, -np.argsort(route))


def candidates(problem: Problem, found: Search) -> list[Candidate]:
    """The best and the shortest routes, and for each other first stop the best that is like them.

    The search has already shown that no route from those other stops beats its own.
    """
    known = [found.best, found.shortest, backwards(problem, found.shortest)]
    listed = {route: score(problem, route) for route in known}
    if problem.size > 3 and problem.pins[1] == FREE:
        routes = np.array([it for route in listed for it in _other_starts(problem, route)]).T
        harm, cost_min = scores(problem, routes)
        order = np.lexsort((cost_min, harm))
        for index in order[np.unique(routes[1, order], return_index=True)[1]]:
            route = tuple(routes[:, index].tolist())
            listed.setdefault(route, (int(harm[index]), float(cost_min[index])))
    return [Candidate(route, found) for route, found in listed.items()]


def _other_starts(problem: Problem, route: Route) -> list[Route]:
    """Bring each unpinned stop to the front: alone, or by reversing the way to it."""
    places = np.flatnonzero(problem.pins == FREE)
    free, nodes, found = [route[place] for place in places], np.array(route), []
    for at, node in enumerate(free):
        for front in ([node, *free[:at]], free[at::-1]):
            nodes[places] = *front, *free[at + 1 :]
            found.append(tuple(nodes.tolist()))
    return found
