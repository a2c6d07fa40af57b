"""The model `freshness`: the look-ahead costs each way on in money, and the hop MILP picks one."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from edge.core.journey.request import Request
from edge.core.thermal.forecast import door_min_at
from edge.core.thermal.shelf_life import rate
from edge.core.trip import Tuning
from edge.routing import shipments as limits
from edge.routing import stability
from edge.routing.arrays import Array, Route
from edge.routing.cost.arrivals import Arrival, arrivals, openings
from edge.routing.cost.loss import value_of
from edge.routing.cost.spoilage import money_per_min
from edge.routing.freshness import hop as priced_hop
from edge.routing.freshness.candidates import Candidate, Search, candidates, search
from edge.routing.freshness.hop import PricedHop
from edge.routing.problem import LATE, Problem, better, score
from edge.routing.shipments import Carriage

MOST_CANDIDATES = 12  # the dearer ones cannot win, and the MILP's time grows with each
# A pallet lags its air by hours, so a setpoint is judged after an hour at least, as β is.
HOP_MIN = 60.0
LEAST_LIFE_DAYS = 90.0  # a pallet that keeps longer, or for ever, still has a say in the setpoint
MOVE_SHARE = 0.02  # of what a degree of all its loads costs: enough to leave a setpoint on a tie
TIE_MIN = 1e-4  # added for each place down the list of candidates, so that equals go by that list

# With no pallet at risk, an order may be this much longer than the shortest. A fleet pays for the
# driving in cash, and the life that a longer order would save is only an estimate.
HEALTHY_DETOUR = 1.03
AT_RISK = 0.5  # one pallet is more likely lost than not, or another order saves half a pallet
# While the reefer seems well, a forecast that is only near a limit is doubt: a defrost and a door
# together look like lasting warmth. A pallet is in danger once all its 90% interval is outside.
SURE_RISK = 0.95
SUSPECTED = 0.25  # the weight of a failure in a forecast, from which doubt is reason enough


class Steering(NamedTuple):
    route: Route
    proved: bool
    setpoints_c: dict[str, float]  # for the first leg, by compartment
    best: Route  # whatever the order in force, and whatever the driver has declined


def steer(
    request: Request, problem: Problem, time_left_s: Callable[[], float], steady: bool
) -> Steering:
    """Choose the next stop, with the way on from it. If `steady`, a change must be worth making."""
    found = search(problem, time_left_s)
    listed = sorted(candidates(problem, found), key=lambda it: (it.route != found.best, it.score))
    in_force = tuple(range(problem.size))
    if steady:
        listed = _worth_a_change(request, problem, found, listed)
    least_harm = min(it.score[0] for it in listed)
    listed = [it for it in listed if it.score[0] == least_harm][:MOST_CANDIDATES]
    chosen, setpoints_c = _hop(request, problem, listed)
    best = chosen.route
    if tuple(problem.ids[node] for node in best[1:]) in request.declined:
        chosen, setpoints_c = _hop(request, problem, [Candidate(in_force, (0, 0.0))])
    proved = found.proved and not better(score(problem, found.best), score(problem, chosen.route))
    return Steering(chosen.route, proved and best == chosen.route, setpoints_c, best)


def _worth_a_change(
    request: Request, problem: Problem, found: Search, listed: Sequence[Candidate]
) -> list[Candidate]:
    """The order in force, and the candidates that gain enough on it, the cheapest first."""
    in_force = Candidate(route := tuple(range(problem.size)), score(problem, route))
    gaining = [it for it in listed if it.score < in_force.score and it.route != route]
    if gaining and problem.fruit and not _in_trouble(request, problem, found):
        gaining = _without_needless_detours(request, problem, found.shortest, gaining)
    worthy = [
        it
        for it in gaining[:MOST_CANDIDATES]
        if stability.is_worth_it(
            in_force.score, it.score, stability.margin_min(request, problem, it[0])
        )
    ]
    return [*worthy, in_force]


def _in_trouble(request: Request, problem: Problem, found: Search) -> bool:
    """Whether a reefer has failed, or may have and the shortest order then endangers the load."""
    if request.outlook.faulty:
        return True
    if all(1 - it.follows < SUSPECTED for it in request.outlook.forecasts.values()):
        return False
    shortest, best = (
        [it.risk for it in _arrivals(request, problem, route)]
        for route in (found.shortest, found.best)
    )
    return max(shortest, default=0.0) > AT_RISK or sum(shortest) - sum(best) > AT_RISK


def _without_needless_detours(
    request: Request, problem: Problem, shortest: Route, listed: Sequence[Candidate]
) -> list[Candidate]:
    """Keep a long way round only for a constraint, or if pallets in sure danger pay for it."""
    least_min, broken = _driving_min(problem, shortest), score(problem, shortest)[0]
    in_danger = {
        it.load.id: it.cost for it in _arrivals(request, problem, shortest) if it.risk > SURE_RISK
    }

    def is_needed(candidate: Candidate) -> bool:
        driving_min = _driving_min(problem, candidate.route)
        if driving_min <= HEALTHY_DETOUR * least_min or candidate.score[0] // LATE < broken // LATE:
            return True
        after = _arrivals(request, problem, candidate.route) if in_danger else []
        saved = sum(in_danger[it.load.id] - it.cost for it in after if it.load.id in in_danger)
        return saved / money_per_min(request.trip) > driving_min - least_min

    return list(islice(filter(is_needed, listed), MOST_CANDIDATES))


def _arrivals(request: Request, problem: Problem, route: Route) -> list[Arrival]:
    return arrivals(request, limits.timetable_of(request, [problem.ids[it] for it in route[1:]]))


def _driving_min(problem: Problem, route: Route) -> float:
    assert problem.fruit
    return float(
        problem.leg_min[route[:-1], route[1:]].sum() - problem.fruit.service_min[:-1].sum()
    )


def _hop(
    request: Request, problem: Problem, listed: Sequence[Candidate]
) -> tuple[Candidate, dict[str, float]]:
    """Solve the MILP. No setpoint is proposed for a reefer that has failed."""
    outlook = request.outlook
    ranges_c = {name: it for name, it in outlook.setpoints_c.items() if name not in outlook.faulty}
    loads = [
        it
        for it in limits.carried(request)
        if it.pickup is None and it.load.id in outlook.forecasts
        if outlook.forecasts[it.load.id].compartment in ranges_c
    ]
    rides_in = [outlook.forecasts[it.load.id].compartment for it in loads]
    names = list(dict.fromkeys(rides_in))
    compartment = np.array([names.index(name) for name in rides_in], np.int64)
    low_c, now_c, high_c = np.array([ranges_c[name] for name in names]).reshape(-1, 3).T
    legs = np.array([_leg(request, problem, it.route, loads) for it in listed])
    bands = [(it.load.ideal_c, it.load.min_c, it.load.max_c) for it in loads]
    ideal_c, min_c, max_c = np.array(bands).reshape(-1, 3).T

    # At the default λ₁, a degree costs the life that it takes from that pallet in an hour.
    tuning = request.trip.tuning
    per_c = np.array([_degree_min(request, it) for it in loads]) / Tuning().lambda1
    hop = PricedHop(
        np.array([it.score[1] + TIE_MIN * place for place, it in enumerate(listed)]),
        *(legs[:, 0], legs[:, 1], compartment, ideal_c, min_c, max_c),
        deviation_min_per_c=tuning.lambda1 * per_c,
        slack_min_per_c=tuning.lambda2 * per_c.max(initial=0.0),
        lowest_c=np.minimum(low_c, high_c) - now_c,
        highest_c=high_c - now_c,
        move_min_per_c=np.bincount(compartment, MOVE_SHARE * tuning.lambda1 * per_c) + TIE_MIN,
    )
    index, changes_c = priced_hop.solve(hop)
    return listed[index], dict(zip(names, (now_c + changes_c).round(2).tolist(), strict=True))


def _leg(request: Request, problem: Problem, route: Route, loads: Sequence[Carriage]) -> Array:
    """[forecast temperature or gain, load], at the end of the route's first leg."""
    if not loads:
        return np.zeros((2, 0))
    timetable = limits.timetable_of(request, [problem.ids[node] for node in route[1:]])
    minute = max(timetable[0].start_min - request.now_min, HOP_MIN)
    doors, figures = openings(request, timetable), []
    for it in loads:
        forecast = request.outlook.forecasts[it.load.id]
        door_min = door_min_at(minute, doors(forecast.compartment), forecast.fade_per_h)
        temp_c, _ = forecast.at(minute, door_min)
        figures.append((temp_c, -forecast.follows * math.expm1(-forecast.pace_per_h * minute / 60)))
    return np.array(figures).T


def _degree_min(request: Request, it: Carriage) -> float:
    """What an hour one degree over its ideal costs a pallet, in minutes of the truck."""
    load = it.load
    life_h = 24 * min(load.shelf_life_days or math.inf, LEAST_LIFE_DAYS)
    share = min((rate(load, load.ideal_c + 1) - 1) / life_h, 1.0)
    return share * value_of(request.trip, load) / money_per_min(request.trip)
