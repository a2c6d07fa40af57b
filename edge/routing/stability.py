"""Whether a new order gains enough to replace the one in force."""

import math
from itertools import pairwise

from edge.core.journey.request import Request
from edge.routing import shipments as limits
from edge.routing.arrays import Route
from edge.routing.problem import LATE, Problem, Score

GUESS_FACTOR = 2.0  # by which a straight line was found to be out, at worst, on real roads


def margin_min(request: Request, problem: Problem, route: Route) -> float:
    """What `route` must gain on the order in force: `min_gain_min`, or what guesses may hide.

    A guessed leg that it adds may take twice as long, and one that it drops half. Their errors add
    as independent ones do. A leg that is only driven the other way is the same road.
    """
    trip = request.trip
    if trip.travel_min is not None and not trip.guessed_legs:
        return trip.tuning.min_gain_min
    old, new = (_guessed_min(request, problem, it) for it in (tuple(range(problem.size)), route))
    errors_min = [(GUESS_FACTOR - 1) * new[leg] for leg in new if leg not in old]
    errors_min += [(1 - 1 / GUESS_FACTOR) * old[leg] for leg in old if leg not in new]
    return max(trip.tuning.min_gain_min, math.hypot(*errors_min))


def _guessed_min(request: Request, problem: Problem, route: Route) -> dict[frozenset[str], float]:
    """The route's guessed legs, by their two ends."""
    ids = [problem.ids[node] for node in route]
    legs = zip(pairwise(ids), limits.timetable_of(request, ids[1:]), strict=True)
    return {frozenset(ends): visit.leg_min or 0.0 for ends, visit in legs if visit.guessed}


def is_worth_it(before: Score, after: Score, least_gain_min: float) -> bool:
    """Whether it keeps more constraints, or else gains enough in lateness or in cost."""
    if after[0] // LATE != before[0] // LATE:
        return after[0] < before[0]
    less_late_min, saved_min = (before[0] - after[0]) / 100, before[1] - after[1]
    return less_late_min > least_gain_min or (less_late_min >= 0 and saved_min > least_gain_min)
