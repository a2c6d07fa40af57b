"""The paper's adaptive hop (22–28) as a MILP in HiGHS, and Algorithm 1, which repeats it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from edge.core.journey.request import Request
from edge.core.trip import Tuning
from edge.routing.arrays import Array, Route
from edge.routing.milp import Milp
from edge.routing.problem import FREE, LATE, Problem, score
from edge.routing.search import beam
from edge.routing.shipments import carried

WITNESS_WIDTH = 200  # of the beam that checks a choice: it runs for many, so it must be narrow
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
    deviation_c: Array  # [k], as the MILP reports it: slack can hide the true figure
    slack_c: Array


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
    return Pick(int(values[x].argmax()), cost_h, np.abs(values[t] - hop.ideal_c), values[slack])


def costs_h(hop: Hop) -> Array:
    """Each stop's cost in closed form, for when there is no time for the MILP."""
    inside_c, tuning = np.clip(hop.predicted_c, hop.min_c, hop.max_c), hop.tuning
    each_h = min(tuning.lambda1, tuning.lambda2) * np.abs(inside_c - hop.ideal_c)
    each_h += tuning.lambda2 * np.abs(hop.predicted_c - inside_c)
    return np.asarray(hop.hours + each_h.sum(axis=1))


def adaptive_route(
    request: Request,
    problem: Problem,
    witness: Route,
    time_left_s: Callable[[], float],
    hops: int | None = None,
) -> Route:
    """Algorithm 1, for so many `hops` or to the end.

    It takes no stop from which the rest would break more constraints than `witness` does.
    If time runs out, the rest may stay in the order of `witness`.
    """
    trip, outlook = request.trip, request.outlook
    loads = carried(request)
    figures = [(it.temp_c, it.load.ideal_c, it.load.min_c, it.load.max_c) for it in loads]
    temps_c, ideal_c, min_c, max_c = np.array(figures).reshape(-1, 4).T
    priors_c = {stop.id: stop.shift_c for stop in trip.stops} | outlook.shifts_c
    shifts_c = np.array([priors_c[stop_id] for stop_id in problem.ids])
    aboard = np.array([it.pickup is None for it in loads], bool)
    bounds, slowest_s = beam.guide(problem), 0.0
    # Under these, each choice costs a check of the whole route, for which time may run out.
    slow_checks = problem.has_deadlines or problem.pickups is not None

    for place in range(1, problem.size - 1)[:hops]:
        if slow_checks and place > 1 and time_left_s() <= 0:
            break
        free = problem.pins[place] == FREE
        nodes = [node for node in witness[place:] if node not in problem.pins] if free else []
        nodes.sort()
        while len(nodes) > 1:
            predicted_c = predict_c(temps_c, ideal_c, shifts_c[nodes, None], trip.tuning.beta)
            hours = problem.leg_min[witness[place - 1], nodes] / 60
            band = ideal_c[aboard], min_c[aboard], max_c[aboard]
            hop = Hop(hours, predicted_c[:, aboard], *band, trip.tuning)
            before_s = time_left_s()
            hurried = before_s < max(3 * slowest_s, MILP_S_PER_PAIR * hop.predicted_c.size)
            node = nodes.pop(int(costs_h(hop).argmin()) if hurried else solve(hop).index)
            slowest_s = max(slowest_s, before_s - time_left_s())
            if found := _complete(problem, bounds, witness, place, node, time_left_s):
                witness = found
                break
            if slow_checks and time_left_s() <= 0:
                break
        temps_c = predict_c(temps_c, ideal_c, shifts_c[witness[place]], trip.tuning.beta)
        here = problem.ids[witness[place]]
        collected = np.array([it.pickup == here for it in loads], bool)
        temps_c[collected] = ideal_c[collected]
        aboard = collected | (aboard & np.array([it.drop != here for it in loads], bool))
    return witness


def _complete(
    problem: Problem,
    bounds: beam.Guide,
    witness: Route,
    place: int,
    node: int,
    time_left_s: Callable[[], float],
) -> Route | None:
    """A route with `node` at `place` that breaks no more than `witness` does."""
    pinned = problem.starting((*witness[:place], node))
    route = pinned.pins.copy()
    placed = set(route.tolist())
    route[route == FREE] = [other for other in witness if other not in placed]
    if not (problem.has_deadlines or problem.forbidden.any() or problem.has_turns):
        return tuple(route.tolist())
    too_much = (score(problem, witness)[0] // LATE + 1) * LATE
    if score(problem, tuple(route.tolist()))[0] < too_much:
        return tuple(route.tolist())
    if problem.forbidden[witness[place - 1], node] or problem.blockers[node, witness[place:]].any():
        return None
    to_beat = (too_much, 0.0)
    return beam.search(pinned, bounds, WITNESS_WIDTH, to_beat, lambda: time_left_s() <= 0)[0]
