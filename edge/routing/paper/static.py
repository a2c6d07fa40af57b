"""The paper's four static models (5–21). They differ only in the weights that they give a leg."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.core.journey.legs import stop_numbers
from edge.core.journey.request import Request
from edge.routing.arrays import Array, Route
from edge.routing.budget import Budget
from edge.routing.build import travel_matrix
from edge.routing.parameters import DEFAULTS
from edge.routing.problem import Problem, Ride
from edge.routing.search.solve import Solution, best_route
from edge.routing.shipments import DAY_MIN, Shipment, Shortfall, shipments_of, spare_days
from edge.routing.tsp.branch_and_cut import best_tour_within, tour_costs
from edge.routing.tsp.relaxation import SideConstraint

# What stands in for the figures that a trip's `uncertainty` leaves out. The paper gives
# neither, so these are round figures of our own.
BOX = 1.5  # the longest that anything takes, as a multiple of its nominal time
SD_SHARE = 0.2  # of the nominal time

BEAM_UP_TO = 8  # nodes: so few are proved sooner by the beam than by branch and cut


@dataclass(frozen=True)
class Weights:
    """What a static model makes of each leg."""

    cost_min: Array  # what the model minimises
    ageing_min: Array  # what it holds against each load's spare life
    forbidden: Array
    service_min: Array  # by node: the part of `ageing_min` that is spent before leaving it

    def ageing_along_min(self, route: Route) -> float:
        return float(self.ageing_min[route[:-1], route[1:]].sum())


def weights(request: Request) -> Weights:
    """Weigh the legs between the request's nodes, each with the delay at its start."""
    trip, uncertainty = request.trip, request.trip.uncertainty
    numbers = stop_numbers(trip)
    rows = [numbers[stop_id] for stop_id in (request.origin, *request.route)]
    travel = travel_matrix(trip)
    service = np.array([stop.service_min for stop in trip.stops])

    def given(values: Sequence[object] | None, default: Array) -> Array:
        return default if values is None else np.array(values, dtype=float)

    def legs(travel_min: Array, service_min: Array) -> Array:
        return np.asarray((travel_min + service_min[:, None])[np.ix_(rows, rows)])

    cost = ageing = nominal = legs(travel, service)
    delay = service
    if request.model == "robust":
        delay = given(uncertainty.service_max_min, BOX * service)
        cost = ageing = legs(given(uncertainty.travel_max_min, BOX * travel), delay)
    elif request.model == "stochastic" and uncertainty.scenarios:
        mean_travel, delay = np.zeros_like(travel), np.zeros(len(service))
        total = sum(case.probability for case in uncertainty.scenarios)
        for case in uncertainty.scenarios:
            mean_travel += case.probability / total * given(case.travel_min, travel)
            delay += case.probability / total * given(case.service_min, service)
        cost = ageing = legs(mean_travel, delay)
    elif request.model == "dro":
        travel_sd = np.nan_to_num(given(uncertainty.travel_sd_min, SD_SHARE * travel))
        service_sd = given(uncertainty.service_sd_min, SD_SHARE * service)
        # As printed, (21) adds hours² to hours.
        ageing = nominal + uncertainty.z * legs(travel_sd**2, service_sd**2) / 60
        delay = service + uncertainty.z * service_sd**2 / 60
    stays = np.equal.outer(rows, rows)
    forbidden = np.isnan(nominal + cost) & ~stays
    return Weights(np.nan_to_num(cost), np.nan_to_num(ageing), forbidden, delay[rows])


def static_route(
    request: Request, problem: Problem, budget: Budget
) -> tuple[Solution, list[Shortfall]]:
    """The model's best route, and the loads for which no route is short enough.

    As in the paper, a load that is aboard must last the whole route. One that is collected on the
    way must last from there to its stop.
    """
    weight = weights(request)
    most_min = weight.ageing_min.max(axis=1).sum()  # no route ages a load by more
    limited = [
        (shipment, spare_min)
        for shipment in shipments_of(request)
        if (spare_min := spare_days(request, shipment.load) * DAY_MIN) < most_min
    ]
    node_of = {stop_id: node for node, stop_id in enumerate(problem.ids)}
    life_min, rides = np.inf, []
    for (_, pickup, drop, _), spare_min in limited:
        if pickup is None:
            life_min = min(life_min, spare_min + TOLERANCE_MIN)
        else:
            node = node_of[pickup]
            rides.append(Ride(node, node_of[drop], weight.service_min[node] + spare_min))
    weighed = replace(
        problem.timeless(),
        start_min=0.0,
        leg_min=weight.cost_min,
        forbidden=weight.forbidden,
        deviation=None,
        rides=tuple(rides),
    )
    if request.model == "dro":
        solution = _cheapest_within_life(weighed, weight, life_min, budget)
    else:  # the cost is the ageing, so the cheapest route is also the freshest
        solution = best_route(weighed, budget)

    def ageing_aboard_min(shipment: Shipment) -> float:
        route = solution.route
        if shipment.pickup is None:
            return weight.ageing_along_min(route)
        pickup, drop = node_of[shipment.pickup], node_of[shipment.drop]
        part = route[route.index(pickup) : route.index(drop) + 1]
        return weight.ageing_along_min(part) - float(weight.service_min[pickup]) if part else 0.0

    return solution, [
        Shortfall(shipment.load, (used_min - spare_min) / 60)
        for shipment, spare_min in limited
        if (used_min := ageing_aboard_min(shipment)) > spare_min + TOLERANCE_MIN
    ]


def _cheapest_within_life(
    problem: Problem, weight: Weights, life_min: float, budget: Budget
) -> Solution:
    """The cheapest route that ages a load by `life_min` at most; if none does, the freshest."""
    share = DEFAULTS.relaxation_share
    freshest = replace(problem, leg_min=weight.ageing_min)
    # Limits on life are timed by the legs, so those must be the ageing. A toll makes up the cost.
    tolled = replace(freshest, toll_min=weight.cost_min - weight.ageing_min)
    first_budget = budget.share(share) if np.isfinite(life_min) else budget
    solution = best_route(tolled if problem.rides else problem, first_budget)
    if weight.ageing_along_min(solution.route) <= life_min:
        return solution
    solution = best_route(freshest, budget.share(share))
    if weight.ageing_along_min(solution.route) > life_min:
        return solution
    finish = problem.size - 1
    if finish <= BEAM_UP_TO or problem.has_pins or problem.has_precedence or problem.rides:
        spoils_min = np.append(np.full(finish, np.inf), life_min)
        return best_route(replace(tolled, spoils_min=spoils_min), budget, [solution.route])
    cost = tour_costs(weight.cost_min, weight.forbidden)
    side = SideConstraint(tour_costs(weight.ageing_min, np.zeros_like(weight.forbidden)), life_min)
    tour, proved = best_tour_within(cost, side, list(solution.route[:-1]), budget)
    return Solution((*tour, finish), proved)
