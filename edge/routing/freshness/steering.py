"""Steers a truck: keeps the look-ahead's candidates that are worth taking, and the hop picks."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from edge.core.journey.request import Request
from edge.routing.arrays import Route
from edge.routing.budget import Budget
from edge.routing.cost.arrivals import Arrival, arrivals
from edge.routing.cost.loss import money_per_min
from edge.routing.freshness import hop
from edge.routing.freshness.candidates import Candidate, Lookahead, candidates, look_ahead
from edge.routing.problem import Problem, Score, better, score
from edge.routing.search.solve import Solution
from edge.routing.shipments import timetable_of
from edge.routing.stability import gains_enough, least_gain_min

MOST_CANDIDATES = 12  # the dearer ones cannot win, and the MILP's time grows with each

# With no pallet at risk, an order may be this much longer than the shortest. A fleet pays for the
# driving in cash, and the life that a longer order would save is only an estimate.
HEALTHY_DETOUR = 1.03
AT_RISK = 0.5  # one pallet is more likely lost than not, or another order saves half a pallet
# While the reefer seems well, a forecast near a limit is not enough: a defrost and a door together
# look like lasting warmth. A pallet is in danger once all its 90% interval is outside its band.
SURE_RISK = 0.95
SUSPECTED = 0.25  # the weight of a failure in a forecast, from which `AT_RISK` is enough


class Steering(NamedTuple):
    solution: Solution
    setpoints_c: dict[str, float]  # for the first leg, by compartment
    preferred: Route  # what the hop picked, even if the driver has declined it


def steer(request: Request, problem: Problem, budget: Budget, under_way: bool) -> Steering:
    """Choose the next stop, and the way on from it. `under_way`, a change must be worth making."""
    found = look_ahead(problem, budget)
    listed = candidates(problem, found)
    listed.sort(key=lambda candidate: (candidate.route != found.best, candidate.score))
    if under_way:
        listed = _worth_a_change(request, problem, found, listed)
    least_harm = min(candidate.score.harm for candidate in listed)
    listed = [candidate for candidate in listed if candidate.score.harm == least_harm]
    preferred, setpoints_c = hop.choose(request, problem, listed[:MOST_CANDIDATES])
    if problem.stops(preferred) in request.declined:
        _, setpoints_c = hop.choose(request, problem, [Candidate(problem.in_force, Score(0, 0.0))])
        return Steering(Solution(problem.in_force, proved=False), setpoints_c, preferred)
    proved = found.proved and not better(score(problem, found.best), score(problem, preferred))
    return Steering(Solution(preferred, proved), setpoints_c, preferred)


def _worth_a_change(
    request: Request, problem: Problem, found: Lookahead, listed: Sequence[Candidate]
) -> list[Candidate]:
    """The candidates that gain enough on the order in force, cheapest first; then that order."""
    in_force = Candidate(problem.in_force, score(problem, problem.in_force))
    gaining = [
        candidate
        for candidate in listed
        if candidate.score < in_force.score and candidate.route != in_force.route
    ]
    if gaining and problem.spoilage and not _in_trouble(request, problem, found):
        gaining = _without_needless_detours(request, problem, found.shortest, gaining)
    worthy = [
        Candidate(route, after)
        for route, after in gaining[:MOST_CANDIDATES]
        if gains_enough(in_force.score, after, least_gain_min(request, problem, route))
    ]
    return [*worthy, in_force]


def _in_trouble(request: Request, problem: Problem, found: Lookahead) -> bool:
    """Whether a reefer has failed, or may have and the shortest order then endangers the load."""
    if request.outlook.faulty:
        return True
    if all(1 - forecast.follows < SUSPECTED for forecast in request.outlook.forecasts.values()):
        return False
    shortest, best = (
        [pallet.risk for pallet in _arrivals(request, problem, route)]
        for route in (found.shortest, found.best)
    )
    return max(shortest, default=0.0) > AT_RISK or sum(shortest) - sum(best) > AT_RISK


def _without_needless_detours(
    request: Request, problem: Problem, shortest: Route, listed: Sequence[Candidate]
) -> list[Candidate]:
    """Drop each detour, unless it keeps a constraint or pallets in sure danger pay for it."""
    least_min, violations = _driving_min(problem, shortest), score(problem, shortest).violations
    in_danger = {
        pallet.load.id: pallet.cost
        for pallet in _arrivals(request, problem, shortest)
        if pallet.risk > SURE_RISK
    }

    def is_needed(candidate: Candidate) -> bool:
        driving_min = _driving_min(problem, candidate.route)
        if driving_min <= HEALTHY_DETOUR * least_min or candidate.score.violations < violations:
            return True
        after = _arrivals(request, problem, candidate.route) if in_danger else []
        saved = sum(
            in_danger[pallet.load.id] - pallet.cost
            for pallet in after
            if pallet.load.id in in_danger
        )
        return saved / money_per_min(request.trip) > driving_min - least_min

    return list(islice(filter(is_needed, listed), MOST_CANDIDATES))


def _arrivals(request: Request, problem: Problem, route: Route) -> list[Arrival]:
    return arrivals(request, timetable_of(request, problem.stops(route)))


def _driving_min(problem: Problem, route: Route) -> float:
    assert problem.spoilage
    legs_min = problem.leg_min[route[:-1], route[1:]].sum()
    return float(legs_min - problem.spoilage.service_min[:-1].sum())
