"""The paper's adaptive hop (22–28) as a MILP in HiGHS, and Algorithm 1, which repeats it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from edge.core.journey.request import Request
from edge.core.trip import Tuning
from edge.routing.arrays import Array, Route
from edge.routing.budget import Budget
from edge.routing.cost.deviation import penalty
from edge.routing.milp import Milp
from edge.routing.parameters import DEFAULTS
from edge.routing.problem import FREE, LATE, Problem, Score, score
from edge.routing.search import beam
from edge.routing.shipments import shipments_of

MILP_S_PER_PAIR = 1e-4  # the most that the MILP takes for each pair of stop and load


@dataclass(frozen=True)
class Hop:
    """One choice among stops j, for loads k."""

    hours: Array  # [j] travel, plus the delay here
    predicted_c: Array  # [j, k]
    ideal_c: Array
    min_c: Array
    max_c: Array
    tuning: Tuning


@dataclass(frozen=True)
class Pick:
    """The stop that the MILP picks, and what it costs."""

    index: int
    cost_h: float
    slack_c: Array  # [k]


def predict_c(temps_c: Array, ideal_c: Array, shift_c: Array | float, beta: float) -> Array:
    """The paper's p: the temperatures one hop on, after the shift and the correction."""
    return np.asarray(temps_c + shift_c + beta * (ideal_c - temps_c))


def solve(hop: Hop) -> Pick:
    """Solve one hop's MILP.

    With Σx = 1, the paper's big-M rows come to |t − Σ p x| ≤ S, which needs no M.
    """
    milp, zeros = Milp(), np.zeros(len(hop.ideal_c))
    x = milp.variables(hop.hours, 0.0, 1.0, whole=True)
    t = milp.variables(zeros, hop.min_c, hop.max_c)
    deviation = milp.variables(zeros + hop.tuning.lambda1)
    slack = milp.variables(zeros + hop.tuning.lambda2)
    milp.row(x, 1.0, 1.0, 1.0)
    for k, sign in product(range(len(zeros)), (1.0, -1.0)):
        weights = np.append(sign * hop.predicted_c[:, k], (-sign, 1.0))
        milp.row(np.append(x, (t[k], slack[k])), weights, 0.0)
        milp.row([deviation[k], t[k]], [1.0, -sign], -sign * hop.ideal_c[k])
    values, cost_h = milp.solve()
    return Pick(index=int(values[x].argmax()), cost_h=cost_h, slack_c=values[slack])


def costs_h(hop: Hop) -> Array:
    """Each stop's cost in closed form, for when there is no time for the MILP."""
    each_h = penalty(
        error_c=hop.predicted_c - hop.ideal_c,
        low_c=hop.min_c - hop.ideal_c,
        high_c=hop.max_c - hop.ideal_c,
        lambda1=hop.tuning.lambda1,
        lambda2=hop.tuning.lambda2,
    )
    return np.asarray(hop.hours + each_h.sum(axis=1))


def adaptive_route(
    request: Request, problem: Problem, witness: Route, budget: Budget, hops: int | None = None
) -> Route:
    """Algorithm 1, for so many `hops` or to the end.

    `witness` is a route that shows which constraints can be kept: no hop leads to breaking more.
    If time runs out, the rest may stay in the order of `witness`.
    """
    trip, outlook = request.trip, request.outlook
    shipments = shipments_of(request)
    figures = [(temp_c, load.ideal_c, load.min_c, load.max_c) for load, _, _, temp_c in shipments]
    temps_c, ideal_c, min_c, max_c = np.array(figures).reshape(-1, 4).T
    priors_c = {stop.id: stop.shift_c for stop in trip.stops} | outlook.shifts_c
    shifts_c = np.array([priors_c[stop_id] for stop_id in problem.ids])
    aboard = np.array([shipment.pickup is None for shipment in shipments], bool)
    bounds, slowest_s = beam.guide(problem), 0.0
    # Under these, each choice costs a check of the whole route, for which time may run out.
    slow_checks = problem.has_deadlines or problem.pickups is not None

    for place in range(1, problem.size - 1)[:hops]:
        if slow_checks and place > 1 and budget.is_spent():
            break
        free = problem.pins[place] == FREE
        nodes = [node for node in witness[place:] if node not in problem.pins] if free else []
        nodes.sort()
        while len(nodes) > 1:
            predicted_c = predict_c(temps_c, ideal_c, shifts_c[nodes, None], trip.tuning.beta)
            hours = problem.leg_min[witness[place - 1], nodes] / 60
            hop = Hop(
                hours=hours,
                predicted_c=predicted_c[:, aboard],
                ideal_c=ideal_c[aboard],
                min_c=min_c[aboard],
                max_c=max_c[aboard],
                tuning=trip.tuning,
            )
            started_s = budget.clock()
            hurried = budget.left_s() < max(3 * slowest_s, MILP_S_PER_PAIR * hop.predicted_c.size)
            node = nodes.pop(int(costs_h(hop).argmin()) if hurried else solve(hop).index)
            slowest_s = max(slowest_s, budget.clock() - started_s)
            if found := _complete(problem, bounds, witness, place, node, budget):
                witness = found
                break
            if slow_checks and budget.is_spent():
                break
        temps_c = predict_c(temps_c, ideal_c, shifts_c[witness[place]], trip.tuning.beta)
        here = problem.ids[witness[place]]
        collected = np.array([shipment.pickup == here for shipment in shipments], bool)
        dropped = np.array([shipment.drop == here for shipment in shipments], bool)
        temps_c[collected] = ideal_c[collected]
        aboard = collected | (aboard & ~dropped)
    return witness


def _complete(
    problem: Problem, bounds: beam.Guide, witness: Route, place: int, node: int, budget: Budget
) -> Route | None:
    """A route with `node` at `place` that breaks no more than `witness` does."""
    pinned = problem.starting((*witness[:place], node))
    route = pinned.pins.copy()
    placed = set(route.tolist())
    route[route == FREE] = [other for other in witness if other not in placed]
    if not (problem.has_deadlines or problem.forbidden.any() or problem.has_precedence):
        return tuple(route.tolist())
    too_much = (score(problem, witness).violations + 1) * LATE
    if score(problem, tuple(route.tolist())).harm < too_much:
        return tuple(route.tolist())
    if problem.forbidden[witness[place - 1], node] or problem.blockers[node, witness[place:]].any():
        return None
    to_beat = Score(too_much, 0.0)
    return beam.search(pinned, bounds, DEFAULTS.witness_width, to_beat, budget)[0]
