"""Long routes are brought within their windows. The clock counts calls, so no test is timed."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from edge.core.journey.request import whole_trip
from edge.routing.budget import UNLIMITED
from edge.routing.build import build
from edge.routing.parameters import DEFAULTS
from edge.routing.planner import plan
from edge.routing.problem import LATE, score
from edge.routing.search.window_repair import WindowRepair
from tests.instances import ORDERS, matrix_trip, planned, with_windows


def repaired(problem):
    route = WindowRepair(problem, DEFAULTS).repair(problem.in_force, UNLIMITED)
    assert sorted(route) == list(range(problem.size))
    assert (route[0], route[-1]) == (0, problem.size - 1)
    return route


def problem_of(trip):
    return build(whole_trip(trip, "freshness", 2))


@pytest.mark.parametrize("order", ORDERS.values())
def test_a_list_in_no_order_comes_out_on_time(order):
    problem = problem_of(with_windows(60, 0, order, 120))
    assert score(problem, tuple(range(problem.size)))[0] > 10 * LATE
    assert score(problem, repaired(problem))[0] == 0


def test_it_buries_no_load_and_takes_no_forbidden_leg():
    problem = problem_of(with_windows(40, 1, planned, 400))
    known, dice = np.array(repaired(problem)), np.random.default_rng(0)
    blockers, forbidden = problem.blockers.copy(), dice.random(problem.forbidden.shape) < 0.2
    forbidden[known[:-1], known[1:]] = False
    for _ in range(15):
        before, after = np.sort(dice.choice(np.arange(1, 40), 2, replace=False))
        blockers[known[after], known[before]] = True
    problem = replace(problem, blockers=blockers, forbidden=forbidden)
    assert score(problem, repaired(problem))[0] == 0


def test_only_the_stop_that_cannot_be_reached_is_late():
    matrix = [[10 * (i != j) for j in range(30)] for i in range(30)]
    windows = [(0, 1000), (0, 5), *((0, 10 * (30 - stop)) for stop in range(2, 30))]
    problem = problem_of(matrix_trip(matrix, windows))
    assert repaired(problem) == (0, *range(29, 0, -1), 30)


def test_the_planner_keeps_200_windows_that_were_promised_along_a_short_tour():
    ticks = count()
    request = whole_trip(with_windows(200, 4, planned, 240), "freshness", 2)
    assert not plan(request, lambda: next(ticks) / 600).late


def test_a_stop_that_must_follow_a_late_one_is_put_off_with_it():
    matrix = [[10 * (i != j) for j in range(30)] for i in range(30)]
    problem = problem_of(matrix_trip(matrix, [(0, 1000), (0, 5), *[(0, 999)] * 28]))
    (blockers := problem.blockers.copy())[7, 1] = True
    assert repaired(replace(problem, blockers=blockers))[-3:] == (1, 7, 30)
