"""Every exact method against brute force, which shares no code with them."""

import itertools
import math
import random
import time

import numpy as np
import pytest

from edge.core.journey.request import whole_trip
from edge.core.trip import Load, Stop, Trip, TripScenario, Tuning, Uncertainty
from edge.routing.budget import UNLIMITED
from edge.routing.paper import adaptive
from edge.routing.planner import plan
from edge.routing.tsp import branch_and_cut, held_karp
from edge.routing.tsp.relaxation import SideConstraint
from tests.instances import tsplib, tsptw


def random_trip(seed, tight_life=False):
    dice = random.Random(seed)
    size, maybe = dice.randint(2, 9 if seed % 10 == 0 else 7), lambda chance: dice.random() < chance
    forbids, windows = dice.choice([0, 0.15]), dice.choice([0, 0.4])

    def matrix(low, high):
        return tuple(tuple(dice.uniform(low, high) for _ in range(size)) for _ in range(size))

    travel = tuple(tuple(None if maybe(forbids) else leg for leg in row) for row in matrix(5, 60))
    stops = tuple(
        Stop(
            str(i),
            service_min=dice.choice([0, 10]),
            window_min=(opens := dice.uniform(0, 150), opens + dice.uniform(60, 300))
            if maybe(windows)
            else (None, None),
            closed_min=((60, 100),) if maybe(windows / 2) else (),
            shift_c=dice.gauss(0, 2 if seed % 3 else 0),
            pinned=maybe(0.08),
        )
        for i in range(size)
    )
    loads = tuple(
        Load(
            f"p{k}", 5, dice.uniform(2, 4), dice.uniform(6, 8),
            stop=dice.choice([None, *map(str, range(1, size))]),
            shelf_life_days=1 + dice.uniform(0.08, 0.3) if tight_life or maybe(0.2) else 30,
            required_life_days=1,
            behind=(f"p{k - 1}",) if k and maybe(0.2) else (),
        )
        for k in range(dice.randint(0, 4))
    )  # fmt: skip
    cases = TripScenario(0.3, matrix(5, 90)), TripScenario(0.7, matrix(5, 60))
    return Trip(
        stops,
        end=str(size - 1) if maybe(0.2) else None,
        keep_order=maybe(0.03),
        travel_min=travel,
        loads=loads,
        tuning=Tuning(dice.random(), dice.choice([0.1, 2]), 1),
        uncertainty=Uncertainty(matrix(60, 99), None, matrix(0, 40), None, cases, z=1),
    )


def routes(trip):
    """Those that keep the pins, the roads and the load order."""
    last = int(trip.finish)
    listed = [i for i in range(1, len(trip.stops)) if i != last]
    stop_of = {load.id: load.stop for load in trip.loads}
    for order in itertools.permutations(listed):
        route = [0, *order, last]
        place = {str(stop): at for at, stop in enumerate(route) if at}
        pinned = all(
            a == b or not (trip.keep_order or trip.stops[a].pinned)
            for a, b in zip(listed, order, strict=True)
        )
        roads = all(trip.travel_min[a][b] is not None for a, b in itertools.pairwise(route))
        reach = all(
            place.get(stop_of[other], len(route) - 1) <= place[load.stop]
            for load in trip.loads
            for other in load.behind
            if load.stop
        )
        if pinned and roads and reach:
            yield route


def lookahead_cost(trip, route):
    """(stops late, hours); None if a load arrives with too little life."""
    tuning, minute, late, terms = trip.tuning, 0.0, 0, 0.0
    aboard = {load: load.ideal_c for load in trip.loads}
    for count, (a, b) in enumerate(itertools.pairwise(route), 2):
        stop = trip.stops[b]
        minute = max(
            minute + trip.stops[a].service_min + trip.travel_min[a][b], stop.window_min[0] or 0
        )
        minute = next((until for since, until in stop.closed_min if since < minute < until), minute)
        late += stop.window_min[1] is not None and minute > stop.window_min[1]
        for load, temp in list(aboard.items()):
            aboard[load] = p = temp + stop.shift_c + tuning.beta * (load.ideal_c - temp)
            options = (load.ideal_c, min(max(p, load.min_c), load.max_c))
            if b != 0:
                terms += min(
                    tuning.lambda1 * abs(t - load.ideal_c) + tuning.lambda2 * abs(t - p)
                    for t in options
                )
            if load.stop == stop.id or count == len(route):
                if minute > 1440 * (load.shelf_life_days - load.required_life_days):
                    return None
                del aboard[load]
    return late, minute / 60 + terms


def static_cost(trip, model, route):
    unsure, cost, ageing = trip.uncertainty, 0.0, 0.0
    for a, b in itertools.pairwise(route):
        delay = trip.stops[a].service_min / 60
        hours = {
            "robust": unsure.travel_max_min[a][b] / 60 + 1.5 * delay,
            "stochastic": sum(it.probability * it.travel_min[a][b] for it in unsure.scenarios) / 60
            + delay,
        }.get(model, trip.travel_min[a][b] / 60 + delay)
        cost += hours
        ageing += hours
        if model == "dro":
            ageing += (unsure.travel_sd_min[a][b] / 60) ** 2 + (0.2 * delay) ** 2
    return (
        cost
        if all(ageing <= 24 * (it.shelf_life_days - it.required_life_days) for it in trip.loads)
        else None
    )


def solve(trip, model, limit_s=60):
    found = plan(whole_trip(trip, model, limit_s), time.monotonic)
    return found, [0, *map(int, found.route)]


def test_lookahead_equals_brute_force():
    kinds = set()
    for seed in range(300):
        trip = random_trip(seed)
        best = min(
            filter(None, (lookahead_cost(trip, route) for route in routes(trip))), default=None
        )
        found, route = solve(trip, "lookahead")
        kinds.add(best and min(best[0], 1))
        assert bool(found.violations) == (best is None), seed
        if best:
            assert route in routes(trip) and found.optimal and len(found.late) == best[0], seed
        if best and not best[0]:
            assert lookahead_cost(trip, route)[1] == pytest.approx(best[1]) == found.cost_h, seed
    assert kinds == {None, 0, 1}


@pytest.mark.parametrize("model", ["deterministic", "robust", "stochastic", "dro"])
def test_static_models_equal_brute_force(model):
    for seed in range(150):
        trip = random_trip(seed, tight_life=seed % 2)
        best = min(
            filter(None, (static_cost(trip, model, route) for route in routes(trip))), default=None
        )
        found, route = solve(trip, model)
        assert bool(found.violations) == (best is None), seed
        if best:
            assert found.optimal and static_cost(trip, model, route) == pytest.approx(best), seed


def test_the_hop_keeps_every_hard_constraint_that_can_be_kept():
    for seed in range(100):
        trip = random_trip(seed)
        found, route = solve(trip, "adaptive")
        assert not found.optimal
        assert route in routes(trip) or not list(routes(trip)), seed


def test_the_hop_milp_equals_enumeration_slack_included():
    slack_used = 0
    for seed in range(1000):
        dice = np.random.default_rng(seed)
        stops, loads = dice.integers(1, 11), dice.integers(1, 5)
        ideal = dice.uniform(0, 13, loads)
        low, high = ideal - dice.uniform(0, 3, loads), ideal + dice.uniform(0, 3, loads)
        hours, p = dice.uniform(0.3, 2, stops), ideal + dice.normal(0, 3, (stops, loads))
        tuning = Tuning(0.5, *dice.choice([0.05, 0.1, 1, 10], 2, replace=False))
        # Each load's cost is piecewise linear in t, so its least is at a corner.
        corners = np.array(np.broadcast_arrays(low, high, ideal, p.clip(low, high)))
        each = tuning.lambda1 * abs(corners - ideal) + tuning.lambda2 * abs(corners - p)
        costs = hours + each.min(axis=0).sum(axis=1)
        slack = np.take_along_axis(abs(corners - p), each.argmin(axis=0)[None], 0)[0]
        choice = adaptive.solve(adaptive.Hop(hours, p, ideal, low, high, tuning))
        assert (choice.index, choice.cost_h) == (costs.argmin(), pytest.approx(costs.min())), seed
        assert choice.slack_c == pytest.approx(slack[choice.index], abs=1e-6), seed
        slack_used += choice.slack_c.max() > 0.1
    assert slack_used > 300


def length(cost, nodes):
    return cost[nodes, np.roll(nodes, -1)].sum()


@pytest.mark.parametrize("seed", range(24))
def test_branch_and_cut_equals_held_karp(seed):
    dice = np.random.default_rng(seed)
    cost = dice.uniform(1, 60, (14, 14))
    cost = (cost, cost + cost.T, cost.round(-1))[seed % 3]
    nodes, proved = branch_and_cut.best_tour(cost, UNLIMITED)
    assert proved and sorted(nodes) == list(range(14))
    assert length(cost, nodes) == pytest.approx(length(cost, held_karp.best_tour(cost)))


@pytest.mark.parametrize("seed", range(12))
def test_branch_and_cut_with_a_side_constraint_equals_brute_force(seed):
    cost, weight = np.random.default_rng(seed).uniform(1, 60, (2, 8, 8))
    tours = [[0, *order] for order in itertools.permutations(range(1, 8))]
    lightest = min(tours, key=lambda it: length(weight, it))
    most = 1.5 * length(weight, lightest)
    nodes, proved = branch_and_cut.best_tour_within(
        cost, SideConstraint(weight, most), lightest, UNLIMITED
    )
    assert proved and length(weight, nodes) <= most
    assert length(cost, nodes) == pytest.approx(
        min(length(cost, it) for it in tours if length(weight, it) <= most)
    )


def test_every_tsplib_optimum_is_proved():
    found = {name: (solve(trip, "lookahead")[0], best) for name, trip, best in tsplib()}
    assert len(found) == 11
    for name, (result, best) in found.items():
        assert result.optimal and 60 * result.cost_h == pytest.approx(best), name


def test_tight_windows_are_solved_to_the_best_known_time():
    tight = [case for case in tsptw() if case[0].startswith(("rc_201", "rc_206"))]
    assert len(tight) == 8
    for name, trip, best in tight:
        found, _ = solve(trip, "lookahead")
        assert not found.late and math.isclose(60 * found.cost_h, best, abs_tol=0.01), name


def test_a_search_that_is_cut_short_gives_a_route_and_claims_no_proof():
    ticks = itertools.count()
    trip = next(trip for name, trip, _ in tsplib() if name == "ftv70")
    found = plan(whole_trip(trip, "lookahead", 3), lambda: next(ticks))
    assert not found.optimal and sorted(map(int, found.route)) == list(range(71))
