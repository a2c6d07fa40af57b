"""The paper's four static models (5–21). They differ only in the weights that they give a leg."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.core.journey.legs import stop_numbers
from edge.core.journey.request import Request
from edge.routing.arrays import Array, Route
from edge.routing.build import travel_matrix
from edge.routing.problem import FREE, Problem, Ride
from edge.routing.search.solve import best_route, tour_costs
from edge.routing.shipments import DAY_MIN, Carriage, carried, spare_days
from edge.routing.tsp.branch_and_cut import best_tour_within
from edge.routing.violations import short_of_life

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


def weights(request: Request) -> Weights:
    """Weigh the legs between the request's nodes, each with the delay at its start."""
    trip, unsure = request.trip, request.trip.uncertainty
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
        delay = given(unsure.service_max_min, BOX * service)
        cost = ageing = legs(given(unsure.travel_max_min, BOX * travel), delay)
    elif request.model == "stochastic" and unsure.scenarios:
        mean_travel, delay = np.zeros_like(travel), np.zeros(len(service))
        total = sum(case.probability for case in unsure.scenarios)
        for case in unsure.scenarios:
            mean_travel += case.probability / total * given(case.travel_min, travel)
            delay += case.probability / total * given(case.service_min, service)
        cost = ageing = legs(mean_travel, delay)
    elif request.model == "dro":
        travel_sd = np.nan_to_num(given(unsure.travel_sd_min, SD_SHARE * travel))
        service_sd = given(unsure.service_sd_min, SD_SHARE * service)
        # As printed, (21) adds hours² to hours.
        ageing = nominal + unsure.z * legs(travel_sd**2, service_sd**2) / 60
        delay = service + unsure.z * service_sd**2 / 60
    stays = np.equal.outer(rows, rows)
    forbidden = np.isnan(nominal + cost) & ~stays
    return Weights(np.nan_to_num(cost), np.nan_to_num(ageing), forbidden, delay[rows])


def static_route(
    request: Request, problem: Problem, time_left_s: Callable[[], float]
) -> tuple[Route, bool, list[str]]:
    """The route, whether it is proved best, and the loads for which no route is short enough.

    As in the paper, a load that is aboard must last the whole route. One that is collected on the
    way must last from there to its stop.
    """
    weight, loads = weights(request), carried(request)
    spare_min = [spare_days(request, it.load) * DAY_MIN for it in loads]
    aboard_min = [spare for it, spare in zip(loads, spare_min, strict=True) if it.pickup is None]
    budget_min = min(aboard_min, default=np.inf) + TOLERANCE_MIN
    most_min = weight.ageing_min.max(axis=1).sum()  # no route ages a load by more
    node_of = {stop_id: node for node, stop_id in enumerate(problem.ids)}
    rides = tuple(
        Ride(node_of[it.pickup], node_of[it.drop], weight.service_min[node_of[it.pickup]] + spare)
        for it, spare in zip(loads, spare_min, strict=True)
        if it.pickup and spare < most_min
    )
    plain = replace(
        problem.timeless(), start_min=0.0, cargo=None, forbidden=weight.forbidden, rides=rides
    )

    def ageing_min(route: Route) -> float:
        return float(weight.ageing_min[route[:-1], route[1:]].sum())

    def ageing_aboard_min(route: Route, it: Carriage) -> float:
        if it.pickup is None:
            return ageing_min(route)
        pickup, drop = node_of[it.pickup], node_of[it.drop]
        part = route[route.index(pickup) : route.index(drop) + 1]
        return ageing_min(part) - float(weight.service_min[pickup]) if part else 0.0

    two_weights = request.model == "dro"
    cheapest, freshest = (
        replace(plain, leg_min=weight.cost_min),
        replace(plain, leg_min=weight.ageing_min),
    )
    if two_weights and rides:  # a ride is timed by the legs, so they must be the ageing
        cheapest = replace(freshest, toll_min=weight.cost_min - weight.ageing_min)
    keep_s = time_left_s() / 2 if two_weights and budget_min < most_min else 0.0
    route, proved = best_route(cheapest, lambda: time_left_s() - keep_s)
    if two_weights and ageing_min(route) > budget_min:
        keep_s = time_left_s() / 2
        route, proved = best_route(freshest, lambda: time_left_s() - keep_s)
        if ageing_min(route) <= budget_min:
            route, proved = _within(freshest, weight, budget_min, route, time_left_s)
    short = [
        short_of_life(it.load, (used_min - spare) / 60)
        for it, spare in zip(loads, spare_min, strict=True)
        if spare < most_min and (used_min := ageing_aboard_min(route, it)) > spare + TOLERANCE_MIN
    ]
    return route, proved, short


def _within(
    problem: Problem,
    weight: Weights,
    budget_min: float,
    affordable: Route,
    time_left_s: Callable[[], float],
) -> tuple[Route, bool]:
    """The cheapest route whose ageing stays within the budget."""
    finish = problem.size - 1
    any_order = (problem.pins[1:-1] == FREE).all() and not (problem.has_turns or problem.rides)
    if finish > BEAM_UP_TO and any_order:
        cost = tour_costs(weight.cost_min, weight.forbidden)
        budget = tour_costs(weight.ageing_min, np.zeros_like(weight.forbidden)), budget_min
        tour, proved = best_tour_within(cost, budget, list(affordable[:-1]), time_left_s)
        return (*tour, finish), proved
    spoils_min = np.append(np.full(finish, np.inf), budget_min)
    limited = replace(problem, spoils_min=spoils_min, toll_min=weight.cost_min - weight.ageing_min)
    return best_route(limited, time_left_s, affordable)
